"""The default curve of many rows, in one pass that writes only the curve and its variance."""

import numpy as np

from ...core import EVENT, THRESHOLDS, UNKNOWN, Array, Chunks, survivors_of
from ...inference.analysis import Analysis
from ...inference.cov_types import Route
from ...missingness.completion.methods import imputed_in_runs
from ...missingness.completion.several_causes import is_shifted
from .formulas import greenwood_terms, surviving_share


def is_plain(analysis: Analysis) -> bool:
    """Whether many rows of equal weight, all at risk from the start, get the default method and standard errors."""
    sample, fitted = analysis.sample, analysis.fitted
    if len(sample) <= THRESHOLDS.rows_per_chunk or any(
        each is not None for each in (sample.weight, sample.uneven, sample.entry)
    ):
        return False
    if analysis.cov.route() is not Route.PLUGIN or sample.parts or sample.n_causes or is_shifted(sample):
        return False
    return sample.state.max() < UNKNOWN if fitted is None else analysis.recipe.method == "imputed" and bool(fitted.runs)


def in_one_pass(analysis: Analysis) -> tuple[Array, Array, Array, Array]:
    """The times and bounds of the slots, S, and the variance of log S."""
    sample, runs = analysis.sample, None if analysis.fitted is None else analysis.fitted.runs
    chunks = Chunks(sample.time, sample.bounds)
    survival, variance = np.empty(len(chunks.time)), np.empty(len(chunks.time))
    for each in chunks:
        if runs is None:
            events, extra = each.risk.total(1.0 * (sample.state[each.rows] == EVENT)), None
        else:
            events, extra = map(each.risk.total, imputed_in_runs(sample.state, runs, each.rows))
        survivors = survivors_of(each.at_risk, events)
        each.running("S", np.multiply, surviving_share(each.at_risk, survivors), survival[each.slots])
        each.running("variance", np.add, greenwood_terms(each.at_risk, survivors, events, extra), variance[each.slots])
    return chunks.time, chunks.bounds, survival, variance
