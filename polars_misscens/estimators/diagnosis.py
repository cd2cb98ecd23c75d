"""Describe where outcomes are unknown, and what the naive analyses would give."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core import Array, compact, few_values, product, quantiles, ratio, segment_index, significant, weighted
from ..core.sample import CENSORED, MAX_COLUMNS, MAX_DISCRETE, OTHER, UNKNOWN, Sample, Variable
from ..errors import DataError
from ..inference.analysis import Analysis, Notes
from ..inference.clusters import for_score
from ..inference.cov_types import CovarianceOptions
from ..inference.intervals import ChiSquare
from ..inference.sandwich import Units
from ..inference.steps import Steps
from ..missingness.conditions import conditions_of, discrete_names
from ..missingness.models.logistic import formula_smoother
from ..missingness.models.multinomial import Features, Likelihood
from ..missingness.plan import Recipe
from ..missingness.probabilities import uninformed
from .logrank import pool
from .product_limit.curves import KaplanMeier

_FEWEST_PER_COLUMN, _FEW_LEVELS = 15, 5  # known outcomes, and unknown ones, for the likelihood ratio

Shown = Callable[[Array], Array]


@dataclass(frozen=True)
class Diagnosis:
    test: ChiSquare
    min_rho: Array  # this and the next, by group
    effective_size: Array
    edges: Array  # of the intervals of time
    over_time: Array  # counts by group, interval and state
    auxiliary_levels: dict[str, tuple[Array, bool]]  # codes or values, and whether they are the ends of intervals
    by_auxiliary: Array  # counts by those levels, end to end, and state
    curves: dict[str, Steps]

    def with_curve_of(self, analysis: Analysis) -> "Diagnosis":
        return replace(self, curves=self.curves | {"survival": _curve(analysis)})


def _curve(analysis: Analysis) -> Steps:
    """The Kaplan-Meier curve. It is shown without standard errors, so the cheapest kind will do."""
    return KaplanMeier().curves(replace(analysis, cov=CovarianceOptions())).steps


def rounded_up(edges: Array) -> Array:
    """The ends of some intervals, each moved up to a round number, so that none is a subject's own value."""
    unit = 10 ** np.floor(np.log10((np.nanmax(edges) - np.nanmin(edges) or np.nanmax(np.abs(edges)) or 1) / 4))
    return significant((np.floor(edges / unit) + 1) * unit, 12)


def fit_diagnosis(analysis: Analysis, sampling_means: Array | None, shown: Shown = np.asarray) -> Diagnosis:
    """Tabulate and test the unknown outcomes. `shown` may round the ends of the intervals that are counted in."""
    sample, lost = analysis.sample, uninformed(analysis.sample)
    rho = np.ones(len(sample)) if analysis.fitted is None else analysis.fitted.observed
    inverse = weighted(ratio(sample.state != UNKNOWN, rho), sample.uneven)
    inverse = inverse if sample.continues is None else inverse * ~sample.continues
    effective = ratio(sample.count(inverse) ** 2, sample.count(inverse**2))

    censored = replace(sample, state=np.where(sample.state == UNKNOWN, np.int8(OTHER), sample.state))
    naive = Recipe("complete_case"), CovarianceOptions(), None, Notes()
    analyses = {"dropped": Analysis(sample, *naive), "censored": Analysis(censored, *naive)}
    test = completely_at_random(replace(pool(sample, sampling_means)[0], timing=None))
    sample = replace(sample, weight=product(sample.weight, None if sample.has_time is None else 1.0 * sample.has_time))
    failed = sample.state != CENSORED if sample.state.any() else np.ones(len(sample), dtype=bool)
    fifths = quantiles(sample.time[failed], sample.frequency[failed], np.arange(1, 5) / 5)
    *cuts, last = np.unique(shown(np.append(fifths, sample.time.max())))
    interval = segment_index(sample.bounds) * (len(cuts) + 1) + np.searchsorted(cuts, sample.time)
    binned = {each.name: _binned(each, sample, shown) for each in sample.variables}

    by_level = [sample.count_states(codes, len(values)) for codes, values, _ in binned.values()]
    return Diagnosis(
        test=test,
        min_rho=np.where(lost, 0.0, np.minimum.reduceat(rho, sample.bounds[:-1])),
        effective_size=np.where(lost, 0.0, effective),
        edges=np.array([0.0, *cuts, last]),
        over_time=sample.count_states(interval, sample.n_segments * (len(cuts) + 1)).reshape(sample.n_segments, -1, 4),
        auxiliary_levels={name: (values, intervals) for name, (_, values, intervals) in binned.items()},
        by_auxiliary=np.vstack([np.empty((0, 4)), *by_level]),
        curves={name: _curve(each) for name, each in ({"survival": analysis} | analyses).items()},
    )


def _binned(variable: Variable, sample: Sample, shown: Shown) -> tuple[Array, Array, bool]:
    """Each row's level, the levels, and whether they are the upper ends of quarters."""
    values = variable.values
    intervals = not (variable.is_factor or few_values(values, MAX_DISCRETE))
    if intervals:
        present = ~np.isnan(values)
        ends = shown(quantiles(values[present], sample.frequency[present], [0.25, 0.5, 0.75, 1]))
        values = np.append(ends, np.nan)[np.searchsorted(ends, values)]
    levels, codes = np.unique(values, return_inverse=True)
    return codes, levels, intervals


def completely_at_random(sample: Sample) -> ChiSquare:
    """Among those who failed, a logistic model of being known on time, groups and auxiliaries against a constant.

    It is the likelihood-ratio test. That rejects too often among many small groups, where the score test runs,
    scaled to its own variance. With clusters, sampling weights or repeated events a robust score test runs.
    """
    conditions = conditions_of(sample, sample.variables, discrete_names(sample.variables))
    known = conditions.state != UNKNOWN
    if known.all() or not known.any():
        return ChiSquare(0.0, 0)
    factors = [compact(codes) for codes in conditions.discrete]
    if sum(len(used) for _, used in factors) > MAX_COLUMNS:
        raise DataError(f"The test would have more than {MAX_COLUMNS:,} columns. Use fewer groups or levels.")
    weight = weighted(np.ones(len(known)), conditions.weight)
    dense = formula_smoother(np.array(list(conditions.continuous.values())), conditions.frequency).features.dense
    features, share = Features(dense, [(codes, len(used)) for codes, used in factors]), weight @ known / weight.sum()
    repeats = sample.subject is not None and np.bincount(sample.subject[conditions.rows]).max() > 1
    if sample.cluster is not None or sample.sampling is not None or repeats:
        features.check_scores(len(sample))
        columns, scores = features.matrix()[1:], np.zeros((features.width - 1, len(sample)))
        scores[:, conditions.rows] = (columns - (columns @ weight / weight.sum())[:, None]) * weight * (known - share)
        robust = Analysis(sample, Recipe("complete_case"), CovarianceOptions("robust"), None, Notes())
        units = Units(sample, None if robust.correction is None else for_score(sample))
        return robust.score_test(scores.sum(axis=1), units.covariance(scores), float(weight.sum()))
    information = features.gram(weight) / weight.sum()
    levels, lift, complement = features.eliminated(information)
    df = len(levels) + int(np.linalg.matrix_rank(complement, tol=1e-10, hermitian=True)) - 1
    if weight.sum() * min(share, 1 - share) < _FEWEST_PER_COLUMN * df and len(levels) > _FEW_LEVELS:
        [score], sizes = features.sums((weight * (known - share))[None], slice(None)), np.diag(information)[levels]
        statistic = score @ lift @ np.linalg.pinv(complement, 1e-10, hermitian=True) @ (score @ lift)
        statistic = (statistic + score[levels] ** 2 @ (1 / sizes)) / (weight.sum() * share * (1 - share))
        uneven = (1 / (share * (1 - share)) - 6) * ((1 / sizes).sum() - len(levels) ** 2) / weight.sum()
        variance = max(2 * df * (1 - len(levels) / weight.sum()) + uneven, 1.0)  # as that of Pearson's χ² is
        return ChiSquare(max(df + (statistic - df) * np.sqrt(2 * df / variance), 0.0), df)
    # Every level has a column, so a ridge too light to move the likelihood makes the solution unique.
    likelihood = Likelihood(features, known[None], weight, np.full(features.width, 1e-11 * weight.sum()))
    fitted = replace(likelihood, ridge=0 * likelihood.ridge).value(likelihood.maximise()[0])
    constant = weight.sum() * (share * np.log(share) + (1 - share) * np.log1p(-share))
    return ChiSquare(max(2 * (fitted - constant), 0.0), df)
