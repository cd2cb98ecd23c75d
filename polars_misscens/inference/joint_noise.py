"""The plug-in covariances of the baselines' noises N, between causes and with the coefficients.

One event of a row adds aₖ to the baseline of cause k, and gₖ to βₖ. The rows up to a time then give

    Cov(Nₖ, Nₗ) = [k = l]·classical + Σ aₖ·vₖₗ·aₗ        Cov(Nₖ, βₗ) = Σ aₖ·vₖₗ·gₗ

These are summed between the times that are asked for, as products of matrices. A table of all times would grow with
the square of the causes.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core import Array, padded, running, segment_of, segment_sums


@dataclass(frozen=True)
class JointNoise:
    """It stands in for the `Noise` of several causes. Each row's v is diag(own) + Σ weight·direction·directionᵀ."""

    bounds: Array  # of the strata, in slots
    row_bounds: Array  # of the slots, in rows
    classical: Array  # (causes, slots)
    loads: Array  # a and then g, (causes, 1 + p, n)
    own: Array
    directions: Array  # (terms, causes, n)
    weights: Array
    _last: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def total(self) -> Array:
        """The variance of the sum of the causes' noises, at every slot."""
        steps = self.loads[:, 0]
        by_row = (self.own * steps**2).sum(axis=0) + (self.weights * (self.directions * steps).sum(axis=1) ** 2).sum(0)
        return self.classical.sum(axis=0) + running(np.add, segment_sums(by_row, self.row_bounds), self.bounds)

    def at(self, slots: Array, gaps: Array) -> tuple[Array, Array]:
        """The covariances between causes, (causes, causes, slots), and with β, (causes, coefficients, slots)."""
        if (found := self._last.get(key := slots.tobytes())) is None:  # blocks of profiles ask for the same ones
            self._last.clear()
            found = self._last[key] = self._summed(slots)
        return found

    def _summed(self, slots: Array) -> tuple[Array, Array]:
        ends, strata, (k, n_loads, _) = self.row_bounds[slots + 1], segment_of(slots, self.bounds), self.loads.shape
        starts = self.row_bounds[self.bounds[strata.min() : strata.max() + 1]]
        # The rows are cut into pieces of at most one width, so that a single call multiplies them all.
        width = (ends.max() - starts[0]) // len(slots) + 1
        edges = np.unique(np.concatenate([starts, ends, np.arange(starts[0], ends.max(), width)]))
        sums = np.zeros((len(edges), k, k * n_loads))
        if len(edges) > 1:
            self._add_pieces(edges, sums[1:])
        sums = sums.reshape(len(edges), -1)
        running(np.add, sums[1:].T, np.append(np.searchsorted(edges, starts), len(edges) - 1), out=sums[1:].T)
        sums = sums[np.searchsorted(edges, ends) * (ends > starts[strata - strata.min()])]
        own = np.moveaxis(sums.reshape(len(slots), k, n_loads, k), 0, -1)
        own[np.arange(k), 0, np.arange(k)] += self.classical[:, slots]
        return own[:, 0], own[:, 1:].swapaxes(1, 2).reshape(k, -1, len(slots))

    def _add_pieces(self, edges: Array, out: Array) -> None:
        (rows, inside), k = padded(edges), len(self.loads)
        loads = self.loads.T[rows]  # (pieces, rows, 1 + p, causes)
        steps = loads[:, :, 0] * inside[..., None]
        diagonal = np.einsum("grk,grck->kgc", steps * self.own.T[rows], loads)
        out.reshape(len(rows), k, -1, k)[:, np.arange(k), :, np.arange(k)] += diagonal
        for direction, weight in zip(self.directions, self.weights, strict=True):
            own = direction.T[rows]
            out += (steps * own * weight[rows, None]).swapaxes(1, 2) @ (loads * own[:, :, None]).reshape(
                *rows.shape, -1
            )
