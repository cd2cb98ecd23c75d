"""The fitted models that only hold their estimator's output: each says how it is refitted and how it is coarsened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import FEWEST_SUBJECTS, Array, bounds_from, segments
from ..errors import plural
from ..estimators.aalen.effects import Effects
from ..estimators.aalen.fit import AalenModel
from ..estimators.density.estimator import Density as Density
from ..estimators.density.estimator import fit_densities
from ..estimators.diagnosis import Diagnosis, fit_diagnosis, rounded_up
from ..estimators.logrank import Logrank
from ..estimators.product_limit.curves import KaplanMeier
from ..inference.analysis import Analysis
from ..inference.sandwich import clusters_by_segment
from ..inputs.covariates.designs import Covariates
from .curves import FittedCurves
from .model import Single
from .removal import Removal


@dataclass(kw_only=True, eq=False, repr=False)
class FittedAalen(Single):
    model: AalenModel
    covariates: Covariates
    effects: Effects

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return {"effects": Effects.of(self.model, analysis)}

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        return {"effects": removal.effects(self.effects)}

    def extent(self) -> list[str]:
        """Where the fit stops, and why."""
        effects, (skipped, later) = self.effects, self.effects.n_unused
        why = "at tau" if effects.end == self.model.tau else "after which too few are at risk to tell the effects apart"
        lines = [f"The fit stops at {effects.end:g}, {why}."]
        if later:
            lines[0] += f" That leaves out {plural(later, 'later event')}, known or possible."
        if skipped:
            lines.append(
                f"Before that, the design lacks full rank at {plural(skipped, 'event')}, known or possible, and the "
                f"effects take no step there. It first has full rank at {effects.start:g}."
            )
        return lines


@dataclass(kw_only=True, eq=False, repr=False)
class FittedLogrank(Single):
    logrank: Logrank

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        own = self.logrank
        return {"logrank": Logrank.of(analysis, len(own.observed), own.rho, own.gamma, own.trend)}

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        observed, expected = removal.in_large_groups(self.record, self.logrank.observed, self.logrank.expected)
        return {"logrank": replace(self.logrank, observed=observed, expected=expected)}


@dataclass(kw_only=True, eq=False, repr=False)
class FittedDensity(Single):
    densities: Sequence[Density]  # one for each group
    mechanism: str  # as it was asked for
    n_timeless: Array  # the subjects without a time in each group

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        if analysis.sample.untimed is not None and analysis.sample.timing is None:  # an upgraded file has no weights
            analysis = Analysis.fit(analysis.sample, analysis.recipe, analysis.cov)
        return {"densities": fit_densities(analysis, [each.estimator for each in self.densities])}

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        densities = [
            each.with_round_end() if large else Density.null(replace(each.estimator, upper=0.0))
            for each, large in zip(self.densities, removal.large_groups(self.record), strict=True)
        ]
        return {"densities": densities, "n_timeless": removal.in_large_groups(self.record, self.n_timeless)[0]}

    @property
    def groups_share_clusters(self) -> bool:
        sample = self.record.rows().sample
        return sample.cluster is not None and clusters_by_segment(sample)[1]


@dataclass(kw_only=True, eq=False, repr=False)
class FittedDiagnosis(Single):
    diagnosis: Diagnosis

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return {"diagnosis": self.diagnosis.with_curve_of(analysis)}

    @property
    def named_columns(self) -> list[str]:
        return list(self.diagnosis.auxiliary_levels)

    def survival_curves(self) -> FittedCurves:
        curves, groups = KaplanMeier().curves(self.record.rows()), self.record.description.groups
        return FittedCurves(record=self.record, curves=curves, groups=groups, title="")

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        """The three curves share one grid."""
        own = self.diagnosis
        if removal.analysis is not None:
            own = fit_diagnosis(removal.analysis, self.record.description.sampling_means, rounded_up)
        else:
            levels = {k: (rounded_up(x) if cut else x, cut) for k, (x, cut) in own.auxiliary_levels.items()}
            own = replace(own, edges=np.append(0, rounded_up(own.edges[1:])), auxiliary_levels=levels)
        common, levels = own.by_auxiliary.sum(axis=1) >= FEWEST_SUBJECTS, own.auxiliary_levels
        parts = zip(levels.items(), segments(bounds_from([len(each) for each, _ in levels.values()])), strict=True)
        min_rho, effective_size = removal.in_large_groups(self.record, own.min_rho, own.effective_size)
        coarse = replace(
            own,
            min_rho=min_rho,
            effective_size=effective_size,
            over_time=np.where(own.over_time.sum(axis=2, keepdims=True) >= FEWEST_SUBJECTS, own.over_time, np.nan),
            auxiliary_levels={name: (values[common[some]], cut) for (name, (values, cut)), some in parts},
            by_auxiliary=own.by_auxiliary[common],
            curves={name: removal.steps(each) for name, each in own.curves.items()},
        )
        return {"diagnosis": coarse}
