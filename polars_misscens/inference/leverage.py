"""What a sandwich of independent rows misses, where a row helps to fit what its own residual is measured from."""

import numpy as np

from ..core import THRESHOLDS, Array, Completed, RiskSets, Sample
from ..core.arrays import gram, ratio, spread, weighted
from ..missingness.censoring.weights import CensoringWeights
from ..missingness.completion.parameters import Parameters

_MOST_LEVERAGE = 0.5


def for_small_risk_sets(rows: Completed, weights: CensoringWeights | None) -> Array | None:
    """The factor on the sandwich of a score in small strata or small censoring groups, or None if it is near 1.

    Those at risk together share each term of a score, so of r rows the sandwich misses 1/r: in matched pairs, a half.
    """
    sample = rows.sample
    if not sample.pooled or (sample.n_segments == 1 and weights is None) or sample.cluster is not None:
        return None
    order, risk = (slice(None), RiskSets.of(sample)) if weights is None else (weights.order, weights.grid)
    share = risk.of_rows(ratio(np.ones(1), risk.at_risk(weighted(sample.frequency, rows.counted)[order])))
    information = np.atleast_2d(rows.stable_events).sum(axis=0)[order] * (1 - share)
    missed = information @ share / max(information.sum(), 1e-300)
    return np.full(len(sample), 1 / (1 - missed)) if missed > THRESHOLDS.share_missed_in_strata else None


def missed_in_small_groups(rows: Completed, weights: CensoringWeights | None) -> Array | None:
    """What the sandwich of a curve misses of each event's variance, where its censoring groups are small.

    A group's own curve misses 1/r of it, with r rows at risk. Of n rows, 1/n returns as a difference between groups.
    """
    sample = rows.sample
    if weights is None or sample.pooled or sample.cluster is not None:
        return None
    grid = weights.grid
    share = ratio(np.ones(1), grid.at_risk(weighted(sample.frequency, rows.counted)[weights.order]))
    missed = (share - spread(share[grid.bounds[:-1]], grid.bounds)).clip(0)[weights.slot]
    return weighted(rows.stable_events * missed, sample.uneven)


def for_heavy_rows(sample: Sample) -> Array | None:
    """The factor 1/(1 − h)² on each row of a regression that is weighted for missing times, where h is its leverage.

    A row that stands for many pulls the fit towards itself, so its residual is too small.
    """
    if sample.timing is None or sample.design is None or not sample.pooled:
        return None
    x = np.vstack([np.ones(len(sample)), sample.z])
    inverse = np.linalg.pinv(gram(x, weighted(sample.frequency, sample.uneven)), hermitian=True)
    return (1 - weighted((inverse @ x * x).sum(axis=0), sample.uneven).clip(0, _MOST_LEVERAGE)) ** -2


def for_fitted_weights(sample: Sample, timing: Parameters | None) -> Array | None:
    """The factor 1/(1 − h) on each row, where fitting the weights for missing times takes h of its own influence."""
    if timing is None:
        return None
    leverage = -np.einsum("qn,qn->n", timing.moves(0), timing.scores) / sample.frequency
    return 1 / (1 - leverage.clip(0, _MOST_LEVERAGE))
