"""Impute the missing times of one group. While donors are drawn, such a time is infinite."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...core import (
    CENSORED,
    EVENT,
    MAX_DISCRETE,
    OTHER,
    SILENT,
    UNKNOWN,
    Array,
    Sample,
    Variable,
    check_room,
    outcome_codes,
    taken,
    weighted,
    whole,
)
from ...errors import DataError, plural
from ..time_table import without_like
from .columns import IncompleteColumn, draw_from_predictors
from .fits import RIDGE
from .predictors import ROWS_PER_CURVE, features_of
from .unlearnt import at_ends

TimeImputation = Literal["mean", "resample", "hot_deck"]

_MOST_CELLS = 200_000_000  # of the predictors of a time, in 8 GB


def with_infinite_times(sample: Sample) -> tuple[Sample, Array]:
    """The group with the rows that were set aside put last, with their own outcomes; and the order of its rows."""
    has_time = np.ones(len(sample), dtype=bool) if sample.has_time is None else sample.has_time
    part = sample.part if sample.part is None else (sample.outcomes.clip(0) // 4 - 1).astype(sample.part.dtype)
    own = replace(sample.as_recorded(), time=np.where(has_time, sample.time, np.inf), part=part, timing=None)
    return own.take(order := np.argsort(~has_time, kind="stable")), order


def _kinds(sample: Sample) -> Array:
    """A code for each row's state, label and set of causes. A kind that is common and never has a time is refused."""
    coarse = np.where(sample.state == OTHER, CENSORED, sample.state)
    kind = outcome_codes(sample.state, sample.label)
    if len(rows := without_like(coarse, (kind + 1) * (coarse != UNKNOWN), sample.time < np.inf, sample.weight)):
        raise DataError(
            f"{sample.time_name!r} is null for {plural(sample.frequency[rows].sum(), 'row')}, and no row with the same "
            "status has a time, so nothing shows when they ended. Fill in their times, or filter them out."
        )
    return kind if sample.part is None else kind + (kind.max() + 1) * (sample.part.astype(np.intp) + 1)


def draw_donors(sample: Sample, needy: Array, how: str, generator: np.random.Generator) -> tuple[Array, Array]:
    """For each of the `needy` rows, the row that gives it a time (−1 for the mean), and that for its status."""
    # Equal times are put in order of state, so that the draws do not depend on the order of the table.
    timed = np.flatnonzero(sample.time < np.inf)
    kinds = np.where(sample.outcomes == SILENT, SILENT, _kinds(sample) if how == "hot_deck" else sample.state)
    if (np.diff(sample.time[timed]) == 0).any():
        timed = timed[np.lexsort([each[timed] for each in (*_auxiliaries(sample), kinds, sample.time)])]
    weight, states = weighted(np.ones(len(sample)), sample.case_weight), sample.state[timed]
    time_from, status_from = np.full(len(needy), -1), needy.copy()
    for kind in np.unique(kinds[needy]):
        takers = np.flatnonzero(kinds[needy] == kind)
        state = sample.state[needy[takers[0]]]
        if how == "hot_deck" and state == UNKNOWN and not (kinds[timed] == kind).any():
            is_alike = not sample.variables and (sample.state[needy] == UNKNOWN).all()
            raise DataError(
                f"`hot_deck` draws from rows of the same status, but the status is missing with the time in "
                f"{plural(len(takers), 'row')}. Leave the times null, which every estimator allows for"
                + (', or use `impute="resample"`.' if is_alike else ".")
            )
        if how != "hot_deck" and sample.part is not None and sample.part[needy[takers]].max() >= len(sample.parts):
            raise DataError('Some rows with no time have a set of causes, which only `impute="hot_deck"` can keep.')
        if how == "hot_deck":
            pool = timed[kinds[timed] == kind]
            pool = pool if len(pool) else timed[states == state]
            pool = pool if len(pool) or state == EVENT else timed[(states != EVENT) & (states != UNKNOWN)]
        elif state == UNKNOWN:  # unless it is silent, such a row failed
            pool = timed[((states > CENSORED) | (kind == SILENT)) & ((states != UNKNOWN) | (how == "resample"))]
        elif how == "resample":
            pool = timed
        else:
            continue
        if len(pool) == 0:
            rows = plural(len(takers), "row")
            raise DataError(f"No row with a known time can serve as donor for {rows} with that status.")
        if sample.variables and how == "hot_deck" and np.ptp(sample.time[pool]):
            takers = takers[np.lexsort([each[needy[takers]] for each in _auxiliaries(sample)])]
            donors = _like_donors(sample, pool, needy[takers], weight[pool], generator)
        else:
            cumulative = np.cumsum(weight[pool])
            donors = pool[np.searchsorted(cumulative, generator.random(len(takers)) * cumulative[-1])]
        time_from[takers] = -1 if how == "mean" else donors
        status_from[takers] = donors if state == UNKNOWN and how != "hot_deck" else needy[takers]
    return time_from, status_from


def _auxiliaries(sample: Sample) -> list[Array]:
    return [each.values for each in sample.variables]


def _like_donors(sample: Sample, pool: Array, takers: Array, weight: Array, generator: np.random.Generator) -> Array:
    """For each of the `takers`, a row of the `pool` with a time that its auxiliary variables make likely."""
    rows, weight = np.append(pool, takers), np.append(weight, np.zeros(len(takers)))
    width = sum(each.values.max() + 1 if each.is_factor else MAX_DISCRETE for each in sample.variables)
    check_room(width * len(rows), _MOST_CELLS, f"{len(rows):,} rows to match", "Give `auxiliary` fewer levels.")
    variables = (replace(each, values=each.values[rows]) for each in sample.variables)
    curved, gaps, ones = len(pool) > ROWS_PER_CURVE * width, {"": sample.time[rows] == np.inf}, np.ones(len(rows))
    parts = (features_of(x, None, None, curved=curved, extrapolated=bool(at_ends(x, gaps, ones))) for x in variables)
    predictors = np.vstack([ones, *parts])
    column = IncompleteColumn.of(Variable("", sample.time[rows]), gaps[""], weight)
    ridge = np.append(1e-6, np.full(len(predictors) - 1, RIDGE))
    codes = draw_from_predictors(column, column.codes, column.rows, predictors, ridge, weight, generator)
    return rows[column.donors[codes]]


def draw_properly(sample: Sample, needy: Array, how: str, seed: int) -> tuple[Array, Array]:
    """As `draw_donors`, from a Bayesian bootstrap of the donors, so that Rubin's rules hold over seeds.

    The group's own counts join the seed. Groups then draw apart, and each as it would alone.
    """
    generator = np.random.default_rng([seed, *np.bincount(sample.state + 4 * (sample.time == np.inf)).tolist()])
    own = (*_auxiliaries(sample), sample.frequency, sample.untimed, sample.label, sample.state, sample.time)
    keys = [each for each in own if each is not None]
    drawn, order = np.empty(len(sample)), np.lexsort(keys)
    drawn[order] = generator.gamma(sample.frequency[order])
    return draw_donors(replace(sample, weight=drawn), needy, how, generator)


def mean_time(sample: Sample) -> float:
    timed = sample.time < np.inf
    return float(np.average(sample.time[timed], weights=taken(sample.case_weight, timed)))


def imputed(sample: Sample, how: str, generator: np.random.Generator, whole_numbers: bool) -> Sample:
    """The sample with every time filled in. Each copy of a weighted row draws for itself."""
    if sample.has_time is None or sample.has_time.all():
        return sample
    sample = with_infinite_times(sample)[0]
    needy = np.flatnonzero(sample.time == np.inf)
    needy = np.repeat(needy, sample.frequency[needy].astype(np.intp))
    time_from, status_from = draw_donors(sample, needy, how, generator)
    n_timed, mean = int((sample.time < np.inf).sum()), mean_time(sample)
    drawn = np.where(time_from < 0, round(mean) if whole_numbers else mean, sample.time[time_from])
    time = np.append(sample.time[:n_timed], drawn)
    told = np.append(np.arange(n_timed), status_from)
    weight = None if sample.weight is None else np.append(sample.weight[:n_timed], np.ones(len(needy)))
    order = np.argsort(time, kind="stable")
    rows = sample.take(np.append(np.arange(n_timed), needy)[order], whole(len(order)))
    outcome = sample.take(told[order])
    return replace(
        rows, time=time[order], state=outcome.state, part=outcome.part, weight=taken(weight, order), untimed=None
    )
