"""The features of the working hazards: the formula's columns, and each incomplete continuous covariate's normal score.

The scores let a hazard bend where the formula is not that of its cause of exit.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core import Array, Sample
from ...inputs.covariates.refill import Refill, Refiller
from ...inputs.formula.terms import Context
from .columns import IncompleteColumn
from .fits import scaling


class HazardFeatures:
    def __init__(
        self,
        sample: Sample,
        columns: Sequence[IncompleteColumn],
        codes: Mapping[str, Array],
        refill: Refill,
        context: Context,
    ) -> None:
        self.columns = {each.name: each for each in columns}
        self.refiller = Refiller(refill, self.columns, context)
        self.parts = {name: refill.involving([name]).bare() for name in self.columns}
        self.places, size = {name: part.places for name, part in self.parts.items()}, len(sample.z)
        for name in (each.name for each in columns if each.scores is not None):
            self.places[name], size = np.append(self.places[name], size), size + 1
        self.start = np.vstack([sample.z, np.empty((size - len(sample.z), len(sample)))])
        self.centre, self.scale = np.zeros(size), np.ones(size)
        for name in self.columns:
            self.start[self.places[name]] = self.varied(name, np.arange(len(sample)), codes[name], codes)
        self.centre, self.scale, self.ridge = scaling(self.start, sample.weight)
        self.start = (self.start - self.centre[:, None]) / self.scale[:, None]

    def varied(self, name: str, rows: Array, tried: Array, codes: Mapping[str, Array]) -> Array:
        """The features that depend on one column, had it the `tried` codes in some rows."""
        part, places, column = self.parts[name], self.places[name], self.columns[name]
        used = {each for factor in part.factors for each in factor.columns} - {name}
        others = (each for each in self.columns.values() if each.name in used)
        donors = {each.name: each.donors[codes[each.name][rows]] for each in others} | {name: column.donors[tried]}
        values = self.refiller.matrix(rows, donors, part)
        values = values if column.scores is None else np.vstack([values, column.scores[tried]])
        values -= self.centre[places, None]
        values /= self.scale[places, None]
        return values
