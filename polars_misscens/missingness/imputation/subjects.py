"""A subject has one value of an imputed column for all its rows. Where each has one row, none of this does anything."""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Sample, example_rows, ratio, run_bounds, run_starts, segment_index, whole


@dataclass(frozen=True)
class Together:
    """Some rows, in the order of their subjects and then of time."""

    rows: Array
    bounds: Array | None

    @classmethod
    def of(cls, sample: Sample, rows: Array) -> "Together":
        if sample.subject is None:
            return cls(rows, None)
        rows = rows[np.lexsort([sample.time[rows], sample.subject[rows]])]
        return cls(rows, run_bounds(run_starts(sample.subject[rows], whole(len(rows)))))

    @property
    def first(self) -> Array:
        """The first row of each subject."""
        return self.rows if self.bounds is None else self.rows[self.bounds[:-1]]

    def to_rows(self, values: Array) -> Array:
        return values if self.bounds is None else values[..., segment_index(self.bounds)]

    def summed(self, values: Array) -> Array:
        return values if self.bounds is None else np.add.reduceat(values, self.bounds[:-1], axis=-1)


def at_last(sample: Sample, values: Array) -> Array:
    """For each row, the values in its subject's last."""
    if sample.subject is None:
        return values
    order = np.argsort(sample.time, kind="stable")
    return values[:, order[example_rows(sample.subject[order], int(sample.subject.max()) + 1)][sample.subject]]


def totals(sample: Sample, values: Array) -> Array:
    """For each row, the sums over its subject's."""
    if sample.subject is None:
        return values
    return np.reshape([np.bincount(sample.subject, each)[sample.subject] for each in values], values.shape)


def over_time(sample: Sample, values: Array) -> Array:
    """For each row, the means over its subject's time at risk."""
    at_risk = sample.time_at_risk
    return ratio(totals(sample, values * at_risk), totals(sample, at_risk[None]))


def random_weights(sample: Sample, generator: np.random.Generator) -> Array:
    """Bayesian bootstrap weights: an exponential for each subject or cluster, times the sampling weight."""
    if (unit := sample.unit) is None:
        random = generator.standard_gamma(sample.frequency)
    elif sample.cluster is not None:
        random = generator.standard_exponential(unit.max() + 1)[unit] * sample.frequency
    else:
        random = generator.standard_gamma(sample.frequency[example_rows(unit, unit.max() + 1)])[unit]
    random += 1e-9
    return random if sample.sampling is None else random * sample.sampling
