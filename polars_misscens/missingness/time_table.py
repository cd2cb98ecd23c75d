"""The rows with and without a time, counted by level and outcome. A *level* is one arm of one fit.

A row with no time is made up for by the rows of its level and outcome that have one. If there are none, a failure is
made up for by all failures. If there are none of those either, or the row has no outcome, everyone makes up for it.
Those are the three stages of π.
"""

from dataclasses import dataclass

import numpy as np

from ..core import CENSORED, EVENT, OTHER, TIMED, UNKNOWN, Array, Sample, cross, ratio, segment_index, taken

MOST_ARMS = 20  # that have levels of their own
LARGE_LEVEL = 15  # rows with no time. Fewer may by chance have no like row in their level, or with their label
_HARMLESS = 0.25  # times the root of the failures: the rows with no time that need no like row with one
_FAILURES = slice(CENSORED + 2, None)


def without_like(cell: Array, label: Array | None, has_time: Array, weight: Array | None) -> Array:
    """The rows whose label has no time at all in their cell, if they are enough to matter. The label 0 is none."""
    if label is None:
        return np.empty(0, dtype=np.intp)
    kind = cross([cell, label], len(cell))[0]
    many = np.maximum(LARGE_LEVEL, _HARMLESS * np.sqrt(np.bincount(cell, weight)))[cell]
    return np.flatnonzero(
        (np.bincount(kind, has_time)[kind] == 0) & (np.bincount(kind, weight)[kind] >= many) & (label > 0)
    )


@dataclass(frozen=True)
class TimeTable:
    """Its tables are (levels, columns). The first column is for no outcome, and then come the outcomes' codes."""

    level: Array
    column: Array
    has_time: Array
    timed: Array  # in case weights
    lacking: Array
    n_lacking: Array  # in subjects
    n_stranded: Array  # those of them whose label has no time
    failures: Array  # of each fit

    @classmethod
    def of(cls, sample: Sample) -> "TimeTable":
        """It is kept with the sample, which is asked often whether its fits have estimates."""
        if "time_table" not in vars(sample):
            has_arms = sample.arm is not None and sample.arm.max(initial=0) < MOST_ARMS
            level = sample.arm if sample.arm is not None and has_arms else segment_index(sample.fit_bounds)
            cls.by(sample, level).kept_by(sample)
        return vars(sample)["time_table"]

    def kept_by(self, sample: Sample) -> Sample:
        vars(sample)["time_table"] = self
        return sample

    @classmethod
    def by(cls, sample: Sample, level: Array) -> "TimeTable":
        codes, has_time = sample.outcomes.astype(np.intp), np.asarray(sample.untimed == TIMED)
        if sample.cause is not None and sample.part is None:
            codes += 4 * sample.cause.astype(np.intp) * ((codes == EVENT) | (codes == OTHER))
        column, n_fits = np.maximum(codes + 1, 0), len(sample.fit_bounds) - 1
        shape = max(int(level.max()) + 1, n_fits), max(int(column.max()), UNKNOWN + 1) + 1
        cell, size, rows = level.astype(np.intp) * shape[1] + column, shape[0] * shape[1], np.flatnonzero(~has_time)
        subjects, n_lacking = (
            np.bincount(cell, sample.weight, size),
            np.bincount(cell[rows], taken(sample.weight, rows), size),
        )
        timed, lacking = subjects - n_lacking, n_lacking
        if sample.sampling is not None:
            timed, lacking = (
                np.bincount(cell, sample.frequency * sample.sampling * x, size) for x in (has_time, ~has_time)
            )
        failures = subjects.reshape(n_fits, -1, shape[1])[..., _FAILURES].sum(axis=(1, 2))
        rows = without_like(cell, sample.label, has_time, sample.weight)
        tables = timed, lacking, n_lacking, np.bincount(cell[rows], taken(sample.weight, rows), size)
        timed, lacking, n_lacking, n_stranded = (each.reshape(shape) for each in tables)
        return cls(level, column, has_time, timed, lacking, n_lacking, n_stranded, failures)

    def of_rows(self, table: Array) -> Array:
        return table.take(self.level * np.intp(table.shape[1]) + self.column)

    @property
    def told(self) -> Array:
        """The cells that are made up for by their own kind: the censored, or the failures."""
        told = self.timed > 0
        told[:, _FAILURES] = told[:, _FAILURES].any(axis=1, keepdims=True)
        return told

    def weights(self) -> Array:
        """1/π in each cell."""
        everyone = self.timed + self.lacking
        weights, matched = ratio(everyone, self.timed), everyone * (self.timed > 0)
        weights[:, _FAILURES] *= ratio(everyone[:, _FAILURES].sum(axis=1), matched[:, _FAILURES].sum(axis=1))[:, None]
        return weights * ratio(everyone.sum(axis=1), (everyone * self.told).sum(axis=1))[:, None]

    def unmatched(self) -> Array:
        """The subjects with no like row. Any row is like one with no outcome, and any failure like an unknown one."""
        has_like = self.timed > 0
        has_like[:, 0], has_like[:, UNKNOWN + 1] = has_like.any(axis=1), self.told[:, UNKNOWN + 1]
        return np.where(has_like, self.n_stranded, self.n_lacking)

    def untimeable(self) -> Array:
        """The fits that have too many of those, or no time at all."""
        lost, timed = (each.reshape(len(self.failures), -1).sum(axis=1) for each in (self.unmatched(), self.timed))
        return (lost > np.maximum(_HARMLESS * np.sqrt(self.failures), 1)) | (timed == 0)
