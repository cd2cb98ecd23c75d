"""The variables of the default models, each as a bin or a level for every row.

Bins are set by weighted ranks alone, so order, units and aggregation into weights change nothing.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core import (
    THRESHOLDS,
    Array,
    compact,
    in_threads,
    rank_bins,
    rank_runs,
    segment_index,
    segment_sums,
    standardised,
    systematic_samples,
    tally,
    weighted,
)
from ..conditions import Conditions
from ..models.kernel import NARROW_BINS, narrow_reach

HIGHEST_DEGREE = 8
_BINS_PER_DEVIATION, _DEVIATIONS = 128, 4
_COARSE_BINS_IN_RANK = 32
_COARSE_BINS_PER_DEVIATION = 4  # as well, so that a long tail is not one bin


@dataclass(frozen=True)
class Binned:
    """One variable as a code for each row: its bin if it is continuous, and otherwise its level."""

    codes: Array
    sizes: Array  # the subjects in each bin or level
    values: Array | None = None  # the mean in each bin; None for a factor
    runs: Array | None = None  # the bounds of the bins, if the rows are in their order

    @classmethod
    def of_sorted(cls, values: Array, frequency: Array | None, bins_per_rank: float) -> "Binned":
        runs = rank_runs(values, frequency, bins_per_rank)
        sizes = np.diff(runs).astype(float) if frequency is None else segment_sums(frequency, runs)
        means = segment_sums(weighted(values, frequency), runs) / np.maximum(sizes, 1)
        return cls(segment_index(runs), sizes, means, runs)

    @classmethod
    def of_numbers(cls, values: Array, frequency: Array | None, bins_per_rank: float) -> "Binned":
        codes, sizes = rank_bins(values, frequency, bins_per_rank)
        return cls(codes, sizes, np.bincount(codes, weighted(values, frequency), len(sizes)) / np.maximum(sizes, 1))

    @classmethod
    def of_deviations(cls, values: Array, frequency: Array | None, mean: float, spread: float) -> "Binned":
        """In bins of equal width, which a resample keeps."""
        half, width = _BINS_PER_DEVIATION * _DEVIATIONS, spread / _BINS_PER_DEVIATION
        codes = ((values - mean) / width + half + 0.5).clip(0, 2 * half).astype(np.intp)
        sizes = np.bincount(codes, frequency, 2 * half + 1)
        return cls(codes, sizes.astype(float), mean + np.arange(-half, half + 1) * width)

    @classmethod
    def of_levels(cls, codes: Array, frequency: Array | None) -> "Binned":
        sizes = tally(codes, int(codes.max()) + 1, frequency)
        codes = codes if sizes.all() else compact(codes, len(sizes))[0]
        return cls(codes.astype(np.intp, copy=False), sizes[sizes > 0])

    def with_codes(self, codes: Array) -> "Binned":
        """The same bins for other rows. Their tables are worked out once for both."""
        other = replace(self, codes=codes, runs=None)
        tables = ("varies",) if self.values is None else ("varies", "ranks", "smooth")
        vars(other).update({name: getattr(self, name) for name in tables})
        return other

    def sums(self, values: Array, rows: slice) -> Array:
        """The sums by bin of some values for a block of rows. Adding up runs is three times as fast as scattering."""
        if self.runs is None:
            return np.array([np.bincount(self.codes[rows], each, len(self.sizes)) for each in values])
        return segment_sums(values, self.runs.clip(rows.start, rows.stop) - rows.start)

    @cached_property
    def varies(self) -> bool:
        return bool(np.count_nonzero(self.sizes) > 1)

    @cached_property
    def ranks(self) -> Array:
        """The mid-rank of each bin, between 0 and 1."""
        return (np.cumsum(self.sizes) - self.sizes / 2) / self.sizes.sum()

    @cached_property
    def smooth(self) -> Array:
        """The variable itself, standardised, and then the Legendre polynomials in its rank."""
        assert self.values is not None
        table = legvander(2 * self.ranks - 1, HIGHEST_DEGREE).T.copy()
        table[0] = standardised(self.values, self.sizes)
        return table

    @cached_property
    def contrasts(self) -> Array:
        """Orthonormal contrasts of the levels, under which a ridge treats all levels alike."""
        k, levels = np.arange(1, len(self.sizes))[:, None], np.arange(len(self.sizes))
        return ((levels < k) - k * (levels == k)) / np.sqrt(k * (k + 1))

    def coarse_bins(self, cuts: Iterable[float] = ()) -> Array:
        """The coarse bin of each fine one. None straddles a cut, and a factor keeps its levels."""
        if self.values is None:
            return np.arange(len(self.sizes))
        filled, codes = np.flatnonzero(self.sizes), np.zeros(len(self.sizes), dtype=np.intp)
        place = _COARSE_BINS_IN_RANK * self.ranks[filled] + _COARSE_BINS_PER_DEVIATION * self.smooth[0, filled]
        place = np.floor(place + 1e-7) + np.searchsorted(sorted(cuts), self.values[filled])
        codes[filled] = np.unique(place, return_inverse=True)[1]
        return codes


@dataclass(frozen=True)
class KeptBins:
    """The whole sample's bins of one continuous variable, for its resamples.

    If they were drawn afresh, leaving one row out would move many others between bins, and the jackknife would take
    that jitter for variance.
    """

    binned: Binned  # whose codes are the bins that hold a row
    tops: Array  # the largest value in each of those

    def of(self, values: Array) -> Binned:
        return self.binned.with_codes(self.binned.codes[np.searchsorted(self.tops[:-1], values)])


def keep_bins(conditions: Conditions) -> dict[str, KeptBins]:
    kept = {}
    for name, values in conditions.continuous.items():
        binned = binned_variables(conditions)[name]
        tops, filled = np.full(len(binned.sizes), -np.inf), np.flatnonzero(binned.sizes)
        np.maximum.at(tops, binned.codes, values)
        kept[name] = KeptBins(replace(binned, codes=filled, runs=None), tops[filled])
    return kept


def binned_variables(conditions: Conditions, kept: Mapping[str, KeptBins] | None = None) -> dict[str, Binned]:
    """Every variable in its bins, time first. They are computed once, and cached."""
    if "variables" not in conditions.cache:
        frequency, fineness = conditions.frequency, NARROW_BINS / float(narrow_reach(conditions.size))

        def binned_of(name: str) -> Binned:
            values = conditions.continuous[name]
            if kept and name in kept:
                return kept[name].of(values)
            in_order = name == next(iter(names)) and (values[1:] >= values[:-1]).all()
            return (Binned.of_sorted if in_order else Binned.of_numbers)(values, frequency, fineness)

        names = conditions.continuous
        variables = dict(zip(names, in_threads(binned_of, names, len(conditions)), strict=True))
        for name, codes in zip(conditions.discrete_names, conditions.discrete, strict=True):
            while name in variables:
                name += "'"
            variables[name] = Binned.of_levels(codes, frequency)
        conditions.cache["variables"] = variables
    return conditions.cache["variables"]


def subsample_of(conditions: Conditions, *, second: bool = False) -> tuple[Array, Array] | None:
    """For many subjects, some rows and their copies. The terms are chosen on those, and the fit starts from them.

    The `second` holds twice as many other subjects, on whom a term is confirmed.
    """
    wanted = max(THRESHOLDS.subjects_of_subsample, min(conditions.size, 1e8) / 100, 200 * len(conditions.continuous))
    if conditions.size < 3 * wanted:
        return None
    if "subsamples" not in conditions.cache:
        keys = [*(binned.codes for binned in binned_variables(conditions).values()), conditions.labels]
        conditions.cache["subsamples"] = systematic_samples(keys, conditions.frequency, round(wanted))
    return conditions.cache["subsamples"][second]
