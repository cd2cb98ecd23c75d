"""Missing times, for one group: how likely a time is to be known, and imputation."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...core import (
    CENSORED,
    EVENT,
    MAX_DISCRETE,
    OTHER,
    TIMED,
    UNKNOWN,
    Array,
    Completed,
    Sample,
    Variable,
    check_room,
    outcome_codes,
    ratio,
    taken,
    total,
    weighted,
    whole,
)
from ...errors import DataError, plural
from ..time_table import without_like
from ..timing import with_timing
from .columns import IncompleteColumn, draw_from_predictors
from .fits import RIDGE
from .predictors import ROWS_PER_CURVE, features_of
from .unlearnt import at_ends

TimeImputation = Literal["mean", "resample", "hot_deck"]
Mechanism = Literal["auto", "mcar", "mar"]

_MOST_CELLS = 200_000_000  # of the predictors of a time, in 8 GB


def mechanism_of(sample: Sample, asked: str) -> str:
    """`mar` needs the status of some rows that lack a time; without any, only `mcar` can be estimated."""
    timeless = sample.time == np.inf
    told = bool((timeless & (sample.state != UNKNOWN)).any())
    if asked == "mar" and timeless.any() and not told:
        raise DataError(
            '`mechanism="mar"` needs the status of rows whose time is missing, and none has one. Use "mcar".'
        )
    return asked if asked != "auto" else "mar" if told else "mcar"


def availability(sample: Sample, timed: Completed, mechanism: str, floor: float) -> tuple[float, float]:
    """The probability that the time is known, for a non-event and for an event.

    A row that lacks both time and status is split as the rows that lack only the time are.
    """
    timeless, weight = sample.time == np.inf, sample.case_weight
    if mechanism == "mcar":
        share = total(~timeless, weight) / total(np.ones(len(sample), dtype=bool), weight)
        return share, share
    _, event, other, unknown = np.bincount(sample.state[timeless], taken(weight, timeless), 4)
    events, everyone = float(timed.events.sum()), float(timed.risk_weight.sum())
    if event + other:
        event += unknown * event / (event + other)
    elif unknown:
        event += unknown * np.clip(events / max(total(timed.sample.state > CENSORED, timed.risk), 1e-300), 0, 1)
    lacking = (total(timeless, weight) - event, event)
    pairs = zip((everyone - events, events), lacking, strict=True)
    shares = [max(floor, known / (1 + known + lost)) if lost > 1e-9 else 1.0 for known, lost in pairs]
    return shares[0], shares[1]


def _kinds(sample: Sample) -> tuple[Array, Array]:
    """Each row as an event, a non-event or unknown; and a code for its state and label, which tell more."""
    coarse = np.where(sample.state == OTHER, CENSORED, sample.state)
    kind = outcome_codes(sample.state, sample.label)
    if len(rows := without_like(coarse, (kind + 1) * (coarse != UNKNOWN), sample.time < np.inf, sample.weight)):
        raise DataError(
            f"{sample.time_name!r} is null for {plural(sample.frequency[rows].sum(), 'row')}, and no row with the same "
            "status has a time, so nothing shows when they ended. Fill in their times, or filter them out."
        )
    return coarse, kind


def by_kind(sample: Sample, timed: Completed) -> Completed:
    """The rows that have a time, reweighted so that each kind of event or non-event has its share in all the rows.

    With auxiliary variables the weights are 1/π, as for the other estimators. Either way each state keeps its total.
    """
    (coarse, kind), has_time, weight = _kinds(sample), sample.time < np.inf, sample.case_weight
    known = weighted(1.0 * has_time, weight)
    if sample.variables:
        untimed, state = np.where(has_time, TIMED, sample.outcomes), np.where(has_time, sample.state, np.int8(CENSORED))
        factor = weighted(np.ones(len(sample)), with_timing(replace(sample, untimed=untimed, state=state), None).timing)
    else:
        factor = ratio(np.bincount(kind, weight), np.bincount(kind, known))[kind]
    factor *= ratio(np.bincount(coarse, known), np.bincount(coarse, known * factor))[coarse]
    return replace(timed, events=timed.events * factor[has_time], risk=timed.risk_weight * factor[has_time])


def draw_donors(sample: Sample, needy: Array, how: str, generator: np.random.Generator) -> tuple[Array, Array]:
    """For each of the `needy` rows, the row that gives it a time (−1 for the mean), and that for its status."""
    # Equal times are put in order of state, so that the draws do not depend on the order of the table.
    timed = np.flatnonzero(sample.time < np.inf)
    kinds = _kinds(sample)[1] if how == "hot_deck" else sample.state
    if (np.diff(sample.time[timed]) == 0).any():
        timed = timed[np.lexsort([each[timed] for each in (*_auxiliaries(sample), kinds, sample.time)])]
    weight, states = weighted(np.ones(len(sample)), sample.case_weight), sample.state[timed]
    time_from, status_from = np.full(len(needy), -1), needy.copy()
    for kind in np.unique(kinds[needy]):
        takers = np.flatnonzero(kinds[needy] == kind)
        state = sample.state[needy[takers[0]]]
        if how == "hot_deck" and state == UNKNOWN:
            raise DataError(
                f"`hot_deck` draws from rows of the same status, but the status is missing with the time in "
                f'{plural(len(takers), "row")}. Use `impute="resample"`.'
            )
        if how == "hot_deck":
            pool = timed[kinds[timed] == kind]
            pool = pool if len(pool) else timed[states == state]
            pool = pool if len(pool) or state == EVENT else timed[(states != EVENT) & (states != UNKNOWN)]
        elif state == UNKNOWN:  # such a row failed, as far as the data say who did
            pool = timed[(states > CENSORED) & ((states != UNKNOWN) | (how == "resample"))]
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
        status_from[takers] = donors if state == UNKNOWN else needy[takers]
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
    own = (*_auxiliaries(sample), sample.frequency, sample.label, sample.state, sample.time)
    keys = [each for each in own if each is not None]
    drawn, order = np.empty(len(sample)), np.lexsort(keys)
    drawn[order] = generator.gamma(sample.frequency[order])
    return draw_donors(replace(sample, weight=drawn), needy, how, generator)


def mean_time(sample: Sample) -> float:
    timed = sample.time < np.inf
    return float(np.average(sample.time[timed], weights=taken(sample.case_weight, timed)))


def imputed(sample: Sample, how: str, generator: np.random.Generator, whole_numbers: bool) -> Sample:
    """The sample with every time filled in. Each copy of a weighted row draws for itself."""
    needy = np.flatnonzero(sample.time == np.inf)
    if len(needy) == 0:
        return sample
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
    return replace(rows, time=time[order], state=outcome.state, part=outcome.part, weight=taken(weight, order))
