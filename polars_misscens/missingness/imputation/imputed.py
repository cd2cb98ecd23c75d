"""The imputations of a sample. They hold a few bytes for each null cell, and no copy of the table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core import Array, Sample, Variable
from ...inputs.covariates.refill import Refill, Refiller
from ...inputs.formula.terms import Context


@dataclass(frozen=True)
class Draws:
    """The imputed values of one column."""

    rows: Array  # in which it is null
    donors: Array  # a row for each of its known values
    drawn: Array  # which of those, (imputations, rows)


@dataclass(frozen=True)
class Imputed:
    columns: Mapping[str, Draws]
    refills: Mapping[str, Refill]  # by the name of the sample's design

    def suits(self, sample: Sample, count: int) -> bool:
        """Whether the imputations match a sample, as those of a damaged file may not."""
        n, names, arrays = len(sample), {each.name for each in sample.variables}, sample.row_arrays()
        draws = (
            name in names
            and len(x.drawn) == count
            and x.drawn.max() < len(x.donors)
            and max(x.rows.max(), x.donors.max()) < n
            for name, x in self.columns.items()
        )
        refills = (
            name in arrays and all(len(x.columns.get(column, ())) == n for each in x.factors for column in each.columns)
            for name, x in self.refills.items()
        )
        return all(draws) and all(refills)

    def completer(self, sample: Sample, context: Context, centre: Array, scale: Array) -> Callable[[int], Sample]:
        """A function that gives the sample as one imputation completes it. Its `design` has this centre and scale."""
        refillers = {name: Refiller(each, self.columns, context) for name, each in self.refills.items()}
        rows = np.unique(np.concatenate([each.rows for each in self.columns.values()]))

        def completed(index: int) -> Sample:
            donors = {name: np.arange(len(sample)) for name in self.columns}
            for name, each in self.columns.items():
                donors[name][each.rows] = each.donors[each.drawn[index]]
            designs = {}
            for name, refiller in refillers.items():
                places, values = refiller.refill.places, refiller.matrix(rows, {k: v[rows] for k, v in donors.items()})
                if name == "design":
                    values = (values - centre[places, None]) / scale[places, None]
                designs[name] = getattr(sample, name).copy()
                designs[name][np.ix_(places, rows)] = values
            variables = (
                Variable(v.name, v.values[donors[v.name]]) if v.name in donors else v for v in sample.variables
            )
            return replace(sample, variables=tuple(variables), **designs)

        return completed
