"""A fitted regression: what it predicts from, and the counts that its table shows beside them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from ..core import Array, Sample, check_cells, rows_by_code
from ..errors import DataError, warn
from ..estimators.cox.model import levels_without_events
from ..estimators.partial_likelihood import has_partial_likelihood, penalty_of
from ..estimators.periods import span_text
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.curves import PredictedCurves
from ..estimators.regression.model import BaselineRegression, Hazard, HazardEstimate, HazardModel, Regression
from ..estimators.regression.predictions import Profiles
from ..estimators.regression.risks import risks_of
from ..estimators.regression.targets import Population
from ..inference.analysis import Analysis, Record
from ..inference.curves import Curves
from ..inference.engine import Estimate
from ..inputs.covariates.designs import Covariates
from ..inputs.covariates.tallies import Tallies, tally_entries
from ..inputs.covariates.where import read_profiles
from ..inputs.dataset import Dataset
from ..inputs.formula.entries import Entry
from .model import FittedModel, Single
from .removal import Removal


def tally_key(key: str, span: tuple[float, float] | None) -> str:
    return key if span is None else f"{key}:{span_text(*span)}"


def counts(model: FittedModel["FittedRegression"]) -> Tallies:
    """The subjects and outcomes at each level. Means over imputations are rounded so that the levels still add up."""

    def pool(parts: Iterator[Tallies]) -> Tallies:
        each, means = list(parts), dict[str, tuple[float, ...]]()
        for block, span, _ in model.first.blocks:
            if keys := [key for key in (tally_key(x.key, span) for x in block) if all(key in own for own in each)]:
                sums = np.mean([[own[key] for key in keys] for own in each], axis=0).cumsum(axis=0).round()
                means |= dict(zip(keys, map(tuple, np.diff(sums, axis=0, prepend=0).tolist()), strict=True))
        return means

    if model.answers.counts is None:
        model.answers.counts = model.estimate(FittedRegression.counts, pool)
    return model.answers.counts


@dataclass(kw_only=True, eq=False, repr=False)
class FittedRegression(Single):
    model: Regression
    covariates: Covariates
    coefficients: Estimate  # of the standardised covariates
    hazard: Hazard | None  # the baseline, which is computed when it is first needed
    reload: Callable[[], Dataset] | None = None  # reads a LazyFrame again, if the fit holds only its distinct rows
    questions = (counts,)

    @classmethod
    def of(cls, record: Record, model: Regression, covariates: Covariates, **fields: Any) -> Self:
        """Fit the model. If it has ratios, an error or a warning names the levels that have no event."""
        problem = levels_without_events(record.rows(), record.description, covariates.columns) if model.ratio else ""
        try:
            model = model.settled(record.rows())
            coefficients, hazard = model.estimate(record.rows())
        except DataError as error:
            raise DataError(f"{error} {problem}".strip()) from None
        if problem and not penalty_of(model):
            fix = "Merge it with another level" + ', or pass `penalty="firth"`' * has_partial_likelihood(model)
            warn(f"{problem} A hazard ratio that involves it is not to be trusted. {fix}.")
        return cls(
            record=record, model=model, covariates=covariates, coefficients=coefficients, hazard=hazard, **fields
        )

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return dict(zip(("coefficients", "hazard"), self.model.estimate(analysis), strict=True))

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        return {"hazard": self.hazard and removal.hazard(self.hazard, self.model.end), "reload": None}

    @property
    def remarks_on_model(self) -> list[str]:
        penalty = penalty_of(self.model)
        return [*self.model.remarks(self.record.description), *([penalty.remark] if penalty else [])]

    @property
    def named_columns(self) -> list[str]:
        return self.covariates.columns

    @property
    def regression(self) -> tuple[Regression, Array]:
        return self.model, self.coefficients.value

    def settle(self) -> None:
        super().settle()
        if isinstance(self.model, BaselineRegression):
            self.with_baseline()

    def with_baseline(self) -> HazardEstimate[Any]:
        assert isinstance(self.model, BaselineRegression)
        self.hazard = self.hazard or self.model.hazard(self.record.rows().for_profiles, self.coefficients)
        return HazardEstimate(self.model, self.coefficients, self.hazard)

    @property
    def fractional(self) -> bool:
        """Whether a prediction may rest on less than a whole event."""
        return self.with_baseline().hazard.fractional

    def own_times(self, times: Array, stratum: int) -> Array:
        baseline = self.with_baseline().hazard.baseline
        return self.snapped(times, np.full(len(times), stratum), baseline.time, baseline.bounds)

    def cumulative(self, z: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        """The cumulative hazard and its variance, of shape (profiles, times)."""
        own, times = self.with_baseline(), self.own_times(times, stratum)
        if isinstance(own.model, HazardModel):
            return own.cumulative(z, stratum, times, monotone)
        profiles = Profiles(z, stratum, None, z.shape[1], monotone=monotone)
        hazard, variance = (each[:, 0] for each in risks_of(own, self.record.analysis, [(profiles, times)])[0])
        if monotone and own.model.ratio is None and len(times):
            raw = own.predictions.values(replace(profiles, monotone=False), times := times.clip(max=own.end(stratum)))
            own.blank_falls(
                hazard, variance, raw[:, 0], own.hazard.baseline.locate(np.full(len(times), stratum), times)[0]
            )
        return hazard, variance

    def risks(self, z: Array, strata: Array, times: Array, *, varies: bool) -> Array:
        """The incidences and their variances, of shape (2, profiles, causes, times)."""
        own, parts = self.with_baseline(), list(rows_by_code(strata))
        values = np.empty((2, len(strata), own.model.n_incidences, len(times)))
        profiles = [(Profiles(z[:, rows], x, None, len(strata)), self.own_times(times, x)) for x, rows in parts]
        for (_, rows), risks in zip(parts, risks_of(own, self.record.analysis, profiles, varies=varies), strict=True):
            values[:, rows] = risks
        return values

    def curves(self, population: Population, *, of_profiles: bool, acting: tuple[int, ...] | None) -> Curves:
        """The curves of some profiles, or their means. Only a parametric model lets some causes be `acting` alone."""
        own, analysis = self.with_baseline(), self.record.analysis
        if of_profiles:
            z, strata = population.z[..., 0].T, population.strata[:, 0]
            check_cells(len(strata) * max(own.model.n_incidences, 1), int(np.diff(own.hazard.baseline.bounds).max()))
            if isinstance(own.model, HazardModel) and not own.model.n_incidences:
                return PredictedCurves.of_profiles(own, z, strata, population.monotone)
            analysis = self.record.rows() if own.hazard.noise is None else analysis
        return AveragedCurves.of(own, population, None, analysis)

    def counts(self) -> Tallies:
        """It is empty if the rows were removed in a file of format 1."""
        if self.answers.counts is None and self.record.analysis is not None:
            self.answers.counts = self.counts_in(self.record.as_recorded().sample)
        return self.answers.counts or {}

    def counts_in(self, sample: Sample) -> Tallies:
        """For a period, they are of those who are at risk in it."""
        model, levels, tallies = self.model, self.record.description.levels, dict[str, tuple[float, ...]]()
        for span in dict.fromkeys(span for _, span, _ in self.blocks):
            own, end = sample, model.end
            if span is not None:
                enters = True if sample.entry is None else sample.entry < span[1]
                own, end = sample.keep(((sample.time > span[0]) | (span[0] == 0)) & enters), min(end, span[1])
            found = tally_entries(self.covariates.entries, own, levels, model.centre, model.scale, end)
            keys = (entry.key for block, each, _ in self.blocks if each == span for entry in block)
            tallies |= {tally_key(key, span): found[key] for key in keys if key in found}
        return tallies

    @property
    def blocks(self) -> list[tuple[list[Entry], tuple[float, float] | None, Array]]:
        """The entries of the table, once for each period that they have, with the places of their coefficients."""
        out, columns = [], self.model.columns.tolist()
        for block in self.covariates.entries:
            if (last := block[-1].column or 0) not in self.changing:
                first = np.array([columns.index(last if each.column is None else each.column) for each in block])
                spans: list[Any] = self.model.spans(last) or [None]
                out += [(block, span, first + index) for index, span in enumerate(spans)]
        return out

    def read(self, new_data: Any) -> tuple[Array, Array, pl.DataFrame]:
        """The standardised design and the stratum of new rows, and the columns of theirs that were used."""
        # Only an old file needs the rows. Asking for them would complete an imputed table.
        sample = self.record.analysis.sample if self.covariates.lacks_memory and self.record.analysis else None
        design, strata, used = read_profiles(self.covariates, new_data, self.record.description, self.context, sample)
        return self.model.standardise(design), strata, used

    @property
    def causes(self) -> tuple[str, ...]:
        """Those that each have their own coefficients; none in a model of one event."""
        return self.record.description.causes

    @property
    def own_names(self) -> tuple[str, ...]:
        """Those of one cause's parameters."""
        return self.model.parameter_names(self.covariates.names)

    @property
    def changing(self) -> tuple[int, ...]:
        """The columns of the design whose effect is no one number."""
        return ()

    @property
    def names(self) -> tuple[str, ...]:
        names = self.own_names
        return tuple(f"{cause}:{name}" for cause in self.causes for name in names) or names

    @property
    def terms(self) -> dict[str, slice]:
        """The coefficients of each term of the formula."""
        assert self.covariates.design is not None
        edges = np.append(0, np.cumsum([len(self.model.spans(each)) or 1 for each in range(len(self.model.centre))]))
        return {
            name: slice(*edges[[start, stop]].tolist())
            for name, start, stop in self.covariates.design.terms
            if stop > start
        }
