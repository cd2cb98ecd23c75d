"""A regression's coefficients as they are reported, with their tests: of one fit, or pooled by Rubin's rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core import EVENT, Array
from ..inference.clusters import wald_test
from ..inference.intervals import ChiSquare, fewest_df
from ..inference.rubin import Combined, wald
from .model import FittedModel
from .regression import FittedRegression


@dataclass(frozen=True)
class Coefficients:
    """Those of the standardised covariates. Divided by `scale`, they are in the user's units."""

    value: Array
    covariance: Array
    scale: Array
    cluster_df: Array | None  # of each, if the clusters are few

    def combined(self, contrasts: Array | None = None) -> Combined | None:
        """What Rubin's rules give for each coefficient or contrast, if there were imputations."""
        return None

    def added_variance(self) -> float:
        """Rubin's r: the mean share by which imputation raises the variances."""
        return 0.0

    def df(self, contrasts: Array | None = None) -> Array | None:
        """The degrees of freedom of t for each coefficient or contrast; None for the normal distribution."""
        combined = self.combined(contrasts)
        return fewest_df(None if combined is None else combined.df, self._cluster_df(contrasts))

    def _cluster_df(self, contrasts: Array | None) -> Array | None:
        """A contrast has the fewest of its coefficients'."""
        if contrasts is None or (df := self.cluster_df) is None:
            return self.cluster_df
        return np.where(np.atleast_2d(contrasts) != 0, df, df.max()).min(axis=1)

    def test(self, contrasts: Array, constants: Array | float = 0.0) -> ChiSquare:
        """The Wald test that some contrasts equal the constants."""
        test = ChiSquare.of(contrasts @ self.value - constants, contrasts @ self.covariance @ contrasts.T)
        return test if (df := self._cluster_df(contrasts)) is None else wald_test(test, float(df.min()))


@dataclass(frozen=True)
class _PooledCoefficients(Coefficients):
    values: Array  # (imputations, coefficients)
    within: Array  # the mean covariance within an imputation
    complete_df: float = math.inf

    @classmethod
    def of(cls, parts: Sequence[Coefficients], n_events: float) -> "_PooledCoefficients":
        """On the first one's scale. A complete table has as many degrees of freedom as events less coefficients."""
        scale, m = parts[0].scale, len(parts)
        values = np.array([each.value * (scale / each.scale) for each in parts])
        within = np.mean([each.covariance * np.outer(scale / each.scale, scale / each.scale) for each in parts], axis=0)
        deviations = values - values.mean(axis=0)
        total = within + (1 + 1 / m) / (m - 1) * deviations.T @ deviations
        return cls(
            values.mean(axis=0), total, scale, parts[0].cluster_df, values, within, max(n_events - len(scale), 1.0)
        )

    def combined(self, contrasts: Array | None = None) -> Combined:
        rows = np.eye(len(self.value)) if contrasts is None else contrasts
        within = (rows @ self.within * rows).sum(axis=1).clip(0)
        return Combined.of(((each, within) for each in self.values @ rows.T), self.complete_df)

    def added_variance(self) -> float:
        return float(np.mean(np.diag(np.linalg.pinv(self.within, hermitian=True) @ (self.covariance - self.within))))

    def test(self, contrasts: Array, constants: Array | float = 0.0) -> ChiSquare:
        test = wald(self.values @ contrasts.T - constants, contrasts @ self.within @ contrasts.T, self.complete_df)
        if (df := self._cluster_df(contrasts)) is None or df.min() > test.df_denom:
            return test
        return wald_test(test, float(df.min()))


def coefficients(
    model: FittedModel[FittedRegression], transform: Callable[[Coefficients], Coefficients] = lambda each: each
) -> Coefficients:
    """The parameters that are shown, or a `transform` of them, which is made before any pooling."""

    def read(fit: FittedRegression) -> Coefficients:
        value, covariance, scale = fit.model.reported(fit.coefficients, len(fit.causes) or 1)
        if (correction := fit.record.correction) is None:
            return transform(Coefficients(value, covariance, scale, None))
        columns = np.resize(fit.model.columns + 1, len(value))
        factor = np.sqrt(np.append(1, correction.term_factor)[columns]) ** (not fit.record.cov.leaves_out)
        return transform(
            Coefficients(value, covariance * np.outer(factor, factor), scale, correction.with_intercept[columns])
        )

    n_events = float(model.record.description.counts[EVENT])
    return model.estimate(read, lambda parts: _PooledCoefficients.of(list(parts), n_events))
