"""Conditional survival for many profiles at a few times."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ...core import THRESHOLDS, Array, distinct_rows, ratio
from ...inference.analysis import Analysis
from .curves import Beran

_NODES_PER_BANDWIDTH = (32, 12, 5)  # with one, two and three continuous covariates
_NODES_PER_NARROW_BANDWIDTH = (12, 6, 5 / 3)  # for the confidence limits, which vary faster


def predict(
    beran: Beran, analysis: Analysis, times: Array, critical: float, interval: str
) -> tuple[Callable[[slice], Array], Array]:
    """A function that gives S, Var log S and the confidence limits for some profiles; and their effective sizes.

    Beyond a thousand distinct profiles they are interpolated from a fine grid, which keeps the cost linear.
    """

    def exactly(points: Array) -> tuple[Array, Array]:
        values, sizes = np.empty((4, points.shape[1], len(times))), np.empty(points.shape[1])
        for index, (curve, sizes[index]) in enumerate(replace(beran, profiles=points).each(analysis)):
            values[:, index] = curve.at(np.zeros(len(times), dtype=np.intp), times, critical, interval)
        return values, sizes

    which, examples = distinct_rows(list(beran.profiles))
    points = beran.profiles[:, examples]
    many = len(examples) > THRESHOLDS.profiles_for_conditional_grid and len(beran.smoothing.continuous)
    grid = _grid(beran, analysis, points) if many else None
    if grid is None:
        values, sizes = exactly(points)
        return lambda rows: values[:, which[rows]], sizes[which]
    nodes, corners, shares = grid
    values, sizes = exactly(nodes)
    filled, exists = np.nan_to_num(values), ~np.isnan(values)

    def interpolated(rows: slice) -> Array:
        sums, present = np.zeros((2, 4, len(which[rows]), len(times)))
        for corner, share in zip(corners[:, which[rows]], shares[:, which[rows], None], strict=True):
            sums += filled[:, corner] * share
            present += exists[:, corner] * share
        out = np.where(present >= 0.5, ratio(sums, present), np.nan)
        out[2], out[3] = np.minimum(out[2], out[0]), np.maximum(out[3], out[0])
        return out

    return interpolated, (sizes[corners] * shares).sum(axis=0)[which]


def _grid(beran: Beran, analysis: Analysis, points: Array) -> tuple[Array, Array, Array] | None:
    """The nodes around the points, and each point's corners and their shares. None if that saves nothing."""
    axes, narrow = beran.smoothing.continuous, beran.for_limits or beran.smoothing
    observed = analysis.sample.z[axes]
    width = np.minimum(beran.smoothing.bandwidth[axes], np.ptp(observed, axis=1).clip(1e-300))
    spacing = np.minimum(
        width / _NODES_PER_BANDWIDTH[len(axes) - 1], narrow.bandwidth[axes] / _NODES_PER_NARROW_BANDWIDTH[len(axes) - 1]
    )[:, None]
    origin = observed.min(axis=1, keepdims=True)
    below, beyond = np.divmod((points[axes] - origin) / spacing, 1)
    ups = np.array(list(product((0, 1), repeat=len(axes))))[:, :, None]
    nodes = np.tile(points, len(ups))
    nodes[axes] = np.hstack(list(origin + (below + ups) * spacing))
    corners, examples = distinct_rows(list(nodes))
    if len(examples) >= points.shape[1]:
        return None
    return nodes[:, examples], corners.reshape(len(ups), -1), np.where(ups, beyond, 1 - beyond).prod(axis=1)
