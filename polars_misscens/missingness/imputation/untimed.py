"""Draws for the incomplete rows that have no time, which the chain cannot take.

They count only in π, the probability of a known time. But draws that ignored their other covariates would make π
appear to depend on the imputed one. So each comes from a regression on those and on the outcome.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core import Array, Sample, distinct_rows
from .columns import IncompleteColumn
from .predictors import Predictors
from .rough import draw_roughly
from .subjects import random_weights


class UntimedDraws:
    """The `columns` are those of the chain, which has the sample's rows that have a time."""

    def __init__(
        self,
        sample: Sample,
        columns: Sequence[IncompleteColumn],
        gaps: Mapping[str, Array],
        covariates: Collection[str],
    ) -> None:
        assert sample.has_time is not None
        self.sample, self.timed, untimed = sample, np.flatnonzero(sample.has_time), ~sample.has_time
        self.columns, values = list[IncompleteColumn](), {each.name: each.values for each in sample.variables}
        self.imputed = {each.name: self.timed[each.rows] for each in columns}
        for each in columns:
            donors, own = self.timed[each.donors], values[each.name]
            rows, codes = np.flatnonzero(gaps[each.name] & untimed), np.searchsorted(own[donors[:-1]], own)
            self.columns.append(replace(each, rows=rows, donors=donors, codes=codes))
        self.predictors = Predictors(sample, self.columns, gaps, covariates, sample.frequency)
        kind = distinct_rows([each for each in (sample.outcomes, sample.cause) if each is not None])[0]
        self.outcome = np.vstack([kind == np.arange(kind.max() + 1)[:, None], untimed])

    def draw(self, imputed: Mapping[str, Array], generator: np.random.Generator) -> dict[str, Array]:
        """The codes of their null cells, given those of one imputation."""
        codes, random = {each.name: each.codes for each in self.columns}, random_weights(self.sample, generator)
        for name, own in codes.items():
            own[self.imputed[name]] = imputed[name]
            self.predictors.set(self.predictors.start, name, np.arange(len(own)), own)
        draw_roughly(self.predictors, self.columns, codes, self.outcome, random, generator)
        return {each.name: each.codes[each.rows] for each in self.columns}
