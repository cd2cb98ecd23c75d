"""ρ and m where the weights depend on the outcome, as in a case-cohort study, or where one cause is dated less often.

Two things then need care. A heavy row pulls the fit in its own window further than a light one does. That biases the
estimates towards the light outcome, by a share of a standard error that does not fall with n. And v takes each row's
own weight for that of the known rows like it, which an unknown row does not share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array, Sample, ratio, segment_sums, spread, taken, weighted, whole
from .conditions import Conditions
from .models.local import LocalShares

_EVEN = 1.05  # the largest weight over the least, below which neither matters
_ROUGHNESS = 16 / 21  # ∫K² / ∫K of the biweight


@dataclass(frozen=True)
class Uneven:
    """Its methods take m, of shape (classes, rows), and ρ. For `inflation`, the last classes alone will do."""

    conditions: Conditions
    weight: Array  # of one subject in each row; or 1, throughout a fit where they are about even
    bounds: Array  # of the fits

    @classmethod
    def of(cls, sample: Sample, conditions: Conditions) -> "Uneven | None":
        if (weight := taken(sample.uneven, conditions.rows)) is None:
            return None
        bounds = whole(len(weight)) if conditions.separate is None else np.unique(conditions.separate)
        largest, least = (each.reduceat(weight, bounds[:-1]) for each in (np.maximum, np.minimum))
        if not (matters := largest > _EVEN * least).any():
            return None
        return cls(conditions, np.where(spread(matters, bounds), weight, 1.0), bounds)

    @cached_property
    def _known(self) -> Array:
        """The whole weight of each known row."""
        return weighted(self.conditions.known_labels == 1, self.conditions.weight)

    def _residuals(self, m: Array) -> Array:
        return (self.conditions.labels == np.arange(self.conditions.n_classes)[-len(m) :, None]) - m

    def _sums(self, values: Array) -> Array:
        """The sum over each fit, for each of its rows; or once, if there is one fit."""
        sums = segment_sums(values, self.bounds)
        return sums if len(self.bounds) == 2 else spread(sums, self.bounds)

    def _mean(self, values: Array, weights: Array) -> Array:
        return ratio(self._sums(values * weights), self._sums(weights))

    def _excess(self, m: Array) -> Array:
        """By how much each class is heavier than the others in like rows, from a regression on the residuals."""
        known = self._known
        apart, share = self.weight - self._mean(self.weight, known), self._mean(m, known)
        unexplained = ratio(self._mean((m * (1 - m)).sum(axis=0), known), (share * (1 - share)).sum(axis=0))
        return ratio(self._mean(apart * self._residuals(m), known), share * unexplained)

    def unbiased(self, m: Array, rho: Array, windows: LocalShares, n_columns: int) -> tuple[Array, Array]:
        """m and ρ, after a local mean in the `windows`, or after a correction in them to a model of some columns.

        A local mean is off by ∫K²/∫K times the excess weight over the window's. Where a row's residual is weighted by a
        ρ that it has helped to fit, as in that correction and in `aipw`, the factor is 2 less that.
        """
        known, excess = self._known, self._excess(m)
        local = ratio(np.ones(1), windows.of_rows(windows.smooth(windows.counts(1 * (known == 0), 1, known)))[0])
        leverage = (2 - _ROUGHNESS) * local + ratio(np.full(1, n_columns), self._sums(known))
        event = m * np.exp((excess * (leverage if n_columns else _ROUGHNESS * local)).clip(-1, 1))
        own = (excess * self._residuals(m)).sum(axis=0) * (known > 0)
        return ratio(event, event.sum(axis=0)), 1 / (1 + (1 / rho - 1) * np.exp((own * leverage).clip(-1, 1)))

    def inflation(self, m: Array, rho: Array) -> Array:
        """The factor on each class's v: the mean weight of the known rows' variance, over that which v gives it.

        A heavy row's residual is too small, so its expectation stands in where that gives more. Heavy rows may also be
        unknown by chance, so the factor is below 1 only as far as two standard errors leave it so.
        """
        conditions, seen, expected = self.conditions, self._known * (1 - rho) / rho, m * (1 - m)
        everyone = weighted((conditions.known_labels < 2) * (1 - rho), conditions.weight)
        parts = seen * self._residuals(m) ** 2, seen * expected, everyone * expected
        realised, found, assumed = (self._mean(self.weight, each) for each in parts)
        squares = (ratio(parts[1], self._sums(parts[1])) * (self.weight - found)) ** 2
        doubt = 2 * np.sqrt(self._sums(squares if conditions.frequency is None else squares / conditions.frequency))
        found = np.maximum(realised, found)
        factor = np.where(found * assumed > 0, ratio(np.clip(assumed, found, found + doubt), assumed), 1.0)
        return np.broadcast_to(factor, m.shape)
