"""The infinitesimal jackknife: sums of products of influence values over independent units."""

import numpy as np

from ..core.arrays import Array, segment_index, weighted
from ..core.ordering import cross, example_rows
from ..core.sample import Sample


class Units:
    """The clusters, or else the subjects, of whom a row with a frequency weight holds several."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.cluster = sample, sample.cluster
        self.per_subject = None if sample.weight is None or sample.cluster is not None else 1 / sample.weight

    def partner(self, values: Array) -> Array:
        """What each row's influence is multiplied by in a covariance with `values`: its unit's total."""
        if self.cluster is None:
            return weighted(values, self.per_subject)
        totals = [np.bincount(self.cluster, each)[self.cluster] for each in np.atleast_2d(values)]
        return np.array(totals).reshape(values.shape)

    def covariance(self, values: Array) -> Array:
        return values @ self.partner(values).T


def clusters_by_segment(sample: Sample) -> tuple[Array, bool]:
    """The number of clusters in each segment, and whether any cluster lies in more than one."""
    assert sample.cluster is not None
    segment = segment_index(sample.bounds)
    codes, size = cross([segment, sample.cluster], len(sample))
    return np.bincount(segment[example_rows(codes, size)]), size > len(np.unique(sample.cluster))
