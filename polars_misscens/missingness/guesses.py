"""Where many outcomes are unknown and next to none is known, m is a guess, and its variance must enter.

The error of a guess is shared by all k unknown rows of its stretch, so it adds k²σ², where v allows only for k. By
Cauchy and Schwarz, giving each row kσ² more is enough for any estimate. σ² is the mean squared distance of m from a
probability that has seen only the stretch's own known outcomes.
"""

import numpy as np

from ..core import (
    CENSORED,
    UNKNOWN,
    Array,
    Sample,
    compact,
    ratio,
    rows_of,
    run_starts,
    segment_index,
    segment_of,
    segment_sums,
    taken,
    weighted,
)
from .completion.methods import known_events
from .probabilities import Probabilities, uninformed

_FEW_KNOWN = 10  # with so many in a stretch, v is enough
_SHORT = 10  # unknown outcomes, or half the root of the failures: m changes too little over these to matter
_CHANCE = 0.05  # of a longer run of unknown outcomes anywhere, were they unknown alike at all times
_RUNS = 3  # that the rows of low ρ may gather by chance. A refusal allows for them all
_LOW_RHO = (0.025, 0.1)
_SCARCE = 0.25  # where ρ is nowhere below this, no stretch is sought


def guess_variance(sample: Sample, fitted: Probabilities, *, realised: bool = False) -> Array | None:
    """What each subject's v is raised by, or None for nothing.

    The stretches are each whole fit, its rows of low ρ, and each run of unknown outcomes in time. With `realised`, it
    is what a variance lacks that has only the known rows' weights in place of v.
    """
    is_scarce, bounds = _has_few_known(sample), sample.fit_bounds
    is_scarce[segment_of(fitted.rows_below(np.nextafter(_SCARCE, 1)), bounds)] = True
    if not is_scarce.any():
        return None
    if not is_scarce.all():  # the other groups have none, as if each were fitted alone
        rows, own = rows_of(np.flatnonzero(is_scarce), bounds)
        if (some := guess_variance(sample.take(rows, own), fitted.take(rows), realised=realised)) is None:
            return None
        return np.bincount(rows, some, len(sample))
    fit, weight, unknown = segment_index(sample.fit_bounds), sample.frequency, sample.state == UNKNOWN
    failed, rho, guess = sample.state != CENSORED, fitted.observed, np.zeros(len(sample))
    known = failed & ~unknown
    failures, n_seen = (segment_sums(weighted(each, sample.weight), bounds) for each in (failed, known))
    few = np.maximum(_SHORT, np.sqrt(failures) / 2)
    by_chance = np.log1p(n_seen / _CHANCE) / -np.log1p(-ratio(n_seen, failures).clip(1e-9, 1 - 1e-9))
    by_chance *= _RUNS if realised else 1
    parts = [*((fit, failed & (rho < each)) for each in _LOW_RHO), _runs(sample, fit, known)]
    for codes, inside, short in [(fit, failed, few), *((*each, np.maximum(few, by_chance)) for each in parts)]:
        rows = np.flatnonzero(inside)
        n_unknown, n_known = (
            np.bincount(codes[rows], weighted(x[rows], taken(sample.weight, rows))) for x in (unknown, known)
        )
        if not (is_guessed := (n_unknown > _SHORT) & (n_known < _FEW_KNOWN)).any():
            continue
        rows = rows[is_guessed[codes[rows]]]
        own, m, events = codes[rows], np.atleast_2d(fitted.event)[:, rows], np.atleast_2d(known_events(sample))[:, rows]

        def sums(values: Array, rows: Array = rows, own: Array = own) -> Array:
            return np.array([np.bincount(own, each * weight[rows])[own] for each in values])

        count, seen, cost = n_unknown[own], n_known[own], m * (1 - m) * ratio(1 - rho[rows], rho[rows])
        cost = cost * ratio(known[rows], rho[rows]) if realised else cost
        own_m = (sums(events) + 2) / (seen + 4)
        variance = own_m * (1 - own_m) / (seen + 2) + (ratio(sums(m * unknown[rows]), count) - own_m) ** 2
        lacking = (count - short[fit[rows]]).clip(0) * count * variance - sums(cost)
        fading = (2 - 2 * seen / _FEW_KNOWN).clip(0, 1)
        guess[rows] = np.maximum(guess[rows], ratio(lacking.max(axis=0), count) * fading * unknown[rows])
    if guess.any():
        guess[uninformed(sample)[segment_index(sample.bounds)]] = 0.0
    return guess if guess.any() else None


def _has_few_known(sample: Sample) -> Array:
    unknown, failures = (
        segment_sums(weighted(x, sample.weight), sample.fit_bounds) for x in (sample.state == UNKNOWN, sample.state > 0)
    )
    return (unknown > _SHORT) & (unknown < failures) & (failures - unknown < _FEW_KNOWN)


def _runs(sample: Sample, fit: Array, known: Array) -> tuple[Array, Array]:
    """The run of each row, and the unknown rows that are in one: those that no known outcome shares a time with."""
    order = np.argsort(sample.time, kind="stable") if sample.pooled else np.arange(len(sample))
    slot = np.empty(len(sample), dtype=np.intp)
    slot[order] = np.cumsum(run_starts(sample.time[order], sample.fit_bounds)) - 1
    has_known = np.bincount(slot, known) > 0
    return compact(np.cumsum(has_known)[slot] + fit)[0], (sample.state == UNKNOWN) & ~has_known[slot]
