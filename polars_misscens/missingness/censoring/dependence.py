"""How the censoring depends on some variables: score tests, and the linear predictor of a Cox model for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, RiskSets, Variable, gram, ratio, standardised, taken, weighted
from ...core.newton import Concave
from ..evidence import log_tail
from .curve import by_group

LEVEL = 0.05
_FOR_SHAPES = _FOR_PRODUCTS = 0.05  # the shares of it for squares and trends in time, and for interactions
_MOST_PRODUCTS = 20  # in the linear predictor


@dataclass(frozen=True)
class CensoredCohort:
    """The rows of one curve or fit. `censored` is the censored share of each."""

    time: Array
    censored: Array
    frequency: Array | None
    uneven: Array | None

    @cached_property
    def weight(self) -> Array:
        return weighted(weighted(np.ones(len(self.time)), self.frequency), self.uneven)

    @cached_property
    def size(self) -> float:
        return float(len(self.time) if self.frequency is None else self.frequency.sum())

    def columns(self, variable: Variable) -> tuple[Array, Array]:
        """Its linear columns, and its square if it has one. A long tail is cut off before it is squared."""
        if variable.is_factor:
            return 1.0 * (variable.values == np.arange(1, variable.values.max() + 1)[:, None]), np.empty(
                (0, len(self.time))
            )
        values = standardised(variable.values, self.frequency)[None]
        return values, (values**2).clip(max=9)

    def linear_predictor(self, variables: Sequence[Variable], products: Sequence[Array], cell: Array) -> Array:
        x = np.vstack([*(x for each in variables for x in self.columns(each)), *products])
        order, risk = by_group(self.time, cell)
        cox = _Cox(risk, x[:, order], self.weight[order], (self.weight * self.censored)[order])
        score = cox.newton(np.zeros(len(x)), enough=1e-8)[0] @ x
        return score.round(9)  # so that equal rows stay equal


class ScoreTests:
    """Those of a Cox model for the censoring: of linear effects, their squares and trends in time, and interactions."""

    def __init__(self, cohort: CensoredCohort, variables: Sequence[Variable], further: Sequence[Variable]) -> None:
        """The `further` variables are tested only for their interactions."""
        order, risk = by_group(cohort.time, np.zeros(len(cohort.time), dtype=np.intp))
        weight = cohort.weight[order]
        at_risk, steps = risk.at_risk(weight), risk.total(left := weight * cohort.censored[order])
        expected = np.empty(len(weight))
        expected[order] = risk.while_at_risk(ratio(steps, at_risk))
        self.interactions = Interactions(cohort, [*variables, *further], expected)

        rows = np.flatnonzero(left)
        slots, left = risk.slot[rows], left[rows]
        trend, parts = ratio(np.cumsum(steps) - steps / 2, steps.sum(keepdims=True))[slots] - 0.5, list[Array]()

        def placed(columns: Sequence[Array]) -> list[int]:
            parts.extend(columns)
            return list(range(len(parts) - len(columns), len(parts)))

        def apart(x: Array) -> Array:
            return x[order][rows] - risk.at_risk(weight * x[order])[slots] / at_risk[slots]

        self.places: dict[str, tuple[list[int], list[int]]] = {}
        for variable in variables:
            linear, square = (list(map(apart, each)) for each in cohort.columns(variable))
            self.places[variable.name] = placed(linear), placed(square + [each * trend for each in linear])
        spread = weighted(left * (1 - steps[slots] / at_risk[slots]), taken(taken(cohort.uneven, order), rows))
        residuals = np.array(parts)
        self.score, self.variance, self.size = residuals @ left, gram(residuals, spread), float(spread.sum())

    def log_p(self, variables: Sequence[Variable]) -> float:
        """The log of the p-value that none of some variables matters, alone or with any other."""
        linear, shapes = ([i for each in variables for i in self.places[each.name][kind]] for kind in (0, 1))
        first, both = self._chi_square(linear), self._chi_square(linear + shapes)
        tests = (
            log_tail(*first) - np.log(1 - _FOR_SHAPES - _FOR_PRODUCTS),
            log_tail(both[0] - first[0], both[1] - first[1]) - np.log(_FOR_SHAPES),
            self.interactions.log_p(variables).min(initial=0) - np.log(_FOR_PRODUCTS),
        )
        return float(min(0.0, *tests))

    def _chi_square(self, places: list[int]) -> tuple[float, int]:
        values, vectors = np.linalg.eigh(self.variance[np.ix_(places, places)])
        kept = values > 1e-8 * max(self.size, 1)
        return float(((self.score[places] @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


class Interactions:
    """A score test for each product of two variables' columns, from the rows' `expected` numbers of censorings."""

    def __init__(self, cohort: CensoredCohort, variables: Sequence[Variable], expected: Array) -> None:
        self.cohort, self.variables = cohort, variables
        x, names = self._columns()
        self.first, self.second = np.nonzero(np.triu(names[:, None] != names))
        self.names = np.array([names[self.first], names[self.second]])
        score, squares = gram(x, cohort.weight * (residuals := cohort.censored - expected)), np.square(x, out=x)
        # The expected variance is too small beside a strong effect, and the observed one where few are censored.
        weight = weighted(cohort.weight, cohort.uneven)
        variance = np.maximum(gram(squares, weight * expected), gram(squares, weight * residuals**2))
        statistics = ratio(score**2, variance)[self.first, self.second]
        self._log_p = log_tail(statistics, 1.0) + np.log(max(len(statistics), 1))

    def _columns(self) -> tuple[Array, Array]:
        """Each level or variable, standardised and with a long tail cut off; and the name of its variable."""
        columns: list[tuple[str, Array]] = []
        for each in self.variables:
            by_level = each.is_factor and each.values.max() > 1
            own = each.values == np.arange(each.values.max() + 1)[:, None] if by_level else each.values[None]
            columns += [(each.name, values) for values in own]
        x = np.empty((len(columns), len(self.cohort.time)))
        for row, (_, values) in zip(x, columns, strict=True):
            standardised(values * 1.0, self.cohort.frequency).clip(-3, 3, out=row)
            row -= np.average(row, weights=self.cohort.frequency)
        return x, np.array([name for name, _ in columns])

    def log_p(self, variables: Sequence[Variable]) -> Array:
        """Each product's, allowing for their number; 0 for those that hold none of some variables."""
        return self._log_p * np.isin(self.names, [each.name for each in variables]).any(axis=0)

    def found(self, variables: Sequence[Variable]) -> list[Array]:
        """The products with some variables that matter most."""
        log_p = self.log_p(variables)
        chosen = [each for each in np.argsort(log_p, kind="stable")[:_MOST_PRODUCTS] if log_p[each] < np.log(LEVEL)]
        x = self._columns()[0] if chosen else np.empty(0)
        return [x[self.first[each]] * x[self.second[each]] for each in chosen]


@dataclass(frozen=True)
class _Cox(Concave):
    """Breslow's partial likelihood, with a light ridge that keeps it finite."""

    risk: RiskSets
    x: Array
    weight: Array
    left: Array

    def _parts(self, coefficients: Array) -> tuple[Array, Array, Array]:
        odds = self.weight * np.exp((coefficients @ self.x).clip(-30, 30))
        size = self.risk.at_risk(odds)
        return odds, size, odds * self.risk.while_at_risk(ratio(self.risk.total(self.left), size))

    def value(self, coefficients: Array) -> float:
        logs = np.log(self._parts(coefficients)[1].clip(1e-300))
        return float(coefficients @ (self.x @ self.left - coefficients / 2) - self.risk.total(self.left) @ logs)

    def gradient(self, coefficients: Array) -> Array:
        return self.x @ (self.left - self._parts(coefficients)[2]) - coefficients

    def inverse_curvature(self, coefficients: Array) -> Array:
        odds, size, expected = self._parts(coefficients)
        mean = ratio(self.risk.at_risk(odds * self.x), size)
        return np.linalg.inv(gram(self.x, expected) - gram(mean, self.risk.total(self.left)) + np.eye(len(self.x)))
