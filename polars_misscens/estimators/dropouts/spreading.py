"""Spread each dropout over the outcomes that it may have had, as rows that are weighted by their probabilities.

The model is that of Jackson and others (2014): from the time of dropping out, the hazard of the event is a factor times
that of like subjects who stayed. The other causes and the end of follow-up act too, or dropouts would outnumber their
like late on. A dropout gets a row for each way to leave in each later bin of time, and one for lasting to its end.

Their multiple imputation is not used, since Rubin's variance is too small when the factor is far from 1. Here the rows
of a dropout are one unit of the sandwich. The fitted hazards move their weights, and add to every row's influence as
the coefficients of a log-linear model would, with a level for each bin.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core import EVENT, OTHER, Array, Sample, check_room, gram, ratio, search, segment_index, segments, spread
from ...errors import DataError
from ...inference.analysis import Analysis
from ..periods import ByPeriod
from .hazards import N_BINS, Ways

_MOST_CELLS_APART = 6  # of one fit, whose hazards get levels of their own; more share them
_NEGLIGIBLE = 1e-10
_CERTAIN = 50.0  # a cumulative hazard
_MOST_CELLS = 18 * 10**7


@dataclass(frozen=True)
class _Outcomes:
    """Some possible outcomes of the dropouts."""

    row: Array
    slot: Array
    way: Array  # −1 for lasting to the end
    share: Array
    moves: Array  # the derivatives of the log of that, (causes, coefficients, outcomes)


def spread_dropouts(ways: Ways, cause: int) -> Analysis:
    """The analysis in which each dropout's hazard of a cause is multiplied by its `lost_hazard`.

    A group that is fitted apart keeps its dropouts as censored if all its factors are 1.
    """
    sample = ways.analysis.sample
    assert sample.lost is not None and sample.lost_hazard is not None
    differs = np.logical_or.reduceat(sample.lost_hazard != 1, sample.fit_bounds[:-1])
    rows, n_causes = np.flatnonzero(moved := sample.lost & spread(differs, sample.fit_bounds)), max(sample.n_causes, 2)
    size = (len(sample) + len(rows) * N_BINS * len(ways) // 2) * (n_causes * len(_design(ways, rows[:1], 0)) + 10)
    check_room(
        size,
        _MOST_CELLS,
        f"{len(rows):,} dropouts among {len(sample):,} rows",
        "Round the times and covariates, and pass a LazyFrame.",
    )
    stayed, scores = np.flatnonzero(~moved), _influences(ways, n_causes)
    parts = [
        _Outcomes(
            stayed, ways.followed[1][stayed], np.full(len(stayed), -1), np.ones(len(stayed)), 0 * scores[..., stayed]
        )
    ]
    parts += _outcomes(ways, rows, sample.lost_hazard[rows], cause, n_causes)
    own = _Outcomes(*(np.concatenate(each, axis=-1) for each in zip(*(vars(x).values() for x in parts), strict=True)))
    order = np.lexsort([ways.risk.time[own.slot], segment_index(sample.bounds)[own.row]])
    own = _Outcomes(*(each[..., order] for each in vars(own).values()))
    fitted, cov = (
        ways.analysis.fitted and ways.analysis.fitted.take(own.row),
        replace(ways.analysis.cov, cov_type="robust"),
    )
    return replace(ways.analysis, sample=_as_sample(sample, own, ways.risk.time, scores), fitted=fitted, cov=cov)


def _as_sample(sample: Sample, own: _Outcomes, time: Array, scores: Array) -> Sample:
    rows = sample.take(
        own.row, np.searchsorted(segment_index(sample.bounds)[own.row], np.arange(sample.n_segments + 1))
    )
    fails, is_other = (own.way >= 0) & (own.way < len(scores)), not sample.n_causes or (sample.state == OTHER).any()
    cause, part = rows.cause, rows.part
    if cause is not None:
        cause = np.where(fails, own.way, cause).astype(cause.dtype)
    if part is not None:
        first = [next((x for x, (each, _) in enumerate(sample.parts) if each == way), -1) for way in range(len(scores))]
        part = np.where(fails, np.take(first, own.way, mode="clip"), part).astype(part.dtype)
    return replace(
        rows,
        time=time[own.slot],
        state=np.where(fails, np.where((own.way > 0) & is_other, OTHER, EVENT), rows.state).astype(np.int8),
        cause=cause,
        part=part,
        weight=rows.frequency * own.share,
        share=own.share,
        subject=own.row if rows.subject is None else rows.subject,
        profile=own.row,
        hazard_scores=scores[..., own.row].reshape(-1, len(own.row)) * own.share,
        hazard_moves=own.moves.reshape(-1, len(own.row)),
    )


def _outcomes(ways: Ways, rows: Array, factors: Array, cause: int, n_causes: int) -> Iterator[_Outcomes]:
    """Within a bin, each way has a probability and a time. It is the outcome if no earlier way has happened."""
    left, cell, until = ways.followed[1][rows], ways.cell[rows], ways.analysis.sample.until
    last = (
        ways.edges[-1, cell]
        if until is None
        else search(ways.risk.time, ways.risk.bounds, cell, until[rows] * (1 + 1e-11)) - 1
    )
    alive, moves = np.ones(len(rows)), np.zeros((n_causes, len(_design(ways, rows[:1], 0)), len(rows)))
    for index in range(N_BINS):
        start, stop = (each.clip(left, last) for each in ways.edges[index : index + 2, cell])
        plain = np.array([ways.accrued(way, rows, start, stop) for way in range(len(ways))])
        hazard, x = plain.clip(max=_CERTAIN), _design(ways, rows, index)
        hazard[cause] = (plain[cause] * factors.clip(max=1e100)).clip(max=_CERTAIN)
        slots = np.array(
            [
                _slots(
                    ways, way, rows, start, stop, plain[way] * _position(left - ways.edges[0, cell], index, way, own)
                )
                for way, own in enumerate(hazard)
            ]
        )
        rank = slots * len(ways) + np.arange(len(ways))[:, None]  # at one time the event comes first
        for way, own in enumerate(hazard):
            earlier = hazard * (rank < rank[way])
            kept = (share := alive * np.exp(-earlier.sum(axis=0)) * -np.expm1(-own)) > _NEGLIGIBLE
            slopes = -earlier[:, kept]
            slopes[way] = own[kept] / np.expm1(own[kept])
            own_moves = moves[..., kept] + slopes[:n_causes, None] * x[:, kept]
            yield _Outcomes(rows[kept], slots[way, kept], np.full(kept.sum(), way), share[kept], own_moves)
        alive, moves = alive * np.exp(-hazard.sum(axis=0)), moves - hazard[:n_causes, None] * x
    kept = alive > _NEGLIGIBLE
    yield _Outcomes(rows[kept], last[kept], np.full(kept.sum(), -1), alive[kept], moves[..., kept])


def _position(rank: Array, index: int, way: int, hazard: Array) -> Array:
    """The share of a bin's hazard that has accrued when an outcome happens: a quantile of its distribution.

    The quantiles of different dropouts are spread evenly, by multiples of irrational numbers.
    """
    uniform = ((rank + 1) * np.pi * np.sqrt(way + 2) + index * np.e) % 1
    return np.divide(-np.log1p(uniform * np.expm1(-hazard)), hazard, out=uniform, where=hazard > 0)


def _slots(ways: Ways, way: int, rows: Array, start: Array, stop: Array, needed: Array) -> Array:
    """The first slot after `start` by which more than the `needed` hazard has accrued, or else `stop`."""
    low, high = start.copy(), stop.copy()
    while len(own := np.flatnonzero(high - low > 1)):
        middle = (low[own] + high[own]) // 2
        is_past = ways.accrued(way, rows[own], start[own], middle) > needed[own]
        low[own], high[own] = np.where(is_past, low[own], middle), np.where(is_past, middle, high[own])
    return high


def _design(ways: Ways, rows: Array, index: int) -> Array:
    """The log-linear model's columns for some rows in one bin. An effect that has periods may differ at each level."""
    sample, level = ways.analysis.sample, np.eye(N_BINS)[index]
    cell, z = ways.cell[rows], ways.features[:, rows]
    if not sample.pooled or (size := len(ways.edges[0])) > _MOST_CELLS_APART:
        cell = 0 * cell if sample.arm is None else sample.arm[rows] % _MOST_CELLS_APART
        size = 1 if sample.arm is None else min(int(sample.arm.max()) + 1, _MOST_CELLS_APART)
    varies = np.array(
        [isinstance(ways.model, ByPeriod) and bool(ways.model.cuts[each]) for each in range(len(z))], bool
    )
    by_level = np.vstack([cell == np.arange(size)[:, None], z[varies]])
    return np.vstack([np.kron(level[:, None], by_level), z[~varies]])


def _influences(ways: Ways, n_causes: int) -> Array:
    """Each row's influence on the coefficients of that model, of shape (causes, coefficients, rows)."""
    sample, (entered, left) = ways.analysis.sample, ways.followed
    rows, weight = np.arange(len(sample)), ways.analysis.completed_by("aipw").risk_weight
    exits, fits, size = ways.exits("aipw"), list(segments(sample.fit_bounds)), len(_design(ways, np.arange(1), 0))
    scores, information = np.zeros((n_causes, size, len(rows))), np.zeros((n_causes, len(fits), size, size))
    for index in range(N_BINS):
        (low, high), x = ways.edges[index : index + 2, ways.cell], _design(ways, rows, index)
        leaves = (left > low) & (left <= high)
        for way in range(n_causes):
            events = exits[way] * leaves
            expected = weight * ways.accrued(way, rows, low.clip(entered, left), high.clip(entered, left)).clip(max=3)
            # Under heavy ties a step of the hazard is more than the share who fail, so each cell's total is matched.
            expected *= ratio(
                np.bincount(ways.cell, ways.stable_exits[way] * leaves), np.bincount(ways.cell, expected)
            )[ways.cell]
            scores[way] += x * (events - expected)
            information[way] += [gram(x[:, own], expected[own]) for own in fits]
    for index, own in enumerate(fits):
        scores[..., own] = np.linalg.pinv(information[:, index], 1e-10, hermitian=True) @ scores[..., own]
    return scores


def check_spreadable(analysis: Analysis, *, repeats: bool) -> None:
    sample, recipe = analysis.sample, analysis.recipe
    if recipe.method not in ("imputed", "aipw", "complete_case") or sample.possible is not None:
        raise ValueError(
            '`lost_hazard` needs exact times, sets that do not overlap, and `method="imputed"` or `"aipw"`.'
        )
    if analysis.cov.resamples:
        raise ValueError(
            "`lost_hazard` has robust standard errors of its own, and is not resampled. Leave out `cov_type`."
        )
    if recipe.censoring is not None and recipe.censoring.reweights:
        raise ValueError("`lost_hazard` and `censoring_by` are two accounts of the dropouts. Use one, or a regression.")
    if sample.untimed is not None:
        raise DataError('`lost_hazard` needs every row to have a time. Fill them in, or pass `missing="drop"`.')
    if repeats:
        raise DataError("`lost_hazard` is for the time to one failure, and here follow-up goes on after it.")
