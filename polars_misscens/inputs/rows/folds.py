"""The folds of a cross-validation."""

import numpy as np

from ...core import Array, Sample, compact
from ...errors import DataError
from .pieces import Places


def folds_of(sample: Sample, places: Places, n_rows: int, n_folds: int, seed: int) -> Array:
    """The fold of each row of the table, or −1 if it is not in the sample. A cluster or a subject lies in one fold.

    The units are put in the order of their outcomes, and each run of `n_folds` is dealt out at random. A fold with more
    than its share of events would be predicted from too few, and that would take the AUC of noise below 0.5.
    """
    cause = sample.outcomes if sample.cause is None else sample.cause
    order = np.lexsort([sample.frequency, *sample.z.round(9), sample.time, cause, sample.outcomes])
    unit = np.arange(len(sample)) if sample.unit is None else compact(sample.unit)[0]
    rank = np.bincount(unit, np.argsort(order)) / np.bincount(unit)
    if len(rank) < n_folds:
        raise DataError(f"`folds` is {n_folds}, but there are only {len(rank)} subjects or clusters. Lower it.")
    runs = np.tile(np.arange(n_folds), (-(-len(rank) // n_folds), 1))
    of_unit, fold = np.empty(len(rank), dtype=np.intp), np.full(n_rows, -1)
    of_unit[np.argsort(rank, kind="stable")] = np.random.default_rng(seed).permuted(runs, axis=1).ravel()[: len(rank)]
    fold[places.row] = of_unit[unit if places.source is None else unit[places.source]]
    return fold
