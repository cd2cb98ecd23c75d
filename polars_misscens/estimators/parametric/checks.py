"""A fitted model beside the product-limit estimate, as discrete hazards of each cause at the same times."""

import numpy as np

from ...core import CELLS_AT_ONCE, Array, Completed, RiskSets, blocks, ratio
from ..relative.follow_up import slots_of
from ..relative.net import NetCurve
from .integrals import Distributions

_MOST_ROUNDS, _SETTLED = 2000, 1e-6


def observed_hazards(rows: Completed) -> tuple[Array, Array]:
    """The distinct times, and the product-limit estimate's hazard of each cause at each."""
    if rows.sample.mortality is not None:  # Pohar Perme's, which are negative between deaths
        time = slots_of(rows.sample)
        return time, 1 - NetCurve(1.0, np.arange(len(rows.sample)), rows, time).factor[None]
    risk = RiskSets.of(rows.sample)
    if rows.sample.possible is not None:
        return risk.time, _self_consistent(rows, risk)
    return risk.time, ratio(risk.total(np.atleast_2d(rows.stable_events)), risk.at_risk(rows.risk_weight))


def _self_consistent(rows: Completed, risk: RiskSets) -> Array:
    """Turnbull's estimate: each failure is shared among its times and causes as the hazards so far suggest.

    One time alone cannot show which cause a set hides, so the causes' shares are those of a stretch of times.
    """
    sample = rows.sample
    assert sample.possible is not None
    possible = sample.possible[:, failed := sample.possible.any(axis=0)]
    after, stop = sample.interval_start[failed], risk.slot[failed] + 1
    first, weight = np.minimum(np.searchsorted(risk.time, after, side="right"), stop - 1), rows.risk_weight[failed]
    others = risk.at_risk(rows.risk_weight) - risk.remaining(risk.total(rows.risk_weight * failed))
    mass, hazards = 1.0 * (risk.total(1.0 * sample.possible) > 0), np.zeros(1)
    counts = np.cumsum(risk.total(rows.risk_weight * failed))
    stretch = (counts / counts[-1].clip(1e-300) * (1 - 1e-9) * np.ceil(np.sqrt(counts[-1]) / 2)).astype(np.intp)
    for _ in range(_MOST_ROUNDS):
        pooled = np.array([np.bincount(stretch, each)[stretch] for each in mass])
        mass = mass.sum(axis=0) * ratio(pooled, pooled.sum(axis=0))
        so_far = np.pad(np.cumsum(mass, axis=1), ((0, 0), (1, 0)))
        shares = possible * ratio(weight, ((so_far[:, stop] - so_far[:, first]) * possible).sum(axis=0))
        changes = [np.bincount(first, x, len(risk) + 1) - np.bincount(stop, x, len(risk) + 1) for x in shares]
        events = mass * np.cumsum(changes, axis=1)[:, :-1].clip(0)
        before, hazards = hazards, ratio(events, others + risk.remaining(events.sum(axis=0)))
        mass = hazards * np.append(1, np.cumprod((1 - hazards.sum(axis=0)).clip(1e-12)))[:-1]
        if np.abs(hazards - before).max() < _SETTLED:
            break
    return hazards


def net_hazards(hazards: Array) -> Array:
    """What each cause's would be if it acted alone. Within a long step, causes take failures from one another."""
    total = hazards.sum(axis=0).clip(max=1)
    return 1 - (1 - total) ** ratio(hazards, total)


def expected_hazards(distributions: Distributions, rows: Completed, times: Array) -> Array:
    """The model's probability of each cause between some times, among the rows at risk there.

    So it allows for who enters and who is censored, as the product-limit estimate does.
    """
    sample, x = rows.sample, distributions.log_time(np.append(0, times))
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    after = sample.interval_start
    sums = np.zeros((len(distributions.acting) + 1, len(times)))
    for own in blocks(len(sample), CELLS_AT_ONCE // len(x)):
        cumulative = np.array([each.cumulative for each in distributions.hazards(sample.z[:, own], x)]).clip(max=700)
        total, starts = cumulative.sum(axis=0), np.append(0, times[:-1])
        # Within its interval, a row is at risk with the probability that the model gives.
        ends = np.exp(
            -distributions.cumulative(sample.z[:, own], distributions.log_time(np.c_[after[own], sample.time[own]]))
        )
        present = ratio(np.exp(-total[:, :-1]) - ends[:, 1:], ends[:, :1] - ends[:, 1:]).clip(0, 1)
        present = (
            np.where(starts <= after[own, None], 1.0, present)
            * (entry[own, None] < times)
            * (starts < sample.time[own, None])
        )
        falls = np.diff(cumulative) * ratio(-np.expm1(-np.diff(total)), np.diff(total))
        sums += rows.risk_weight[own] @ (np.concatenate([falls, np.ones((1, *falls.shape[1:]))]) * present)
    return ratio(sums[:-1], sums[-1])
