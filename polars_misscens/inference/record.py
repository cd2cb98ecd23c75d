"""What every result knows about the fit that made it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ..core.arrays import Array
from ..core.sample import Sample
from ..inputs.covariates import Covariates
from ..inputs.dataset import Description
from ..inputs.formula.terms import Context
from ..inputs.where import fitted_columns
from .analysis import Analysis, Notes, Settings


@dataclass(frozen=True)
class Record:
    description: Description
    settings: Settings
    notes: Notes
    by_group: Array  # the number of subjects in each group and state
    remarks: tuple[str, ...]  # for the summary
    analysis: Analysis | None  # all that holds rows

    @classmethod
    def of(cls, description: Description, analysis: Analysis, remarks: tuple[str, ...]) -> "Record":
        return cls(
            description, analysis.settings, analysis.notes, _by_group(analysis.sample, description), remarks, analysis
        )

    def rows(self) -> Analysis:
        if self.analysis is None:
            raise ValueError("This needs the rows of the data, which `remove_data()` has removed. Fit again.")
        return self.analysis

    def read_profiles(self, covariates: Covariates, data: Any, context: Context) -> tuple[Array, Array, pl.DataFrame]:
        """The design and the stratum of new rows, and the columns of theirs that were used."""
        fitted = None
        if covariates.lacks_memory and self.analysis is not None:
            fitted = fitted_columns(self.analysis.sample, self.description)
        return covariates.read(data, self.description.strata, context, fitted)

    def without_rows(self) -> "Record":
        return replace(self, analysis=None)


def _by_group(sample: Sample, description: Description) -> Array:
    if description.groups.height <= 1:
        return description.counts[None]
    if sample.arm is None:
        return np.transpose([sample.count(sample.state == state) for state in range(4)])
    return sample.count_states(sample.arm, description.groups.height)
