"""Correct the waves and tails along a continuous variable that the chosen terms miss, and that many rows show.

The bias that they leave stays the same as the rows grow, while the standard error shrinks.
"""

from collections.abc import Sequence

import numpy as np

from ...core import Array, blocks, in_threads, taken, weighted
from ..conditions import Conditions
from .bins import Binned, binned_variables
from .calibration import Windows

_BINS_JOINED = 2  # of the fine ones. Wider bins leave part of a wave, and narrower ones follow the noise.
_PRIOR_ROWS = 4.0  # added to each bin
_FEWEST_SUBJECTS = 2000  # with fewer, the narrow bins hold too few to follow a wave
_SUBJECTS_TO_WHOLE = 400


def without_misfit(shares: Array, labels: Array, weight: Array | None, conditions: Conditions) -> Array:
    """Move the odds, in place, towards the counts in narrow bins of each continuous variable that needs it.

    The correction sets in gradually, with the misfit and with the subjects: a jump would pass for variance in a
    jackknife.
    """
    if (most := min((conditions.size - _FEWEST_SUBJECTS) / _SUBJECTS_TO_WHOLE, 1)) <= 0:
        return shares
    _, *others = binned_variables(conditions).values()  # time has its narrow windows
    variables = [each for each in others if each.values is not None and each.varies]
    for binned, misfit in zip(variables, _misfits(shares, labels, weight, variables) if variables else (), strict=True):
        if (strength := min(misfit - 1, most)) > 0:
            windows = Windows(binned.codes // _BINS_JOINED, len(binned.sizes) // _BINS_JOINED + 1)
            factors = windows.factors(shares, labels, weight, _PRIOR_ROWS, rounds=3)
            windows.applied(shares, factors**strength, out=shares)
    return shares


def _misfits(shares: Array, labels: Array, weight: Array | None, variables: Sequence[Binned]) -> list[float]:
    """For each variable, a rough χ² of the residuals in its coarse bins, over a value that noise seldom reaches."""
    classes = np.arange(1, len(shares) + 1, dtype=labels.dtype)[:, None]

    def of_block(rows: slice) -> list[Array]:
        residuals = (labels[rows] == classes).astype(float)
        residuals -= shares[:, rows]
        if labels[rows].max() > len(shares):
            residuals *= (labels[rows] <= len(shares)).astype(float)
        own = weighted(residuals, taken(weight, rows))
        sums = (binned.sums(own, rows) for binned in variables)
        return [np.array([a @ b for a, b in zip(own, residuals, strict=True)]), *sums]

    parts = in_threads(of_block, blocks(len(labels), 1 << 15), len(labels))
    variance, *by_bin = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    misfits = []
    for binned, sums in zip(variables, by_bin, strict=True):
        coarse = binned.coarse_bins()
        portions = np.bincount(coarse, binned.sizes) / binned.sizes.sum()
        squares = np.array([np.bincount(coarse, each) for each in sums]) ** 2
        statistic = (squares / np.outer(variance + 1, portions)).sum()
        misfits.append(float(statistic / (squares.size + 4 * np.sqrt(2 * squares.size))))
    return misfits
