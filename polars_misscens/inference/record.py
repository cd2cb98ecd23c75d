"""What every result knows about the fit that made it. All but the rows outlasts `remove_data()`."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..inputs.dataset import Description
from ..missingness.plan import Recipe
from .analysis import Analysis, Notes
from .cov_types import Errors


@dataclass(frozen=True)
class Record:
    description: Description
    recipe: Recipe
    errors: Errors
    notes: Notes
    by_group: Array  # the number of subjects in each group and state
    remarks: tuple[str, ...]  # for the summary
    analysis: Analysis | None  # all that holds rows

    @classmethod
    def of(cls, description: Description, analysis: Analysis, remarks: tuple[str, ...]) -> "Record":
        sample, n_groups = analysis.sample, description.groups.height
        if n_groups <= 1:
            by_group = description.counts[None]
        elif sample.arm is None:
            by_group = np.transpose([sample.count(sample.state == state) for state in range(4)])
        else:
            by_group = sample.count_states(sample.arm, n_groups)
        return cls(description, analysis.recipe, analysis.errors, analysis.notes, by_group, remarks, analysis)

    def rows(self) -> Analysis:
        if self.analysis is None:
            raise ValueError("This needs the rows of the data, which `remove_data()` has removed. Fit again.")
        return self.analysis
