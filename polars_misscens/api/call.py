"""The steps that every entry point takes before its own estimator, and the warnings that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import UNKNOWN, Sample, fatal_gaps, segment_index, segment_of, taken, total
from ..errors import REPEATS, DataError, plural, warn
from ..inference.analysis import Analysis, Record
from ..inference.cov_types import CovarianceOptions, Route
from ..inputs.dataset import Dataset, load
from ..inputs.description import Description
from ..inputs.outcome.information import unlearnt
from ..inputs.request import Layout, Request
from ..inputs.tables.table import Table
from ..inputs.tables.values import label_of
from ..missingness.completion.methods import check_shiftable
from ..missingness.models.named import Logistic
from ..missingness.plan import Recipe
from ..missingness.probabilities import Probabilities, uninformed
from .settings import Purpose, is_column, read_settings

_LOW_RHO = 0.05
UNNAMED = "\0group"  # the column that numbers an expression's groups, whose keys polars does not tell


def read_request(table: Table | None, arguments: Mapping[str, Any], layout: Layout = "groups") -> Request:
    """The columns to read, with those that the models for ρ and m need."""
    models = {name: arguments.get(f"{name}_model") for name in ("event", "observed")}
    formulas = {name: each.formula for name, each in models.items() if isinstance(each, Logistic)}
    formulas = {name: formula for name, formula in formulas.items() if formula is not None}
    known_rho = models["observed"] if is_column(models["observed"]) else None
    shares_strata = all(model is None or name in formulas or is_column(model) for name, model in models.items())
    derived = {"model_formulas": formulas, "known_rho": known_rho, "shares_strata": shares_strata}
    return Request.read(table, {**arguments, **derived}, layout)


@dataclass(frozen=True)
class Call:
    """An entry point's arguments, read and checked once."""

    table: Table | None  # an expression has none until it is run
    request: Request
    recipe: Recipe
    cov: CovarianceOptions
    names_cov_type: bool
    n_imputations: int = 0

    @classmethod
    def read(
        cls, table: Table | None, arguments: Mapping[str, Any], estimator: Purpose, layout: Layout = "groups"
    ) -> "Call":
        recipe, cov = read_settings(arguments, estimator)
        return cls(table, read_request(table, arguments, layout), recipe, cov, arguments.get("cov_type") is not None)

    def check_failures(self) -> None:
        if self.request.coding.censored is None and "failed" not in self.request.roles:
            raise DataError(
                "Competing causes need to know who did not fail at all. Name their label with `censored=`, or pass "
                "`failed=`."
            )

    def of_every_cause(self) -> "Call":
        self.check_failures()
        if self.request.has_odds:
            check_shiftable(self.recipe.method, self.request.coding.event is not None)
        return replace(self, request=self.request.with_coding(causes=True))

    def load(self, *, reduce: bool = True, lean: bool = False) -> Dataset:
        """Read the rows. `lean` is for a model whose plug-in standard errors take little memory."""
        assert self.table is not None
        lean = lean and self.cov.route() is Route.PLUGIN and self.request.missing != "impute"
        return load(self.table, self.request, reduce=reduce and not self.recipe.learners, lean=lean)

    def fit_unknowns(self, dataset: Dataset, *, as_risk: bool = False) -> Record:
        """Fit ρ and m, and warn where the data say too little. `as_risk` says that a probability is to be estimated."""
        cov, description = self.cov, dataset.description
        if dataset.n_repeating and cov.route() is Route.PLUGIN and not self.names_cov_type:
            cov = replace(cov, cov_type="robust")
        analysis = Analysis.fit(dataset.sample, self.recipe, cov)
        sample = dataset.sample.timed()
        problems = _lost_groups(sample, description) + _scarce_outcomes(sample, analysis.fitted, description)
        problems += _empty_risk_set(sample, description, self.request, as_risk) + _repeats(dataset, cov, as_risk)
        for each in problems:
            warn(each)
        remarks = [*dataset.remarks, *_remarks(self.request), *_small_strata(analysis)]
        if dataset.sample.subject is not None and dataset.sample.cluster is None and cov.route() is not Route.PLUGIN:
            remarks.insert(1, "Standard errors are clustered by subject.")
        return Record.of(description, analysis, (*remarks, *(f"Warning: {each}" for each in problems)), dataset.places)


def _remarks(request: Request) -> list[str]:
    roles = {
        "entry": "Rows start at" if "id" in request.roles else "Delayed entry",
        "weights": "Frequency weights",
        "sampling_weights": "Sampling weights",
    }
    roles |= {"unknown_odds": "Unknown odds"}
    remarks = [f"{name}: {request.roles[role].name}." for role, name in roles.items() if role in request.roles]
    named = (each for each in (*request.by, *request.risks) if each.text != each.name)
    remarks += [f"The column {each.name!r} is {each.text}." for each in named]
    if request.censoring:
        remarks.append(f"The censoring is estimated by {', '.join(each.text for each in request.censoring)}.")
    if request.auxiliary:
        remarks.append(f"Auxiliary: {', '.join(each.text for each in request.auxiliary)}.")
    if request.odds != 1:
        times = f"{request.odds:g} times"
        remarks.append(f"Not missing at random: unknown outcomes are given {times} the odds of the event.")
    return remarks


def _repeats(dataset: Dataset, cov: CovarianceOptions, as_risk: bool) -> list[str]:
    problems = [REPEATS] if as_risk and dataset.description.repeats else []
    if not dataset.n_repeating:
        return problems
    if dataset.description.n_subjects == 1:
        raise DataError("`id` holds one subject, whose events repeat. A standard error needs many.")
    who = f"Failures repeat in {plural(dataset.n_repeating, 'subject')}"
    if cov.route() is Route.PLUGIN:
        problems.append(
            f"{who}, and plug-in standard errors take them as independent. Leave out `cov_type` to allow for that."
        )
    return problems


def _small_strata(analysis: Analysis) -> list[str]:
    sample = analysis.sample
    if analysis.fitted is None or not sample.pooled or sample.n_segments == 1:
        return []
    if not (lost := unlearnt(sample, segment_index(sample.bounds))).any():
        return []
    return [
        f"Small strata with no known outcome: {np.count_nonzero(lost):,}. Their "
        f"{plural(lost.sum(), 'unknown outcome')} are completed from the other strata."
    ]


def name_groups(description: Description, chosen: list[int]) -> str:
    groups = description.groups
    if UNNAMED in groups:
        return plural(len(chosen), "group")
    labels = [label_of(groups, each) for each in chosen[:10]] if groups.width else ["this group"]
    return "; ".join(labels) + (f" and {len(chosen) - 10:,} more groups" if len(chosen) > 10 else "")


def _lost_groups(sample: Sample, description: Description) -> list[str]:
    if not description.counts[UNKNOWN] or not (lost := uninformed(sample)).any():
        return []
    which = name_groups(description, np.flatnonzero(lost).tolist())
    return [
        f"There are unknown outcomes and no known one to learn from for {which}, so no estimate exists there and it "
        "is null. Any other groups were fitted."
    ]


def _scarce_outcomes(sample: Sample, fitted: Probabilities | None, description: Description) -> list[str]:
    if fitted is None or fitted.least_observed >= _LOW_RHO:
        return []
    low = fitted.rows_below(_LOW_RHO)
    scarce = sample.state[low] == UNKNOWN
    if not sample.pooled:
        scarce &= ~uninformed(sample)[segment_of(low, sample.bounds)]
    if not scarce.any():
        return []
    rows, times = plural(total(scarce, taken(sample.weight, low)), "unknown row"), sample.time[low[scarce]]
    return [
        f"The probability of a known outcome is below {_LOW_RHO} for {rows}, with "
        f"{description.time_name!r} from {times.min():g} to {times.max():g}. The estimate "
        "there rests on very few known outcomes, and its standard error may be too small."
    ]


def _empty_risk_set(sample: Sample, description: Description, request: Request, as_risk: bool) -> list[str]:
    starts, ends = fatal_gaps(sample, product_limit=as_risk)
    if not len(ended := np.flatnonzero(starts < np.inf)):
        return []
    first, keys = int(ended[0]), description.strata if sample.pooled else description.groups
    where = f" for {label_of(keys, first)}" if keys.width and UNNAMED not in keys else ""
    others = f" (and likewise for {len(ended) - 1:,} more)" if len(ended) > 1 else ""
    time, entry, later = request.roles["time"], request.roles["entry"], float(ends[ended].max())
    fix = f"keep the rows that end after {later!r}, and let none enter before then"
    if time.is_plain and entry.is_plain:
        fix = f"fit `df.filter(pl.col({time.name!r}) > {later!r}).with_columns(pl.col({entry.name!r}).clip({later!r}))`"
    return [
        f"Nobody is at risk from {starts[first]:g} to {ends[first]:g}{where}{others}. The hazard there cannot be "
        f"estimated, so curves and predictions are null from then on. For those who survive the gap, {fix}."
    ]
