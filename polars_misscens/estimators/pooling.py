"""Bring groups that were fitted apart into one sample, for a test between them."""

from dataclasses import replace

from ..core.arrays import Array, segment_index, spread
from ..core.ordering import argsort, snap
from ..core.sample import Sample
from ..inputs.sorting import merge_ties


def pool(sample: Sample, sampling_means: Array | None, kept: Array | None = None) -> tuple[Sample, Array]:
    """The sample, or the groups that are `kept`, with the groups as arms; and the row behind each of its rows."""
    if sample.sampling is not None and sampling_means is not None:
        sample = replace(sample, sampling=sample.sampling * spread(sampling_means, sample.bounds))
    order, time = argsort(sample.time)
    if kept is not None and not kept.all():
        chosen = spread(kept, sample.bounds)[order]
        order, time = order[chosen], time[chosen]
    pooled = replace(replace(sample, arm=segment_index(sample.bounds)).take(order), time=merge_ties(time), pooled=True)
    if pooled.entry is not None and len(pooled):
        pooled = replace(pooled, entry=snap(pooled.entry, None, pooled.time, pooled.bounds))
    return pooled.rescaled(), order
