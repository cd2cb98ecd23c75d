"""A Cox model for every cause, from one completion.

An unknown row is one cause or another, so the estimates of two causes are dependent:

    Cov(βₖ, βₗ) = [k = l]·Iₖ⁻¹ + Iₖ⁻¹ [Σ vₖₗ gₖ gₗᵀ] Iₗ⁻¹
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import Array, Completed, RiskSets, Sample, check_room, gram
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import Baseline, BaselineFit, Noise, NoiseReader
from ...inference.engine import Estimate, Fit, Target
from ...inference.sandwich import JointSandwich, Sandwich
from ...inputs.description import Description
from ..regression.model import BaselineRegression, Hazard
from ..regression.predictions import Periods
from .absolute_risk import AbsoluteRisk
from .likelihood import CoxFit
from .model import TieRule
from .penalty import Penalty
from .proportional import trend_of
from .solving import fit_cox

_MOST_CELLS = 3 * 10**8


def check_pairs(sample: Sample, n_arrays: int = 1) -> None:
    """Whether there is room for so many arrays of causes by causes by rows."""
    what = f"For these standard errors, {len(sample):,} rows by the pairs of {sample.n_causes} causes"
    check_room(len(sample) * sample.n_causes**2 * n_arrays, _MOST_CELLS, what, "Merge some with `causes=`.")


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

    def _residuals(self, direction: Array) -> Array:
        return np.vstack([each.residual * own for each, own in zip(self.of_causes, direction, strict=True)])

    def _inverse(self) -> Array:
        from scipy.linalg import block_diag

        return block_diag(*(each.stable_inverse for each in self.of_causes))

    def plugin(self) -> Array:
        inverse = self._inverse()
        cost = sum(
            (gram(self._residuals(direction), weight) for direction, weight in self.analysis.cost()), 0 * inverse
        )
        return inverse + inverse @ cost @ inverse

    def unseen(self, covariance: Array) -> Array | None:
        from scipy.linalg import block_diag

        own = np.split(np.arange(len(self.value)), len(self.of_causes))
        parts = [fit.unseen(covariance[np.ix_(at, at)]) for fit, at in zip(self.of_causes, own, strict=True)]
        return None if parts[0] is None else block_diag(*parts)

    def baseline(self) -> Baseline:
        own = [each.baseline() for each in self.of_causes]
        level, drift = np.array([each.level for each in own]), np.array([each.drift for each in own])
        return Baseline(self.risk.time, self.risk.bounds, level, drift)

    def noise(self) -> tuple[Array, Array]:
        """The covariance of N between causes, (causes, causes, slots), and with β, (causes, coefficients, slots)."""
        risk, n_causes = self.risk, len(self.of_causes)
        check_pairs(self.analysis.sample, len(self.analysis.sample.z) + 2)
        per_event = np.array([each.per_event for each in self.of_causes])
        between = np.zeros((n_causes, n_causes, len(self.analysis.sample)))
        for direction, weight in self.analysis.cost():
            between += direction[:, None] * (direction * weight)
        steps = risk.total(between) * per_event * per_event[:, None]
        steps[np.diag_indices(n_causes)] += [each.classical_noise() for each in self.of_causes]
        shared = (risk.total(self._residuals(row)) * step for row, step in zip(between, per_event, strict=True))
        inverse = self._inverse()
        return risk.cumulative(steps), np.array([inverse @ risk.cumulative(each) for each in shared])

    def noise_reader(self, rows: Completed) -> NoiseReader:
        readers = [each.noise_reader(rows.of_cause(cause)) for cause, each in enumerate(self.of_causes)]

        def read(slots: Array, gaps: Array, weights: Array) -> Array:
            out = np.zeros((len(weights), len(rows.sample)))
            for cause, reader in enumerate(readers):
                for used in np.flatnonzero(weights[:, cause].any(axis=1)):
                    out[used] += reader(slots, gaps, weights[used, cause][None, None])[0]
            return out

        return read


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
        return Hazard.of(analysis, fit, fit.baseline(), Noise(*fit.noise()) if coefficients.plug_in else None)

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
