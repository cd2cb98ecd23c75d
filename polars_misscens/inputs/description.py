"""What a result says about its data: names, levels and counts, but no rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from ..core import Array, cross
from .tables.values import levels

UNNAMED = "\0group"  # the column that numbers an expression's groups, whose keys polars does not tell


@dataclass(frozen=True)
class Description:
    time_name: str
    status_name: str
    formula: str | None
    counts: Array  # of outcomes, by state
    n_subjects: float
    n_dropped: float
    n_clusters: int | None
    readings: tuple[tuple[str, str, float], ...]
    may_be_alive: bool
    causes: tuple[str, ...]
    names_event: bool  # false for the incidences of every cause
    groups: pl.DataFrame  # the sorted values of `by`
    strata: pl.DataFrame
    levels: Mapping[str, pl.Series]  # of the sample's factor variables
    tolerance: float  # within which an asked time is one of the data's
    sampling_means: Array | None  # of each segment, before they were rescaled
    types: pl.DataFrame | None = None  # no rows: the types of the integers and times that are held as floats
    dropped_for: tuple[str, ...] = ()  # the columns whose nulls dropped rows
    imputed: Mapping[str, float] | None = None  # the null cells of each covariate, if they were to be imputed
    time_text: str | None = None  # if the time is an expression
    test_strata: tuple[str, ...] = ()  # the columns of `groups` within which the others are compared
    repeats: bool = False  # follow-up goes on after a failure, so no curve is a probability
    changing: tuple[str, ...] = ()  # the covariates and strata that change within a subject
    unnamed_pieces: bool = False  # rows look like pieces of subjects, and there is no `id`
    landmark: float = 0.0  # everyone was still at risk after it

    @property
    def time_label(self) -> str:
        return self.time_text or self.time_name

    def compared(self) -> tuple[Array, Array]:
        """For a test between a curve's groups: the arm and the stratum of each."""
        columns, n = {each.name: levels(each)[0] for each in self.groups}, self.groups.height
        arms = [codes for name, codes in columns.items() if name not in self.test_strata]
        return cross(arms, n)[0], cross([columns[name] for name in self.test_strata], n)[0]

    @property
    def incidences(self) -> tuple[str, ...]:
        """The names of the cumulative incidences: every cause, or else the fit's one event."""
        return self.causes or ("event",)
