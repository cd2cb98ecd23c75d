"""Cox's model as a regression on the hazard: H(t | z) = exp(βᵀz)·H₀(t)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ...core import THRESHOLDS, Array, Completed, RiskSets, few_values
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import Baseline
from ...inputs.description import Description
from ...missingness.completion.methods import known_events
from ..regression.model import HazardModel
from .likelihood import CoxFit
from .penalty import Penalty
from .relative_risks import MODERATE
from .solving import fit_cox
from .ties import Ties

TieRule = Literal["efron", "breslow"]


@dataclass(frozen=True)
class CoxModel(HazardModel):
    ties: TieRule
    penalty: Penalty | None = None

    kind, title, ratio = "cox", "Cox regression", "Hazard ratio"

    def remarks(self, description: Description) -> list[str]:
        return [f"Ties: {self.ties.capitalize()}."]

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> CoxFit:
        enough = (
            THRESHOLDS.chi_square_of_last_bootstrap_step / 50 * (analysis.cov.resamples and not analysis.cov.leaves_out)
        )
        return fit_cox(
            analysis.completed, RiskSets.of(analysis.sample, knots=knots), self.ties, start, enough, self.penalty
        )

    def at_zero(self, rows: Completed) -> CoxFit:
        """The fit in which no covariate has an effect."""
        risk = RiskSets.of(rows.sample)
        return CoxFit(rows, risk, Ties(rows, risk, self.ties), np.zeros(len(rows.sample.z)))

    def relative(self, linear: Array) -> Array:
        return np.exp(linear.clip(max=700))

    def cumulative(self, baseline: Baseline, linear: Array, slots: Array, gaps: Array, first: int | None) -> Array:
        relative, level = self.relative(linear)[:, None], baseline.level[slots]
        check_range(relative, level)
        if first is not None:
            level = np.maximum.accumulate(baseline.level[first : slots.max(initial=first) + 1])[slots - first].clip(0)
        with np.errstate(over="ignore"):
            return relative * level


def check_range(relative: Array, level: Array) -> None:
    """Refuse to multiply an extreme relative risk by a baseline that is extreme the other way."""
    large, level = np.exp(MODERATE), np.abs(level[level != 0])
    if ((relative > large).any() and (level < 1 / large).any()) or (
        (relative < 1 / large).any() and (level > large).any()
    ):
        raise DataError(
            f"A profile's hazard is more than exp({MODERATE:g}) times that of the data's centre, or as many times "
            "less, which is too far to predict. Centre the covariates within each stratum or cohort, and fit again."
        )


def levels_without_events(analysis: Analysis, description: Description, columns: list[str]) -> str:
    """Name the levels whose completed events sum to 0 or less, or to less than 1 with no known event."""
    named = partial(_levels_without_events, analysis, description.levels, columns)
    if not description.causes:
        return named(None)
    return " ".join(
        f"For the cause {x!r}: {own}" for index, x in enumerate(description.causes) if (own := named(index))
    )


def _levels_without_events(analysis: Analysis, names: Mapping[str, Any], columns: list[str], cause: int | None) -> str:
    labels = []
    covariates = [each for each in analysis.sample.variables if each.name in columns]
    factors = [each for each in covariates if each.is_factor or (few_values(each.values, 2) and np.ptp(each.values))]
    if not factors:
        return ""
    events, known = analysis.completed.events, known_events(analysis.sample)
    events, known = (events, known) if cause is None else (events[cause], known[cause])
    for factor in factors:
        levels: Any = names.get(factor.name, (factor.values.min(), factor.values.max()))
        codes = factor.values if factor.is_factor else factor.values == levels[1]
        barren = (sums := np.bincount(codes, events)) <= 1e-9
        if (sums < 1).any():
            barren |= (sums < 1) & (np.bincount(codes, known) == 0)
        labels += [f"{factor.name}={levels[int(index)]}" for index in np.flatnonzero(barren)]
    named = ", ".join(labels[:10])
    return f"The completed events sum to 0 or less, or hold no known one, at the level {named}." if labels else ""
