"""The variance of Fine and Gray's baseline.

G ties every time and stratum to the others, so each time costs a pass over the rows. A large fit takes the sandwich at
some times, and between them follows the shape of the classical variance.
"""

from dataclasses import replace

import numpy as np

from ...core import THRESHOLDS, Array, Completed, blocks, cross, segment_index, segment_sums, segments
from ...inference.baseline import Noise, reconciled
from ...inference.sandwich import Sandwich, Units, with_noise
from ..regression.predictions import knots
from .likelihood import FineGrayFit


def noise_of(fit: FineGrayFit, sandwich: Sandwich, covariance: Array) -> Noise:
    risk, sample = fit.risk, fit.completed.sample
    shape = risk.cumulative((fit.ties.stable_events + np.abs(fit.ties.events)) * fit.share**2)
    rising, sizes = np.flatnonzero(shape > risk.before(shape)), segment_sums(sample.frequency, sample.bounds)
    strata = [rising[own] for own in segments(np.searchsorted(rising, risk.bounds))]
    passes = np.clip(THRESHOLDS.cells_of_weighted_variances / sizes.sum(), 48, 1000)
    small = sizes < THRESHOLDS.share_of_small_stratum * sizes.sum()
    counts = np.where(small, 48, np.maximum(np.round(passes * np.array(list(map(len, strata))) / len(rising)), 3))
    chosen = [own[knots(len(own), int(count))] for own, count in zip(strata, counts, strict=True)]
    at_knots, moments = np.zeros((2, 1 + len(fit.value), len(risk)))
    slots = np.concatenate(chosen)
    in_small = small[segment_index(risk.bounds)[slots]]
    for some, sums in ((slots[~in_small], _one_by_one), (slots[in_small], _side_by_side)):
        at_knots[:, some] = sums(fit, sandwich, some) if len(some) else 0
    for own, known in zip(segments(risk.bounds), chosen, strict=True):
        for row, values in zip(moments, at_knots, strict=True):
            row[own] = np.interp(shape[own], np.append(0, shape[known]), np.append(0, values[known]))
    variance, shared = moments[0], moments[1:]
    if (missed := sandwich.missed_by_baseline) is not None:
        variance += risk.cumulative(risk.total(missed) * fit.share**2)
    return Noise(variance if sandwich.noise is None else reconciled(variance, shared, covariance), shared)


def _one_by_one(fit: FineGrayFit, sandwich: Sandwich, slots: Array) -> Array:
    """The variance of the noise at some slots, and beneath it the covariance with β."""
    p, of_rows, out = len(fit.value), fit.readers(), []
    for some in (slots[own] for own in blocks(len(slots), int(np.clip(1e7 / len(fit.linear), 1, 64)))):

        def together(rows: Completed, some: Array = some) -> Array:
            on_value, on_noise = of_rows(rows)
            return np.vstack([on_value, on_noise(some, 0 * some, np.eye(len(some))[:, None])])

        plain, noise = sandwich.parts(together)
        out.append(
            np.vstack([with_noise(np.diag(plain), np.diag(noise), sandwich.most_removed)[p:], (plain + noise)[:p, p:]])
        )
    return np.hstack(out)


def _side_by_side(fit: FineGrayFit, sandwich: Sandwich, slots: Array) -> Array:
    """As `_one_by_one`, for small strata. Each depends on its own rows alone, so one pass serves a slot of each."""
    sample, stratum = fit.completed.sample, segment_index(fit.risk.bounds)[slots]
    within = None if sample.cluster is None else cross([sample.cluster, segment_index(sample.bounds)], len(sample))[0]
    units, partners = (
        Units(replace(sample, cluster=within), sandwich.factor),
        sandwich.units.partner(sandwich.influence(fit.influence)),
    )
    rank, out = np.arange(len(slots)) - np.searchsorted(stratum, stratum), np.empty((1 + len(fit.value), len(slots)))
    slopes, weight = fit.influence(sandwich.one_event), 0.0 if sandwich.noise is None else sandwich.noise
    readers = [fit.noise_reader(rows, censoring=False) for rows in (sandwich.rows, sandwich.one_event)]
    for some in (rank == each for each in range(rank.max() + 1)):
        own, g = (read(slots[some], 0 * slots[some], np.ones((1, 1, some.sum()))) for read in readers)
        plain = segment_sums(own * np.vstack([units.partner(own), partners]), sample.bounds)[:, stratum[some]]
        noise = segment_sums(g * weight * np.vstack([g, slopes]), sample.bounds)[:, stratum[some]]
        out[:, some] = np.vstack([with_noise(plain[0], noise[0], sandwich.most_removed), (plain + noise)[1:]])
    return out
