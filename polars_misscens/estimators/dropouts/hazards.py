"""The hazards of every way to leave, among those who stayed: each cause, and the end of follow-up if it is not given.

The event's is the fit's own model. The others are Cox models with the same covariates, or with none Nelson-Aalen's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import CENSORED, UNKNOWN, Array, RiskSets, bounds_from, cross, ratio, segment_index
from ...inference.analysis import Analysis
from ...inference.baseline import along
from ...missingness.imputation.hazards import PartialLikelihood
from ..parametric.integrals import Distributions
from ..parametric.model import ParametricModel
from ..periods import ByPeriod
from ..regression.model import BaselineRegression, Regression
from ..regression.predictions import Periods

Cumulative = Callable[[Array, Array], Array]  # the cumulative hazard of some rows, each at a slot of its own

N_BINS = 24  # of each cell's slots
_FEWEST_IN_CELL = 20  # rows of an arm within a stratum, for it to have baselines of its own
_RIDGE = 0.1  # on standardised covariates, which keeps a working hazard finite where a level never leaves that way


@dataclass(frozen=True)
class Ways:
    """A *cell* has baselines of its own: a group, a stratum, or an arm within a stratum."""

    analysis: Analysis
    model: Regression | None  # if it models the hazard of the event
    start: Array | None  # near its coefficients
    may_be_alive: bool

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        sample, segment = self.analysis.sample, segment_index(self.analysis.sample.bounds)
        features = np.empty((0, len(sample))) if sample.design is None else sample.z
        if sample.arm is None:
            return segment, features
        cell = cross([segment, sample.arm], len(sample))[0]
        if sample.n_segments == 1 or np.bincount(cell, sample.frequency).min() >= _FEWEST_IN_CELL:
            return cell, features
        return segment, 2.0 * (sample.arm == np.arange(1, sample.arm.max() + 1)[:, None])

    @property
    def cell(self) -> Array:
        return self._cells[0]

    @property
    def features(self) -> Array:
        return self._cells[1]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.cell, kind="stable")

    @cached_property
    def risk(self) -> RiskSets:
        """Those of the cells, which take the rows in their `_order`."""
        return RiskSets.of(self.analysis.sample.take(self._order, bounds_from(np.bincount(self.cell))))

    @cached_property
    def edges(self) -> Array:
        """Each cell's bins, as the slot before each and the last, of shape (bins + 1, cells).

        Late bins hold fewer slots, since there few are at risk, and each event moves the dropouts more.
        """
        shares = 1 - np.linspace(1, 0, N_BINS + 1)[:, None] ** 1.5
        return self.risk.bounds[:-1] - 1 + np.ceil(shares * np.diff(self.risk.bounds)).astype(np.intp)

    @cached_property
    def followed(self) -> tuple[Array, Array]:
        """For each row, the slot before its first at risk, and its last."""
        back, entered = np.argsort(self._order), self.risk.entered
        return self.edges[0, self.cell] if entered is None else entered[back] - 1, self.risk.slot[back]

    def exits(self, method: str) -> list[Array]:
        """How much of each row leaves in each way, by some method of completion."""
        sample, rows = self.analysis.sample, self.analysis.completed_by(method)
        exits = list(np.atleast_2d(rows.events))
        if not sample.n_causes:  # where anyone may be alive, the non-events hold the end of follow-up too
            failed = (sample.state != CENSORED) & ((sample.state != UNKNOWN) | (self.analysis.fitted is not None))
            exits.append((rows.risk_weight * failed - exits[0]) * (not self.may_be_alive or sample.until is None))
        if sample.until is None:
            assert sample.lost is not None
            ends = (sample.state == CENSORED) & ~sample.lost & (True if sample.continues is None else ~sample.continues)
            exits.append(rows.risk_weight * ends)
        return exits

    @cached_property
    def stable_exits(self) -> Array:
        """Those that are never below 0, of shape (ways, rows)."""
        return np.clip(self.exits("imputed"), 0, None)

    @cached_property
    def _hazards(self) -> list[Cumulative]:
        exits, own = self.stable_exits, list(self._modelled())
        return own + [self._working(exits[way], exits[:way].sum(axis=0)) for way in range(len(own), len(exits))]

    def __len__(self) -> int:
        return len(self._hazards)

    def accrued(self, way: int, rows: Array, start: Array, stop: Array) -> Array:
        """The hazard of some rows, over the slots after `start` as far as `stop`."""
        before = self.edges[0, self.cell[rows]]
        late, early = (self._hazards[way](rows, each) * (each > before) for each in (stop, start))
        return np.where(stop > start, (late - early).clip(0), 0.0)

    def _working(self, exits: Array, earlier: Array) -> Cumulative:
        """At a tied time, those who left in an `earlier` way are gone."""
        order, risk, relative = self._order, self.risk, np.ones(len(exits))
        exits, weight, z = exits[order], self.analysis.completed_by("imputed").risk_weight[order], self.features
        if len(z) and exits.sum() > 1e-9:
            likelihood = PartialLikelihood(risk, z[:, order], weight, exits, relative, np.full(len(z), _RIDGE), None)
            relative = np.exp((likelihood.newton(np.zeros((1, len(z))), 1e-10)[0][0] @ z).clip(-50, 50))
        at_risk = risk.at_risk(weight)
        share = ratio(risk.total(exits), at_risk - risk.total(earlier[order])).clip(0, 1 - 1e-12)
        level = risk.cumulative(-np.log1p(-share) * ratio(at_risk, risk.at_risk(weight * relative[order])))
        return lambda rows, slots: relative[rows] * level[slots]

    def _modelled(self) -> Iterator[Cumulative]:
        model, time, z = self.model, self.risk.time, self.features
        if isinstance(model, ParametricModel):
            theta = model.fit(self.analysis, self.start).value
            yield from (_of_family(Distributions(model, theta, (k,)), z, time) for k in range(len(model.families)))
        elif isinstance(model, BaselineRegression):
            fit, stratum = model.fit(self.analysis, self.start, knots=True), segment_index(self.risk.bounds)
            baseline, periods = fit.baseline(), model.periods if isinstance(model, ByPeriod) else Periods.one(len(z))
            edges = np.r_[0, periods.cuts, np.inf]
            places = [baseline.locate(stratum, time.clip(*edges[j : j + 2])) for j in range(len(edges) - 1)]
            levels = np.stack([np.atleast_2d(along(baseline.level, baseline.slope, *each)) for each in places], axis=1)
            linear = fit.value.reshape(len(levels), -1)[:, periods.index] @ z
            if model.ratio is None:
                yield _of_terms(
                    np.vstack([np.ones(linear[0].shape), linear[0]]),
                    np.vstack([levels[0], *(baseline.levels(*x)[1] for x in places)]),
                )
            else:
                yield from map(_of_terms, np.exp(linear.clip(max=300)), levels)


def _of_terms(factors: Array, levels: Array) -> Cumulative:
    """A sum of products of a row's factor and a function of time."""
    return lambda rows, slots: (factors[:, rows] * levels[:, slots]).sum(axis=0)


def _of_family(own: Distributions, z: Array, time: Array) -> Cumulative:
    return lambda rows, slots: own.cumulative(z[:, rows], own.log_time(time[slots, None]))[:, 0].clip(max=1e100)
