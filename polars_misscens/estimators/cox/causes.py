"""A Cox model for every cause, from one completion.

An unknown row is one cause or another, so the estimates of two causes are dependent:

    Cov(βₖ, βₗ) = [k = l]·Iₖ⁻¹ + Iₖ⁻¹ [Σ vₖₗ gₖ gₗᵀ] Iₗ⁻¹
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import Array, Completed, Influence, Influences, RiskSets, Sample, check_room
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import Baseline, BaselineFit, NoiseReader
from ...inference.engine import Estimate, Fit, Target
from ...inference.joint_noise import JointNoise
from ...inference.sandwich import JointSandwich, Sandwich
from ...inputs.description import Description
from ...missingness.completion.several_causes import Cost, is_shifted
from ..regression.model import BaselineRegression, Hazard
from ..regression.predictions import Periods
from .absolute_risk import AbsoluteRisk
from .likelihood import CoxFit
from .model import TieRule
from .penalty import Penalty
from .proportional import trend_of
from .solving import fit_cox

_MOST_CELLS = 3 * 10**8


def check_pairs(sample: Sample) -> None:
    """Whether there is room for an array of causes by causes by rows."""
    what = f"For these standard errors, {len(sample):,} rows by the pairs of {sample.n_causes} causes"
    check_room(len(sample) * sample.n_causes**2, _MOST_CELLS, what, "Merge some with `causes=`.")


class CauseSpecificFit(BaselineFit):
    def __init__(self, analysis: Analysis, fits: Sequence[CoxFit]) -> None:
        self.analysis, self.of_causes, self.risk = analysis, fits, fits[0].risk
        self.value = np.concatenate([each.value for each in fits])

    def influence(self, rows: Completed) -> Array:
        out = np.empty((len(self.of_causes), len(rows.sample.z), len(rows.sample)))
        for cause, each in enumerate(self.of_causes):
            out[cause] = each.influence(rows.of_cause(cause))
        return out.reshape(len(self.value), -1)

    def sandwich(self, analysis: Analysis) -> Sandwich:
        check_pairs(analysis.sample)
        return JointSandwich.of(analysis.linearised)

    def _per_event(self) -> Array:
        """What one event of each row adds to its cause's coefficients, of shape (causes, p, n)."""
        return np.array([each.stable_inverse @ each.residual for each in self.of_causes])

    def plugin(self) -> Array:
        from scipy.linalg import block_diag

        inverse = block_diag(*(each.stable_inverse for each in self.of_causes))
        return inverse + self.analysis.cost().through(self._per_event())

    def unseen(self, covariance: Array) -> Array | None:
        from scipy.linalg import block_diag

        own = np.split(np.arange(len(self.value)), len(self.of_causes))
        parts = [fit.unseen(covariance[np.ix_(at, at)]) for fit, at in zip(self.of_causes, own, strict=True)]
        return None if parts[0] is None else block_diag(*parts)

    def baseline(self) -> Baseline:
        own = [each.baseline() for each in self.of_causes]
        level, drift = np.array([each.level for each in own]), np.array([each.drift for each in own])
        return Baseline(self.risk.time, self.risk.bounds, level, drift)

    def joint_noise(self) -> JointNoise:
        """The plug-in moments of N."""
        classical = self.risk.cumulative(np.array([each.classical_noise() for each in self.of_causes]))
        return self._joint(self.analysis.cost(), self._per_event(), classical)

    def _joint(self, cost: Cost, per_event: Array, classical: Array) -> JointNoise:
        if self.analysis.sample.parts or is_shifted(self.analysis.sample):  # v then has a term for each cause
            check_pairs(self.analysis.sample)
        risk = self.risk
        assert risk.row_bounds is not None
        steps = np.array([risk.of_rows(each.per_event) for each in self.of_causes])
        loads, terms = np.concatenate([steps[:, None], per_event], axis=1), list(cost.terms)
        directions = np.reshape([each for each, _ in terms], (-1, *steps.shape))
        weights = np.reshape([each for _, each in terms], (-1, steps.shape[1]))
        return JointNoise(risk.bounds, risk.row_bounds, classical, loads, cost.own, directions, weights)

    def expected_noise(self, sandwich: Sandwich) -> tuple[JointNoise, Array] | None:
        if not isinstance(sandwich, JointSandwich) or sandwich.noise is None or sandwich.censoring is not None:
            return None
        cost, (k, n) = sandwich.linearised.joint_noise, sandwich.rows.events.shape
        per_event = self.influence(sandwich.only(np.ones((k, n)))).reshape(k, -1, n)
        return self._joint(cost(), per_event, np.zeros((k, len(self.risk)))), cost().through(per_event)

    def noise_reader(self, rows: Completed) -> NoiseReader:
        def of_cause(fit: CoxFit, own: Completed) -> Influence:
            if own.risk_weight.any():
                return fit.noise_influence(own)[0]
            steps, risk = (own.events * self.risk.of_rows(fit.per_event))[None], self.risk  # all else is 0
            return Influence(
                risk, risk.slot, np.broadcast_to(0.0, steps.shape), steps, np.broadcast_to(1.0, (1, len(risk)))
            )

        joint = Influences([of_cause(each, rows.of_cause(cause)) for cause, each in enumerate(self.of_causes)])
        return lambda slots, gaps, weights: joint.of_rows(slots, weights)


@dataclass(frozen=True)
class CauseSpecificModel(BaselineRegression):
    ties: TieRule
    causes: tuple[str, ...]
    penalty: Penalty | None = None

    kind, title, ratio = "cause_specific", "Cause-specific Cox regression", "Hazard ratio"

    def remarks(self, description: Description) -> list[str]:
        return [f"Ties: {self.ties.capitalize()}."]

    @property
    def n_incidences(self) -> int:
        return len(self.causes)

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> CauseSpecificFit:
        starts, fits = [None] * len(self.causes) if start is None else np.split(start, len(self.causes)), []
        risk = RiskSets.of(analysis.sample, knots=knots)
        for cause, name in enumerate(self.causes):
            try:
                fits.append(
                    fit_cox(analysis.completed.of_cause(cause), risk, self.ties, starts[cause], 0, self.penalty)
                )
            except DataError as error:
                raise DataError(f"For the cause {name!r}: {error} Rare causes can be merged with `causes=`.") from None
        return CauseSpecificFit(analysis, fits)

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        """The baselines. Only the plug-in can give the covariance of N over time without the rows."""
        fit = self.fit(analysis, coefficients.value, knots=True)
        return Hazard.of(analysis, fit, fit.baseline(), fit.joint_noise() if coefficients.plug_in else None)

    def predictions(self, coefficients: Array, baseline: Baseline) -> AbsoluteRisk:
        return AbsoluteRisk(coefficients.reshape(len(self.causes), -1), baseline, Periods.one(len(self.centre)))

    def trends(self, rows: Completed) -> list[Target]:
        """The scores of the tests of proportional hazards."""
        return [partial(_OfCause, trend_of(rows.of_cause(cause)), cause) for cause in range(len(self.causes))]


class _OfCause(Fit):
    """A target of one cause's own fit."""

    def __init__(self, target: Target, cause: int, joint: CauseSpecificFit) -> None:
        self.cause, self.fit = cause, target(joint.of_causes[cause])
        self.value = self.fit.value

    def influence(self, rows: Completed) -> Array:
        return self.fit.influence(rows.of_cause(self.cause))

    def plugin(self) -> Array:
        return self.fit.plugin()

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return Sandwich.of(analysis.linearised, self.cause)
