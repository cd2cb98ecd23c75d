"""The steps that every entry point takes before its own estimator, and the warnings that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import UNKNOWN, Sample, fatal_gaps, segment_index
from ..errors import REPEATS, DataError, plural, warn
from ..inference.analysis import Analysis, Record
from ..inference.clusters import FEWEST_CLUSTERS
from ..inference.cov_types import CovarianceOptions, Route
from ..inputs.dataset import Dataset, load
from ..inputs.description import UNNAMED, Description
from ..inputs.outcome.information import unlearnt
from ..inputs.request import Layout, Request
from ..inputs.tables.table import Table
from ..inputs.tables.values import label_of
from ..missingness.completion.methods import check_shiftable
from ..missingness.models.named import Logistic
from ..missingness.plan import Recipe
from ..missingness.probabilities import uninformed
from ..missingness.time_table import TimeTable
from .censoring import CensoringUse, censoring_rule, remarks_on_censoring
from .missing_times import check_times_are_learnt, remarks_on_times, weights_are_heavy
from .scarce_outcomes import scarce_outcomes
from .settings import Purpose, is_column, read_settings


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
    censoring: CensoringUse | None = None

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

    def fit_unknowns(
        self, dataset: Dataset, *, as_risk: bool = False, end: float = np.inf, for_pseudo: bool = False
    ) -> Record:
        """Fit ρ and m, and warn where the data say too little.

        `as_risk` says that a probability is to be estimated, and `end` that no later exit matters.
        """
        cov, description = self.cov, dataset.description
        if dataset.n_repeating and cov.route() is Route.PLUGIN and not self.names_cov_type:
            cov = replace(cov, cov_type="robust")
        if cov.corrects and (description.n_clusters or np.inf) < FEWEST_CLUSTERS and not self.request.coding.partial:
            raise DataError(
                f"{self.request.roles['cluster'].name!r} holds {description.n_clusters} clusters, and a standard error "
                f"needs {FEWEST_CLUSTERS} at least. To speak of these clusters alone, leave out `cluster`, and make it "
                "a covariate, a stratum or a group."
            )
        if dataset.sample.untimed is not None and not self.request.coding.partial:
            check_times_are_learnt(dataset.sample, description, can_drop=not self.request.keep_null_times)
        rule = self.censoring and censoring_rule(self.censoring, self.request, dataset, self.recipe.method, end)
        analysis = Analysis.fit(dataset.sample, replace(self.recipe, censoring=rule or None), cov)
        if cov.route() is Route.PLUGIN and (weights_are_heavy(analysis.sample) or (rule and rule.reweights)):
            analysis = replace(analysis, cov=(cov := replace(cov, cov_type="robust")))
        sample = analysis.sample
        problems = _lost_groups(sample, description)
        problems += scarce_outcomes(analysis, description, end, for_pseudo=for_pseudo)
        problems += _empty_risk_set(sample, description, self.request, as_risk) + _repeats(dataset, cov, as_risk)
        for each in problems:
            warn(each)
        remarks = [
            *dataset.remarks,
            *_remarks(self.request),
            *remarks_on_censoring(analysis),
            *_small_strata(analysis),
            *([] if self.request.keep_null_times else remarks_on_times(sample)),  # a density has a table for them
        ]
        if dataset.sample.subject is not None and dataset.sample.cluster is None and cov.route() is not Route.PLUGIN:
            remarks.insert(1, "Standard errors are clustered by subject.")
        return Record.of(description, analysis, (*remarks, *(f"Warning: {each}" for each in problems)), dataset.places)


def _remarks(request: Request) -> list[str]:
    roles = {
        "entry": "Rows start at" if "id" in request.roles else "Delayed entry",
        "weights": "Frequency weights",
        "sampling_weights": "Sampling weights",
    }
    roles |= {"unknown_odds": "Unknown odds", "lost": "Dropouts", "until": "Their follow-up would have ended at"}
    remarks = [f"{name}: {request.roles[role].name}." for role, name in roles.items() if role in request.roles]
    if request.landmark:
        remarks.append(
            f"Landmark: only those still at risk after {request.landmark:g} are kept. Probabilities are conditional on "
            "that, and areas start there."
        )
    named = (each for each in (*request.by, *request.risks) if each.text != each.name)
    remarks += [f"The column {each.name!r} is {each.text}." for each in named]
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
    if (not description.counts[UNKNOWN] and sample.untimed is None) or not (lost := uninformed(sample)).any():
        return []
    no_cause = lost if sample.untimed is None else lost & ~TimeTable.of(sample).untimeable()
    lacks = {"unknown outcomes and no known one": no_cause, "rows with no time and no like row": lost & ~no_cause}
    return [
        f"There are {what} to learn from for {name_groups(description, np.flatnonzero(groups).tolist())}, so no "
        "estimate exists there and it is null. Any other groups were fitted."
        for what, groups in lacks.items()
        if groups.any()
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
