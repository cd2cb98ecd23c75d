"""The default curve of many rows, in one pass that writes only the curve and its variance."""

import numpy as np

from ...core import EVENT, THRESHOLDS, UNKNOWN, Array, Chunk, Chunks, running, survivors_of
from ...inference.analysis import Analysis
from ...inference.cov_types import Route
from ...missingness.completion.methods import imputed_in_runs
from ...missingness.completion.several_causes import is_shifted
from .formulas import Totals, greenwood_terms, surviving_share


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


def _totals_of(chunk: Chunk, analysis: Analysis) -> tuple[Array, Array | None]:
    """The sums of e and of v at each slot."""
    state, runs = analysis.sample.state, None if analysis.fitted is None else analysis.fitted.runs
    if runs is None:
        return chunk.risk.total(1.0 * (state[chunk.rows] == EVENT)), None
    events, extra = imputed_in_runs(state, runs, chunk.rows)
    return chunk.risk.total(events), chunk.risk.total(extra)


def in_one_pass(analysis: Analysis) -> tuple[Array, Array, Array, Array]:
    """The times and bounds of the slots, S, and the variance of log S."""
    chunks = Chunks(analysis.sample.time, analysis.sample.bounds)
    survival, variance = np.empty(len(chunks.time)), np.empty(len(chunks.time))

    def fill(each: Chunk) -> None:
        events, extra = _totals_of(each, analysis)
        survivors, bounds = survivors_of(each.at_risk, events), each.risk.bounds
        running(np.multiply, surviving_share(each.at_risk, survivors), bounds, out=survival[each.slots])
        running(np.add, greenwood_terms(each.at_risk, survivors, events, extra), bounds, out=variance[each.slots])

    for slots in chunks.apart(fill):
        survival[slots] *= survival[slots.start - 1]
        variance[slots] += variance[slots.start - 1]
    return chunks.time, chunks.bounds, survival, variance


def plain_totals(analysis: Analysis) -> Totals:
    chunks = Chunks(analysis.sample.time, analysis.sample.bounds)
    at_risk, events, extra = (np.empty(len(chunks.time)) for _ in range(3))

    def fill(each: Chunk) -> None:
        at_risk[each.slots], (events[each.slots], own) = each.at_risk, _totals_of(each, analysis)
        if own is not None:
            extra[each.slots] = own

    chunks.apart(fill)
    return Totals(at_risk, events, events, events, None if analysis.fitted is None else extra)
