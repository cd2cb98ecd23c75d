"""The sieve of van der Laan and McKeague (1998).

It is `ipw` with a partition for ρ, except in an interval that has no known outcome. There each row's mass moves to
a stand-in at the midpoint, and is split by the overall share of events.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core import CENSORED, EVENT, UNKNOWN, Completed, Sample, compact, snap
from ...core.arrays import Array, bounds_from, ratio, segment_index, segments, weighted
from ..conditions import conditions_of
from ..models.local import interval_of
from ..models.named import Partition
from ..plan import Plan, Plans, Recipe, make_plan
from ..probabilities import uninformed


@dataclass(frozen=True)
class Sieve:
    """The completion, and how a subject's weight acts on it besides through the subject's own row."""

    completed: Completed
    source: Array  # the sample's row behind each row; stand-ins repeat theirs
    stand_in: Array
    interval: Array
    on_interval: Array  # the relative change in the mass of its whole interval
    on_share: Array  # the change in the overall share of events

    def padded(self, completed: Completed) -> Completed:
        """Another completion of the sample, on these rows."""
        events, risk = (each[self.source] * ~self.stand_in for each in (completed.events, completed.risk_weight))
        return Completed(self.completed.sample, events, risk, None, events, events)


def sieve(plain: Completed, recipe: Recipe, plans: Plans | None) -> Sieve:
    """The sieve's completion, from the rows as `ipw` completes them."""
    sample, terms = plain.sample, np.zeros((5, len(plain.sample)))
    terms[1] = np.nan
    for index, (rows, lost) in enumerate(zip(segments(sample.bounds), uninformed(sample), strict=True)):
        if not lost and (sample.state[rows] == UNKNOWN).any():
            group = sample.take(rows)
            plan = plans[index] if plans else None
            terms[:, rows] = _terms(group, plan if isinstance(plan, Plan) else make_plan(group, recipe)[0])
    interval, midpoint, share, on_interval, on_share = terms

    source = np.append(np.arange(len(sample)), np.flatnonzero(~np.isnan(midpoint)))
    time, segment = np.append(sample.time, midpoint[source[len(sample) :]]), segment_index(sample.bounds)[source]
    order = np.lexsort([time, segment])
    source, stand_in = source[order], order >= len(sample)
    moved = sample.take(source, bounds_from(np.bincount(segment)))
    moved = replace(moved, time=time[order], state=moved.state * ~stand_in)
    weight = weighted(np.ones(len(moved)), moved.case_weight)
    events = np.where(stand_in, share[source] * weight, plain.events[source])
    risk = np.where(stand_in, weight, plain.risk_weight[source])
    completed = Completed(moved, events, risk, None, events, events, counted=weighted(~stand_in, moved.has_time))
    return Sieve(completed, source, stand_in, interval[source].astype(np.intp), on_interval[source], on_share[source])


def _terms(sample: Sample, plan: Plan) -> list[Array]:
    """For one group: each row's interval, its stand-in's time or NaN, the share of events, and the two effects."""
    assert isinstance(plan.observed_model, Partition)
    conditions = conditions_of(sample, sample.variables, plan.discrete)
    ends = plan.ends[plan.observed_model]
    step = interval_of(sample.time, ends)
    codes = np.zeros(len(sample), dtype=np.intp)
    codes[conditions.rows] = 1 + conditions.cell * len(ends) + step[conditions.rows]
    interval, _ = compact(codes)

    failed, event = sample.state != CENSORED, sample.state == EVENT
    known = failed & (sample.state != UNKNOWN)
    subject = weighted(np.ones(len(sample)), sample.uneven)
    weight = weighted(subject, sample.weight)
    mass, known_mass, moment = (np.bincount(interval, weight * each)[interval] for each in (failed, known, sample.time))
    share = weight @ event / (weight @ known)
    on_interval = subject * ratio((known_mass > 0) - known * ratio(mass, known_mass), mass)
    on_share = subject * known * (event - share) / (weight @ known)

    midpoint = np.where(step == len(ends) - 1, ratio(moment, mass), np.append((ends[:-1] + ends[1:]) / 2, 0)[step])
    midpoint = snap(midpoint, None, sample.time, sample.bounds)
    if sample.entry is not None:  # no subject can leave before it has entered
        midpoint = np.where(midpoint > sample.entry, midpoint, sample.time)
    midpoint[~failed | (known_mass > 0)] = np.nan
    return [interval, midpoint, np.full(len(sample), share), on_interval, on_share]
