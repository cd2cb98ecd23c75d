"""Bring groups that were fitted apart into one sample, for a test between them."""

from dataclasses import replace

from ..core.arrays import Array, segment_index, spread
from ..core.ordering import argsort, snap
from ..core.sample import Sample
from ..inputs.sorting import merge_ties
from ..missingness.models import Learner, Logistic
from ..missingness.plan import Recipe
from ..missingness.probabilities import uninformed
from .analysis import Analysis
from .cov_types import Errors


def pool(sample: Sample, sampling_means: Array | None, kept: Array | None = None) -> tuple[Sample, Array]:
    """The sample, or the groups that are `kept`, with the groups as arms; and the row behind each of its rows."""
    if sample.sampling is not None and sampling_means is not None:
        sample = replace(sample, sampling=sample.sampling * spread(sampling_means, sample.bounds))
    order, time = argsort(sample.time)
    if kept is not None and not kept.all():
        chosen = spread(kept, sample.bounds)[order]
        order, time = order[chosen], time[chosen]
    pooled = replace(replace(sample, arm=segment_index(sample.bounds)).take(order), time=merge_ties(time), pooled=True)
    if pooled.entry is not None and len(pooled):
        pooled = replace(pooled, entry=snap(pooled.entry, None, pooled.time, pooled.bounds))
    return pooled.rescaled(), order


def for_logrank(analysis: Analysis, sampling_means: Array | None) -> tuple[Analysis, int]:
    """The analysis that `logrank` would run on a curve's groups, and the number of groups it must leave out."""
    recipe, lost = analysis.recipe, uninformed(analysis.sample)
    sample, order = pool(analysis.sample, sampling_means, ~lost)
    robust = analysis.errors.cov_type == "robust" or sample.cluster is not None or sample.sampling is not None
    method = "complete_case" if recipe.method == "complete_case" else "aipw"
    recipe = Recipe(method, rules=recipe.rules) if recipe.method == "sieve" else replace(recipe, method=method)
    settings = Errors("robust" if robust else "plugin")
    models = (recipe.event_model, recipe.observed_model)
    # A formula was written for one group, and would be wrong for them all. A classifier is too costly to fit again.
    if any(isinstance(each, Learner) or (isinstance(each, Logistic) and each.formula) for each in models):
        return Analysis(sample, recipe, settings, analysis.fitted and analysis.fitted.take(order), analysis.notes), int(
            lost.sum()
        )
    return Analysis.fit(sample, recipe, settings), int(lost.sum())
