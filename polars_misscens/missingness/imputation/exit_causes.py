"""The cause by which each row exits: a cause of failure, censoring, or a change in a covariate.

A change, such as the start of a treatment, may come sooner with some values of an incomplete covariate, and so tells of
them. So may dropping out. An exit that is not modelled is therefore divided into its commonest label and the rest,
unless unknown causes may be of it. The chain draws those.
"""

import numpy as np

from ...core import CENSORED, EVENT, OTHER, UNKNOWN, Array, Sample, mid_ranks
from .fits import LIGHT_RIDGE, RIDGE, WorkingFit, choose

_NEVER = -1e9  # a log weight


class ExitCauses:
    def __init__(self, sample: Sample) -> None:
        self.n_causes = sample.n_causes or 2
        cause = 1 * (sample.state != EVENT) if sample.cause is None else sample.cause
        self.given = np.where(sample.state == CENSORED, self.n_causes, cause)
        is_drawn = sample.n_causes or (sample.state == UNKNOWN).any()
        for state in () if sample.label is None else (CENSORED,) if is_drawn else (CENSORED, OTHER):
            if (labels := sample.label * (sample.state == state)).any():
                usual = np.bincount(labels, sample.frequency)[1:].argmax() + 1
                self.given[(labels > 0) & (labels != usual)] = self.n_causes + 2 + state
        if sample.continues is not None:
            self.given[sample.continues] = self.n_causes + 1
        self.failed = np.flatnonzero(sample.state != CENSORED)
        self.learnt = sample.state[self.failed] != UNKNOWN
        self.unknown = np.flatnonzero(~self.learnt)  # among the failures
        self.seen = np.unique(self.given[sample.state != UNKNOWN]).tolist()
        self.barred = np.full((self.n_causes, len(self.unknown)), _NEVER)
        self.barred[[each for each in self.seen if each < self.n_causes]] = 0.0
        if sample.part is not None:  # a cause that is known in part is drawn within its set, and then learnt from
            in_class = sample.part[self.failed[self.unknown]] - len(sample.parts)
            allowed = np.zeros((self.n_causes, len(sample.classes)), dtype=bool)
            allowed[tuple(np.transpose(sample.parts))] = True
            self.barred[:, in_class >= 0] += _NEVER * ~allowed[:, in_class[in_class >= 0]]
            self.learnt[self.unknown[in_class >= 0]] = True
        rank = 2 * mid_ranks(sample.time, sample.weight) / sample.frequency.sum() - 1
        degree = 3 if sample.frequency[self.failed].sum() < 1500 else 5
        self.clock = np.polynomial.legendre.legvander(rank, degree).T.copy()

    def at_random(self, generator: np.random.Generator) -> Array:
        causes = self.given.copy()
        causes[self.failed[self.unknown]] = choose(self.barred.copy(), generator)
        return causes

    def redraw(
        self,
        causes: Array,
        features: Array,
        ridge: Array,
        others: Array,
        random: Array,
        fit: WorkingFit,
        generator: np.random.Generator,
    ) -> None:
        """Draw the unknown causes from a multinomial regression on time, the hazards' features and some others."""
        columns = np.vstack([each.take(self.failed, axis=1) for each in (self.clock, features, others)])
        ridge = np.concatenate([[LIGHT_RIDGE], np.full(len(self.clock) - 1, RIDGE), ridge, np.full(len(others), RIDGE)])
        weight = random[self.failed] * self.learnt
        log_odds = fit.log_odds(columns, ridge, causes[self.failed], self.n_causes, weight, self.unknown)
        causes[self.failed[self.unknown]] = choose(log_odds + self.barred, generator)

    def features(self, causes: Array) -> Array:
        """The outcome, as the tilt of the auxiliaries allows for it."""
        return np.vstack(
            [causes == np.arange(self.n_causes)[:, None], self.clock[1:3], (causes < self.n_causes) * self.clock[1:3]]
        )
