"""Assemble the checked columns into a `Sample`, beside the names and levels that results need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from ..core import (
    CENSORED,
    LABEL,
    THRESHOLDS,
    TIE_TOLERANCE,
    UNKNOWN,
    Array,
    Sample,
    Variable,
    endings,
    in_order,
    product,
    segment_sums,
    snap,
    tally,
    total,
    weighted,
)
from ..errors import DataError
from .covariates.designs import Covariates, model_matrix, read_covariates, read_variables
from .covariates.nulls import with_stand_ins
from .covariates.refill import Refill
from .description import Description
from .life_table.matching import as_auxiliaries, read_mortality
from .outcome.information import check_levels, check_outcomes
from .outcome.states import Outcome, read_outcome
from .request import Request
from .rows.dropouts import read_dropouts, read_lost, with_lost
from .rows.incomplete import without_incomplete
from .rows.intervals import in_interval, with_intervals
from .rows.pieces import Places, Subjects, join_pieces, places_of
from .rows.reading import Rows, read_rows
from .rows.sorting import sort_outcomes, sort_rows
from .rows.subjects import count_pieces, question_pieces
from .rows.untimed import set_aside, silent_rows, telling_labels, with_entry
from .size import Size
from .tables.conversion import in_declared_order
from .tables.table import Column, Table
from .tables.values import combine, levels, numbers


@dataclass(frozen=True)
class Dataset:
    sample: Sample
    description: Description
    covariates: Covariates | None
    places: Places | None  # if they were asked for, or come with a design; and never of a scan that was reduced
    n_repeating: float = 0.0  # subjects that fail more than once
    remarks: tuple[str, ...] = ()
    gaps: Mapping[str, Array] = field(default_factory=dict)  # the sample's rows in which a covariate is to be imputed
    refills: Mapping[str, Refill] = field(default_factory=dict)  # of its designs that use those, by their names


def load(table: Table, request: Request, *, reduce: bool = True, lean: bool = False) -> Dataset:
    rows, outcome, subjects = _read(table, request, reduce)
    if request.missing == "impute":
        rows = with_stand_ins(rows, subjects.subject if subjects else None)
    series, time, n = rows.series, rows.arrays["time"], len(rows.arrays["time"])
    status, coding = series["status"], request.coding
    counts = tally(outcome.state, 4, endings(rows.weight, outcome.continues))
    lacks_times = "blank" in rows.arrays and time.max() == np.inf
    timed = told = counts
    if lacks_times:
        timed = tally(outcome.state, 4, weighted(1.0 * (time < np.inf), rows.weight))
        told = tally(outcome.state, 4, weighted(1.0 * ~silent_rows(rows, outcome), rows.weight))
    is_masked = outcome.possible is not None and bool(coding.overlap)  # whose sets have been checked
    if not is_masked:
        check_outcomes(status.name, told, timed, outcome, request)
    n_pieces = 0.0
    if subjects is None and "entry" in rows.arrays:
        n_pieces = count_pieces(time, rows.arrays["entry"], outcome.failed, rows.weight, "cluster" in series)
    if n_pieces:
        question_pieces(n_pieces, matters=outcome.may_be_alive and bool(counts[UNKNOWN]))

    size = Size(n, len(outcome.causes), lean)
    if outcome.causes:
        size.check(0)
    group, groups = _combinations(rows, "by", request.by)
    stratum, strata = _combinations(rows, "strata", request.strata)
    pooled = request.layout != "groups"
    segment, n_segments = (stratum, strata.height) if pooled else (group, groups.height)
    untimed, entry = None, rows.arrays.get("entry")
    needs_labels = lacks_times or bool(rows.gaps)
    labels = telling_labels(status, outcome) if needs_labels else None
    if (lost := read_lost(rows, outcome)) is not None and needs_labels:
        labels = with_lost(labels, lost, outcome)
    if lacks_times:
        rows, outcome, untimed = set_aside(rows, outcome, segment)
        time = rows.arrays["time"]
    population: dict[str, Any] = {}
    if request.life_table is not None:
        if subjects and subjects.repeats:
            raise DataError("Beside a life table the event is death, but some subjects have a row after theirs.")
        rows, population = read_mortality(rows, request.life_table)
        if counts[UNKNOWN] or lacks_times or rows.gaps:
            rows, request = as_auxiliaries(rows, request)
    variables, variable_levels = read_variables(request, rows)
    refills, gaps = dict[str, Refill | None](), rows.gaps
    covariates, design, refills["design"] = read_covariates(request, rows, variables, variable_levels, size)
    if lacks_times and entry is not None:
        variables = with_entry(variables, series["entry"].name, entry)
    following: dict[str, Any] = {
        "weight": rows.weight,
        "sampling": rows.arrays.get("sampling_weights"),
        "untimed": untimed,
        "label": labels and labels[0],
        "entry": rows.arrays.get("entry"),
        "cluster": levels(series["cluster"])[0] if "cluster" in series else None,
        "subject": subjects and subjects.subject,
        "continues": outcome.continues,
        "cause": outcome.cause,
        "part": outcome.part,
        "after": rows.arrays.get("after"),
        "possible": None if outcome.possible is None else outcome.possible & (outcome.state != CENSORED),
        "arm": group if pooled else None,
        "odds": _odds(rows, outcome.state),
        "known_rho": _known_rho(rows, outcome.state),
        "design": _risks(rows) if request.risks else design,
        "standing": population.pop("standing", None),
        **read_dropouts(rows, lost, request),
    }
    if request.landmark and request.starts_at_landmark and following["entry"] is None:
        following["entry"] = np.full(n, request.landmark)
    for name, terms in request.model_terms.items():
        key = f"{name}_design"
        following[key], refills[key] = model_matrix(terms, request, rows, None if pooled else group)
    following = {name: values for name, values in following.items() if values is not None}

    places = None
    small_groups = n < THRESHOLDS.rows_per_group_for_own_sort * n_segments
    if following or variables or request.keep_rows or small_groups:
        time, order, bounds = sort_rows(time, segment, n_segments)
        state, *others = in_order([outcome.state, *following.values(), *(each.values for each in variables)], order)
        variables = [replace(each, values=own) for each, own in zip(variables, others[len(following) :], strict=True)]
        following = dict(zip(following, others, strict=False))
        gaps = {name: each.take(order) for name, each in gaps.items()}
        refills = {name: each and each.take(order) for name, each in refills.items()}
        if request.keep_rows or (request.layout == "design" and rows.origin.copies is None):
            places = (subjects.places if subjects else places_of(rows)).after_sorting(order)
    else:
        time, state, bounds = sort_outcomes(time, outcome.state, segment, n_segments)
    if "entry" in following:
        following["entry"] = snap(following["entry"], None, time, bounds)
    if "after" in following:
        following["after"] = np.where(np.isnan(following["after"]), time, snap(following["after"], None, time, bounds))
    own: dict[str, Any] = {"odds": request.odds, "n_causes": len(outcome.causes), "variables": tuple(variables)}
    own |= {"design_names": covariates.names if covariates else (), "parts": outcome.parts}
    sample = Sample(time, state, bounds, series["time"].name, pooled, **(own | following | population))
    sampling_means = None
    if sample.sampling is not None:
        sampling_means = sample.count(sample.sampling) / segment_sums(sample.frequency, bounds)
    sample = sample.rescaled()
    n_clusters = None if sample.cluster is None else int(sample.cluster.max()) + 1
    if n_clusters == 1 and not coding.partial:
        raise DataError(f"{series['cluster'].name!r} holds one cluster. A standard error needs many.")
    description = Description(
        time_name=series["time"].name,
        status_name=status.name,
        formula=request.formula,
        counts=counts,
        n_subjects=subjects.n_subjects if subjects else float(counts.sum()),
        n_dropped=rows.n_dropped,
        n_clusters=n_clusters,
        readings=outcome.readings,
        may_be_alive=outcome.may_be_alive,
        causes=outcome.causes,
        names_event=coding.event is not None or not outcome.causes,
        groups=groups,
        strata=strata,
        levels=variable_levels | ({LABEL: labels[1]} if labels else {}),
        tolerance=1.2e-7 if series["time"].dtype == pl.Float32 else TIE_TOLERANCE,
        sampling_means=sampling_means,
        types=_types(rows, variables),
        dropped_for=rows.dropped_for,
        time_text=None if request.roles["time"].expression is None else request.roles["time"].text,
        imputed=_count_gaps(sample, gaps) if request.missing == "impute" else None,
        test_strata=request.test_strata,
        repeats=bool(subjects and subjects.repeats),
        changing=subjects.changing if subjects else (),
        unnamed_pieces=bool(n_pieces),
        landmark=request.landmark,
    )
    if timed[UNKNOWN] and not is_masked:
        check_levels(sample, description, set(rows.named("covariate")), request.shares_strata, gaps)
    needed = {name: each for name, each in refills.items() if each is not None}
    dataset = Dataset(sample, description, covariates, places, remarks=rows.remarks, gaps=gaps, refills=needed)
    if subjects is None:
        return dataset
    return replace(dataset, n_repeating=subjects.n_repeating, remarks=(subjects.remark, *rows.remarks))


def _count_gaps(sample: Sample, gaps: Mapping[str, Array]) -> dict[str, float]:
    weight = product(sample.weight, sample.first_rows()) if gaps else None
    return {name: total(null, weight) for name, null in gaps.items()}


def _read(table: Table, request: Request, reduce: bool) -> tuple[Rows, Outcome, Subjects | None]:
    fetched = table.fetch(request.columns(), reduce=reduce and request.reducible)
    rows = without_incomplete(*read_rows(request, fetched), request)
    series, arrays = rows.series, rows.arrays
    status, observed = in_declared_order(series["status"], rows.declared.get("status")), series.get("observed")
    failed, followed = arrays.get("failed"), arrays.get("followed")
    coding = replace(request.coding, in_intervals="after" in arrays and bool(in_interval(rows).any()))
    coding = replace(coding, elsewhere=coding.elsewhere | rows.labels)
    outcome = read_outcome(status, observed, failed, coding, rows.weight, rows.origin, followed)
    if request.is_parametric:
        rows, outcome = with_intervals(rows, outcome, request)
    if "id" in series:
        subjects = join_pieces(rows, outcome, request)
        return subjects.rows, subjects.outcome, subjects
    return rows, outcome, None


def _combinations(rows: Rows, role: str, columns: Sequence[Column]) -> tuple[Array | None, pl.DataFrame]:
    series = {each.name: rows.series[f"{role}:{each.name}"] for each in columns}
    return combine(series, rows.declared_for(role), len(rows))


def _types(rows: Rows, variables: Sequence[Variable]) -> pl.DataFrame:
    columns = {**rows.named("auxiliary"), **rows.named("covariate"), rows.series["time"].name: rows.series["time"]}
    names = {rows.series["time"].name, *(each.name for each in variables if not each.is_factor)}
    types = {name: each.dtype for name, each in columns.items() if name in names}
    return pl.DataFrame(schema={name: each for name, each in types.items() if each.is_integer() or each.is_temporal()})


def _risks(rows: Rows) -> Array:
    risks = np.array([numbers(column, rows.origin) for column in rows.named("risks").values()])
    for values, column in zip(risks, rows.named("risks").values(), strict=True):
        fix = "As a `risk`, it is the probability of the event by that time, from 0 to 1."
        rows.origin.refuse(~((values >= -1e-12) & (values <= 1 + 1e-12)), column, "is not a probability", fix)
    return risks


def _odds(rows: Rows, state: Array) -> Array | None:
    if "unknown_odds" not in rows.series:
        return None
    odds = np.where(state == CENSORED, 1.0, numbers(rows.series["unknown_odds"], rows.origin))
    fix = "`unknown_odds` runs from 0 to infinity, and 1 means missing at random."
    rows.origin.refuse(~(odds >= 0), rows.series["unknown_odds"], "is negative or null", fix)
    return odds


def _known_rho(rows: Rows, state: Array) -> Array | None:
    if "known_rho" not in rows.series:
        return None
    column = rows.series["known_rho"]
    rho = np.where(state == CENSORED, 1.0, numbers(column, rows.origin))
    fix = "As `observed_model`, it is the probability that the outcome is known: above 0 and at most 1."
    rows.origin.refuse(~((rho > 0) & (rho <= 1)), column, "is not a valid probability", fix)
    rows.origin.refuse((rho == 1) & (state == UNKNOWN), column, "is 1, but the outcome is unknown,", fix)
    return rho
