"""Calibrate fitted probabilities to the observed counts: in windows of time or of another variable.

`shares` holds the probability of each class but the first. A row labelled with the number of classes is not learnt
from.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core import Array, blocks, in_threads, looked_up, product, segment_sums, taken, tally


@dataclass(frozen=True)
class Windows:
    codes: Array  # the bin or level of each row
    size: int
    smooth: Callable[[Array], Array] = np.asarray
    runs: Array | None = None  # as `Binned` has them

    def _sums(self, *factors: Array | None) -> Array:
        """The sum in each bin of the product of some arrays, of which any may be None."""
        if (values := product(*factors)) is None or self.runs is None:
            return np.bincount(self.codes, values, self.size)
        return segment_sums(values, self.runs)

    def counts(self, labels: Array, n_classes: int, weight: Array | None) -> Array:
        """The weight of each class in each bin."""
        size = self.size * (n_classes + 1)
        narrow = np.min_scalar_type(-size - 1)

        def of_block(rows: slice) -> Array:
            joint = self.codes[rows].astype(narrow) * narrow.type(n_classes + 1) + labels[rows]
            return tally(joint, size, taken(weight, rows))

        counts = sum(in_threads(of_block, blocks(len(labels), max(1 << 16, 4 * size)), len(labels)), np.zeros(size))
        return np.ascontiguousarray(counts.reshape(self.size, -1).T[:n_classes])

    def factors(self, shares: Array, labels: Array, weight: Array | None, prior: float, rounds: int = 1) -> Array:
        """What multiplies the odds of each class against the first, in each bin.

        It is observed ÷ expected over the same for the first class, with `prior` rows added at the window's own fitted
        mean. Further rounds make up for probabilities that differ within the window.
        """
        n_classes = len(shares) + 1
        counts = self.counts(labels, n_classes, weight)
        learnt = labels < n_classes if labels.max() == n_classes else None

        def expected_of(probabilities: Array) -> Array:
            others = np.array([self._sums(each, learnt, weight) for each in probabilities])
            return self.smooth(np.vstack([(counts.sum(axis=0) - others.sum(axis=0)).clip(0), others]))

        observed, expected = self.smooth(counts), expected_of(shares)
        total = observed.sum(axis=0)
        target = expected + (observed - expected) * (total / (total + prior))
        factors, tiny = np.ones((n_classes - 1, self.size)), 1e-6 * total + 1e-300
        for turn in range(rounds):
            change = (target + tiny) / ((expected_of(self.applied(shares, factors)) if turn else expected) + tiny)
            factors *= change[1:] / change[0]
        return factors

    def applied(self, shares: Array, factors: Array, out: Array | None = None) -> Array:
        result = np.empty(shares.shape) if out is None else out

        def fill(rows: slice) -> None:
            own, scaled = shares[:, rows], looked_up(factors, self.codes[rows])
            scaled *= own
            first, total = (1 - own[0], scaled[0]) if len(own) == 1 else (1 - own.sum(axis=0), scaled.sum(axis=0))
            if first.min() < 0:
                first = first.clip(0)
            first += total
            np.divide(scaled, first, out=result[:, rows])

        in_threads(fill, blocks(len(self.codes), 1 << 15), len(self.codes))
        return result
