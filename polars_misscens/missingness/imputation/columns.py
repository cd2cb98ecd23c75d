"""An incomplete covariate: its known values, and what the other covariates alone say about its missing ones."""

from dataclasses import dataclass

import numpy as np

from ...core import MAX_DISCRETE, Array, Variable, argsort, example_rows, gram, group_rows, run_starts, whole
from ...errors import DataError
from .fits import WorkingFit, choose

MOST_LEVELS = 40
_GRID = 1 << 16  # cells of the normal scores, each of which stands for one value
_CANDIDATES = 16
_REACH = 4.5
_CELLS = 1000  # of an index, within which rows are alike
_KNOTS = np.array([0.005, 0.025, 0.15, 0.5, 0.85, 0.975, 0.995])


@dataclass(frozen=True)
class IncompleteColumn:
    """A covariate with nulls. A continuous one is modelled by its normal score, so its skewness does not matter."""

    name: str
    rows: Array  # in which it is null
    donors: Array  # a row for each known value, in their order
    codes: Array  # each row's place among those
    edges: Array | None  # of each value's share of the normal scores; None for levels
    scores: Array | None = None
    grid: Array | None = None

    @classmethod
    def of(cls, variable: Variable, null: Array, weight: Array) -> "IncompleteColumn":
        from scipy.special import ndtri

        known = np.flatnonzero(~null)
        order, ordered = argsort(variable.values[known].astype(float))
        codes = np.zeros(len(null), dtype=np.intp)
        codes[known[order]] = np.cumsum(run_starts(ordered, whole(len(ordered)))) - 1
        size = int(codes.max()) + 1
        donors, rows = known[example_rows(codes[known], size)], np.flatnonzero(null)
        if variable.is_factor and size > MOST_LEVELS:
            raise DataError(
                f'{variable.name!r} has {size:,} levels, and `missing="impute"` takes {MOST_LEVELS} at most. '
                "Merge some."
            )
        if variable.is_factor or size <= MAX_DISCRETE:
            return cls(variable.name, rows, donors, codes, None)
        shares = np.append(0, np.cumsum(np.bincount(codes[known], weight[known], size)))
        shares /= shares[-1]
        edges = ndtri(shares).clip(-_REACH, _REACH)
        scores = ndtri(((shares[1:] + shares[:-1]) / 2).clip(1e-9, 1 - 1e-9))
        edges[[0, -1]] = 2 * scores[[0, -1]] - edges[[1, -2]]
        grid = np.searchsorted(edges[1:-1], (np.arange(_GRID) + 0.5) * (2 * _REACH / _GRID) - _REACH)
        return cls(variable.name, rows, donors, codes, edges, scores, grid.astype(np.int32))

    def present(self, codes: Array, rows: Array) -> tuple[Array, Array]:
        """The index of some rows' present values among their candidates: their level, or else the first."""
        return codes[rows] * (self.scores is None), np.arange(len(rows))


@dataclass(frozen=True)
class Levels:
    """The model for an incomplete factor: a multinomial regression, in which every level is a candidate."""

    log_odds: Array

    def candidates(self, rows: Array, count: int) -> tuple[Array, Array]:
        log_odds = self.log_odds.take(rows, axis=1)
        return np.broadcast_to(np.arange(len(log_odds))[:, None], log_odds.shape), log_odds


class Matching:
    """Predictive mean matching with local residuals, on the normal scores.

    A candidate is the row's own prediction, plus the residual of a row whose prediction is in the same bin, rescaled to
    the row's own predicted spread. It is then moved to the nearest known value.
    """

    def __init__(
        self,
        column: IncompleteColumn,
        codes: Array,
        predictors: Array,
        ridge: Array,
        weight: Array,
        generator: np.random.Generator,
        shift: Array | float,
    ) -> None:
        assert column.edges is not None and column.grid is not None
        self.codes, self.grid, self.generator = codes, column.grid, generator
        score = column.edges[codes] + generator.random(len(codes)) * np.diff(column.edges)[codes]
        products = gram(predictors, weight)
        index = np.linalg.solve(products + np.diag(ridge), predictors @ (weight * score)) @ predictors
        within = index.clip(index.min(where=weight > 0, initial=np.inf), index.max(where=weight > 0, initial=-np.inf))
        mean, self.bins, n_bins = _along(within, score, weight)
        self.mean = np.where(within == index, mean, index) + np.ravel(shift)
        self.residual = score - self.mean
        squares = self.residual**2
        variance = squares @ weight / weight.sum() + 1e-12
        shrunk = products + np.diag(np.full(len(ridge), 20.0))
        excess = np.linalg.solve(shrunk, predictors @ (weight * (squares - variance))) @ predictors
        self.spread = np.sqrt((variance + excess).clip(variance / 4, 4 * variance))
        self.residual /= self.spread
        # Each row stands in a pool about as often as it is to be drawn, which makes a weighted draw a plain one.
        order, bounds = group_rows(self.bins, n_bins)
        running = np.append(0, np.cumsum((weight * np.exp(self._favour(self.residual)))[order]))
        running = (running * (3 * len(codes) / running[-1]) + generator.random()).astype(np.intp)
        self.pool, self.bounds = np.repeat(self.residual[order].astype(np.float32), np.diff(running)), running[bounds]

    def _favour(self, residual: Array) -> Array:
        """The logarithm of how much more often than its due a residual is tried, as an outcome can need a rare one."""
        return np.minimum(residual * residual * 0.3, 4.2)

    def candidates(self, rows: Array, count: int) -> tuple[Array, Array]:
        """The present value of each row and `count` more, with the logarithms of their weights."""
        start, size = self.bounds[self.bins[rows]], np.diff(self.bounds)[self.bins[rows]]
        drawn = self.pool.take(start + (self.generator.random((count, len(rows))) * size).astype(np.intp), mode="clip")
        log_weights = -np.vstack([self._favour(self.residual[rows]), self._favour(drawn)])
        drawn *= self.spread[rows].astype(np.float32)
        drawn += (self.mean[rows] + _REACH).astype(np.float32)
        drawn *= np.float32(_GRID / (2 * _REACH))
        return np.vstack([self.codes[rows], self.grid.take(drawn.astype(np.intp), mode="clip")]), log_weights


def model_for(
    column: IncompleteColumn,
    codes: Array,
    predictors: Array,
    ridge: Array,
    weight: Array,
    fit: WorkingFit,
    generator: np.random.Generator,
    shift: Array | float = 0.0,
) -> Levels | Matching:
    """Fit a column's model. The `shift` is added to each row's log odds, or to its predicted normal score."""
    if column.scores is not None:
        return Matching(column, codes, predictors, ridge, weight, generator, shift)
    return Levels(fit.log_odds(predictors, ridge, codes, len(column.donors), weight, np.arange(len(codes))) + shift)


def draw_from_predictors(
    column: IncompleteColumn,
    codes: Array,
    rows: Array,
    predictors: Array,
    ridge: Array,
    weight: Array,
    generator: np.random.Generator,
) -> Array:
    """Codes for some null rows, by the column's own model alone. No null row may have any weight."""
    offer = model_for(column, codes, predictors, ridge, weight, WorkingFit(), generator).candidates(rows, _CANDIDATES)
    candidates, log_weights = offer if column.scores is None else (each[1:] for each in offer)
    return candidates[choose(log_weights, generator), np.arange(len(rows))]


def _along(index: Array, score: Array, weight: Array) -> tuple[Array, Array, int]:
    """The mean score as a broken line in the index; and bins of about equal weight, with their number."""
    low, high, size = index.min(), index.max(), weight.sum()
    cells = ((index - low) * (_CELLS / max(high - low, 1e-6)) + 0.5).astype(np.intp)
    weights, sums = np.bincount(cells, weight), np.bincount(cells, weight * score)
    shares, place = (np.cumsum(weights) - weights / 2) / size, np.arange(len(weights)) / _CELLS
    knots = np.searchsorted(shares, _KNOTS[np.minimum(_KNOTS, 1 - _KNOTS) * size >= 60]) / _CELLS
    basis = np.vstack([np.ones(len(place)), place, (place - knots[:, None]).clip(0)])
    mean = np.linalg.solve(gram(basis, weights) + 1e-3 * np.eye(len(basis)), basis @ sums) @ basis
    n_bins = int(np.clip(size ** (1 / 3) / 1.5, 1, 30))
    filled = np.flatnonzero(weights)  # a cell with no weight joins the next, so that no row's bin is empty
    shares = shares[filled[np.searchsorted(filled[:-1], np.arange(len(weights)))]]
    return mean[cells], (shares * n_bins).astype(np.intp).clip(max=n_bins - 1)[cells], n_bins
