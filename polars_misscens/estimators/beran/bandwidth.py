"""The bandwidth of a conditional curve by cross-validation, and the narrower one for its confidence limits."""

from dataclasses import replace

import numpy as np

from ...core import Array, RiskSets, Sample, ratio, segments, weighted
from ...core.ordering import compact, distinct_rows, group_rows, mean_and_spread, quantiles
from ...inference.analysis import Analysis
from ...missingness.models.windows import KERNELS
from .smoothing import Smoothing, effective_size

_MOST_BINS = (600, 48, 20)  # on each axis, with one, two and three continuous covariates
# Cross-validation now and then picks far too small a bandwidth. A heavier leverage tames that, but one much
# heavier than this misses gentle waves, and the confidence limits then cover too seldom at their peaks.
_LEVERAGE = 1.2
_FEWEST_ROWS = 12  # roughly, in a window; below that, windows in the midst of the data come out empty


def bandwidth_for_limits(sample: Sample, smoothing: Smoothing) -> Array:
    """Half the bandwidth, or less where cross-validation may have smoothed a peak or an edge away.

    The cap is 1.5·sd·n^(−0.3) for Epanechnikov's kernel and one covariate, with n the rows of a typical cell. It
    shrinks faster than a bandwidth that minimises error, so that the bias becomes small beside the noise.
    """
    sizes = np.bincount(cells(sample, smoothing)[0], sample.weight)
    rate = float(sizes @ sizes / sizes.sum()) ** (-1 / (len(smoothing.continuous) + 7 / 3))
    spreads = np.array([mean_and_spread(each, sample.weight)[1] or np.inf for each in sample.z])
    cap = 1.5 * spreads * rate * KERNELS["epanechnikov"].deviation / KERNELS[smoothing.kernel].deviation
    return np.minimum(smoothing.bandwidth / 2, cap)


def shrunk_at_edges(smoothing: Smoothing, sample: Sample, offsets: Array, kernel: Array) -> Smoothing:
    """Up to half the bandwidth where the window lies to one side of the profile, as its bias is then of order h.

    `offsets` are the covariates of the window's rows, less the profile's.
    """
    axes, weight = smoothing.continuous, weighted(kernel, sample.case_weight)
    if not len(axes) or not weight.any():
        return smoothing
    offsets = offsets[axes]
    lopsided = ratio(offsets @ weight, np.abs(offsets) @ weight)
    least = min(_FEWEST_ROWS / effective_size(kernel, sample), 1) ** (1 / len(axes))
    # Only the part that holds rows shrinks, so a profile just beyond the data keeps some.
    gap = np.abs(offsets[:, weight > 0]).min(axis=1)
    bandwidth = smoothing.bandwidth.copy()
    bandwidth[axes] -= (1 - np.maximum(1 - lopsided**2 / 2, least)) * (bandwidth[axes] - gap).clip(0)
    return replace(smoothing, bandwidth=bandwidth)


def cells(sample: Sample, smoothing: Smoothing) -> tuple[Array, int]:
    discrete = list(sample.z[np.isnan(smoothing.bandwidth)])
    codes = distinct_rows(discrete)[0] if discrete else np.zeros(len(sample), dtype=np.intp)
    return codes, int(codes.max()) + 1


def cross_validated(analysis: Analysis, smoothing: Smoothing) -> Smoothing:
    """The bandwidth that best predicts each row's martingale residuals, at the quartiles of time, from the others'.

    The residuals use `aipw`'s events, because imputed ones borrow from the neighbours that then predict them.
    """
    if (has_time := analysis.sample.has_time) is not None:
        fitted = analysis.fitted and analysis.fitted.take(np.flatnonzero(has_time))
        analysis = replace(analysis, sample=analysis.sample.keep(has_time), fitted=fitted)
    sample, rows = analysis.sample, analysis.efficient
    risk, weight = RiskSets.of(sample), weighted(np.ones(len(sample)), sample.case_weight)
    before = risk.time <= quantiles(sample.time, sample.weight, [0.25, 0.5, 0.75])[:, None]
    hazard = ratio(risk.total(rows.events), risk.at_risk(rows.risk))
    residuals = (rows.events * risk.of_rows(before) - weighted(risk.while_at_risk(hazard * before), rows.risk)) / weight

    axes, shape = sample.z[smoothing.continuous], KERNELS[smoothing.kernel]
    n_bins = min(int(6 * sample.frequency.sum() ** 0.4), _MOST_BINS[len(axes) - 1])
    shares = np.arange(1, n_bins) / n_bins
    bins = [compact(np.searchsorted(quantiles(a, sample.weight, shares), a))[0] for a in axes]
    nodes = [np.bincount(b, weight * a) / np.bincount(b, weight) for a, b in zip(axes, bins, strict=True)]
    sizes = [len(each) for each in nodes]
    index, tables = np.ravel_multi_index(bins, sizes), []
    order, bounds = group_rows(*cells(sample, smoothing))
    for members in (order[own] for own in segments(bounds)):
        own = residuals[:, members] - np.average(residuals[:, members], axis=1, weights=weight[members])[:, None]
        columns = [np.ones(len(members)), *own, (own**2).sum(axis=0)]
        tables.append([np.bincount(index[members], weight[members] * each, np.prod(sizes)) for each in columns])
    table = np.array(tables).swapaxes(0, 1).reshape(5, -1, *sizes)

    def error(widths: Array) -> float:
        smooth = table[:4]
        for axis, (node, width) in enumerate(zip(nodes, widths, strict=True)):
            weights = shape((node[:, None] - node) / width)
            smooth = np.moveaxis(np.moveaxis(smooth, axis + 2, -1) @ weights, -1, axis + 2)
        mass = smooth[0] + 1  # one row at the cell's mean, so that a lone row has a prediction
        fit = smooth[1:] / mass
        squares = table[4] + (fit * (table[0] * fit - 2 * table[1:4])).sum(axis=0)
        return float((squares * (mass / np.maximum(mass - _LEVERAGE, 0.5)) ** 2).sum())

    spreads = np.array([mean_and_spread(each, sample.weight)[1] or 1.0 for each in axes]) / shape.deviation
    steps = np.geomspace(4, 2 / n_bins, int(np.log(2 * n_bins) / np.log(1.15)))

    size_of_cell = sample.frequency.sum() / (len(bounds) - 1)

    def best(candidates: list[Array]) -> Array:
        roomy = [each for each in candidates if np.minimum(each, 1).prod() * size_of_cell >= _FEWEST_ROWS]
        candidates = roomy or candidates[:1]
        errors = np.array([error(spreads * each) for each in candidates])
        return candidates[int(np.argmax(errors <= errors.min() * (1 + 1e-9)))]

    multiples = best([np.full(len(axes), step) for step in steps])
    for axis in list(range(len(axes))) * 2 if len(axes) > 1 else ():
        multiples = best([np.where(np.arange(len(axes)) == axis, step, multiples) for step in steps])
    bandwidth = smoothing.bandwidth.copy()
    bandwidth[smoothing.continuous] = spreads * multiples
    return replace(smoothing, bandwidth=bandwidth)
