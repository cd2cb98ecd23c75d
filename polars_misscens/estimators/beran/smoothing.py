"""Beran's estimator: the product-limit curve with each row weighted by a kernel at the profile."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import Array, Sample, argsort
from ...missingness.models.windows import KERNELS


@dataclass(frozen=True)
class Smoothing:
    kernel: str
    bandwidth: Array  # for each row of the design, and NaN for a discrete covariate, which must match exactly

    @property
    def continuous(self) -> Array:
        return np.flatnonzero(~np.isnan(self.bandwidth))

    def times(self, factor: float) -> "Smoothing":
        return replace(self, bandwidth=self.bandwidth * factor)

    def weights(self, design: Array, profile: Array) -> Array:
        weights = np.ones(design.shape[1])
        for values, centre, width in zip(design, profile, self.bandwidth, strict=True):
            weights *= values == centre if np.isnan(width) else KERNELS[self.kernel]((values - centre) / width)
        return weights


class Neighbours:
    """Finds the rows near a profile without passing over them all."""

    def __init__(self, design: Array, smoothing: Smoothing) -> None:
        self.smoothing = smoothing
        spans = np.ptp(design[smoothing.continuous], axis=1) / smoothing.bandwidth[smoothing.continuous]
        self.axis = smoothing.continuous[spans.argmax()] if len(spans) else 0
        width = smoothing.bandwidth[self.axis] if len(spans) else 0.0
        self.reach = KERNELS[smoothing.kernel].reach * width * (1 + 1e-9)
        self.order, _ = argsort(design[self.axis])
        self.design = design.take(self.order, axis=1)

    def of(self, profile: Array) -> tuple[Array, Array]:
        """The rows that have weight, in the sample's order, and their weights, of which the largest is 1."""
        values, centre, reach = self.design[self.axis], profile[self.axis], self.reach
        near = slice(np.searchsorted(values, centre - reach), np.searchsorted(values, centre + reach, side="right"))
        weights = self.smoothing.weights(self.design[:, near], profile)
        kept = weights > 1e-100 * weights.max(initial=0)
        rows, weights = self.order[near][kept], weights[kept]
        order = np.sort(rows << 32 | np.arange(len(rows))) & 0xFFFFFFFF
        return rows[order], weights[order] / weights.max(initial=0)


def effective_size(kernel: Array, sample: Sample) -> float:
    """The effective number of subjects in a window, (ΣK)²/ΣK²."""
    weight = kernel if sample.uneven is None else kernel * sample.uneven
    return float((sample.frequency @ weight) ** 2 / (sample.frequency @ weight**2)) if kernel.any() else 0.0
