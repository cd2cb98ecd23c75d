"""What stands behind a `SurvivalResults`. The defaults suit step curves of separate groups."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .analysis import Analysis
from .bands import equal_precision_critical
from .curve import Curve
from .robust import correlation

Rows = Callable[[], Analysis]  # raises if the rows have been removed


class Source:
    curve: Curve

    @property
    def outline(self) -> tuple[Curve, Array]:
        """Curves that have the same times and counts as these, and which of them stands for each."""
        return self.curve, np.arange(self.curve.n_curves)

    def parts(self) -> Iterator["Source"]:
        """The curves, as many at once as memory allows."""
        yield self

    def refit(self, analysis: Analysis) -> "Source":
        """The same curves from another completion."""
        raise NotImplementedError

    def at(self, segment: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        """S, Var log S and the limits, with NaN past the end of follow-up."""
        slots, known = self.curve.locate(segment, times)
        columns = (*self.curve.values(slots), *self.curve.limits(slots, critical, interval))
        return tuple(np.where(known, each, np.nan) for each in columns)

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        """At some of the curve's own times, or at all."""
        return self.curve.limits(slots, critical, interval)

    def restricted_mean(self, tau: float, rows: Rows) -> tuple[Array, Array]:
        return _estimate(self.curve, None, tau)

    def band_critical(self, segment: int, slots: Array, alpha: float, seed: int) -> float:
        variance = self.curve.log_variance[slots]
        if self.curve.companion is not None:
            variance = np.append(
                variance[0], np.fmax(variance[-1], variance[0] * _growth(self.curve.companion.log_variance[slots]))
            )
        return equal_precision_critical(_growth(variance), alpha)

    def contrasts(self, at: float | None, tau: float | None, rows: Rows) -> tuple[Array, Array]:
        """Each curve less the first, at a time or in restricted mean, and the variance of that."""
        estimate, variance = _estimate(self.curve, at, tau)
        shared = np.zeros(len(estimate) - 1)
        if (loadings := self.loadings(rows)) is not None:
            curve = self.curve.companion or self.curve
            if tau is None:
                slots, _ = curve.locate(np.arange(curve.n_curves), np.full(curve.n_curves, at))
                weights = np.zeros(len(curve.time))
                weights[slots[slots >= 0]] = 1.0
            else:
                weights = np.nan_to_num(curve.areas(tau))
            first = loadings(0, weights)
            shared = np.array([correlation(first, loadings(other, weights)) for other in range(1, len(estimate))])
        variance = variance[1:] + variance[0] - 2 * shared * np.sqrt(variance[1:] * variance[0])
        return estimate[1:] - estimate[0], variance.clip(0)

    def loadings(self, rows: Rows) -> Callable[[int, Array], Array] | None:
        """For curves that share subjects or clusters: from a curve and a weight on log S at each slot, a vector
        whose inner products with its like give their correlation. None if the curves are independent."""
        return None


@dataclass(frozen=True)
class StepCurves(Source):
    curve: Curve


def _growth(variance: Array) -> float:
    positive = variance[variance > 0]
    return float(positive.max() / positive.min()) if len(positive) else 1.0


def _estimate(curve: Curve, at: float | None, tau: float | None) -> tuple[Array, Array]:
    """Survival or the restricted mean, with its variance: the companion's, where that is larger."""
    if tau is not None:
        estimate, variance = curve.restricted_mean(tau)
    else:
        slots, known = curve.locate(np.arange(curve.n_curves), np.full(curve.n_curves, at))
        survival, log_variance = curve.values(slots)
        estimate, variance = np.where(known, survival, np.nan), np.where(known, survival**2 * log_variance, np.nan)
    if curve.companion is not None:
        variance = np.maximum(variance, np.nan_to_num(_estimate(curve.companion, at, tau)[1]))
    return estimate, variance
