"""The two kinds of parametric fit, and what their standard errors are computed from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core import Array, Completed, Sample, gram, ratio
from ...inference.analysis import Analysis
from ...inference.engine import Fit
from ...inference.sandwich import JointSandwich, Sandwich
from ..cox.causes import check_pairs
from .joint import JointLikelihood
from .likelihood import CompletedLikelihood, scores_of


class CompletedFit(Fit):
    """A fit of each cause to its completed rows. An unknown row is one cause or another, so those are dependent."""

    def __init__(self, analysis: Analysis, parts: Sequence[tuple[CompletedLikelihood, Array, Array]], unit: float):
        """Each of the `parts` is a cause's likelihood, its maximum, and the inverse information there."""
        self.analysis, self.parts, self.value = analysis, parts, np.concatenate([each[1] for each in parts])
        self.llf = sum(own.value(theta) - own.events.sum() * np.log(unit) for own, theta, _ in parts)

    def _scores(self, events: Array, weight: Array) -> list[Array]:
        """Those of each cause's parameters."""
        return [
            own.on_parameters(scores_of(own.hazards(own.predictors(theta)[0]), each, weight))
            for (own, theta, _), each in zip(self.parts, np.atleast_2d(events), strict=True)
        ]

    @cached_property
    def _inverse(self) -> Array:
        from scipy.linalg import block_diag

        return block_diag(*(each[2] for each in self.parts))

    def influence(self, rows: Completed) -> Array:
        scores = self._scores(rows.events, rows.risk_weight)
        return np.vstack([inverse @ each for (*_, inverse), each in zip(self.parts, scores, strict=True)])

    def n_parameters(self) -> float:
        """The effective number."""
        return float(np.trace(np.linalg.solve(self._inverse, self.plugin())))

    def plugin(self) -> Array:
        if (extra := self.analysis.completed.extra) is None:
            return self._inverse
        per_event = self._scores(np.ones(extra.shape), np.zeros(1))
        added = gram(per_event[0], extra) if extra.ndim == 1 else self.analysis.cost().through(np.array(per_event))
        return self._inverse + self._inverse @ added @ self._inverse

    def plugin_holds(self, analysis: Analysis) -> bool:
        return analysis.is_efficient and (analysis.sample.timing is None or len(self.parts) == 1)

    def sandwich(self, analysis: Analysis) -> Sandwich:
        if not analysis.sample.n_causes:
            return super().sandwich(analysis)
        check_pairs(analysis.sample)
        return JointSandwich.of(analysis.linearised)


class JointFit(Fit):
    """A fit by the full likelihood, which completes no row."""

    def __init__(self, sample: Sample, likelihood: JointLikelihood, theta: Array, inverse: Array, unit: float) -> None:
        self.sample, self.likelihood, self.value, self.inverse = sample, likelihood, theta, inverse
        self.llf = likelihood.value(theta) - likelihood.weight[likelihood.exact].sum() * np.log(unit)

    def influence(self, rows: Completed) -> Array:
        return self.inverse @ self.likelihood.on_parameters(self.likelihood.evaluated(self.value)[1])

    def n_parameters(self) -> float:
        """The effective number. A row that stands for others has more than their variance."""
        if (timing := self.sample.timing) is None:
            return len(self.value)
        scores = self.likelihood.on_parameters(self.likelihood.evaluated(self.value)[1])
        return len(self.value) + float(np.sum(self.inverse * gram(scores, ratio(timing - 1, self.likelihood.weight))))

    def plugin(self) -> Array:
        return self.inverse

    def plugin_holds(self, analysis: Analysis) -> bool:
        return analysis.sample.timing is None
