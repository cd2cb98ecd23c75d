"""Turn each row into its event count e, its weight w in the risk set, and its extra variance v.

| method | e | w |
| --- | --- | --- |
| imputed | ξδ + (1 − ξ)m | 1 |
| aipw | ξδ/ρ + (1 − ξ/ρ)m | 1 |
| ipw, sieve | ξδ/ρ | ξ/ρ |
| smoothed | m* | 1 |
| imputed_ipw | ξδ + (1 − ξ)m* | 1 |
| lo | ξδ/mean(ξ) | 1 |
| complete_case | ξδ | ξ |

v = m(1 − m)(1/ρ − 1). The default model for m raises it a little, for its own noise.
With nothing missing, e = δ, w = 1 and v = 0. Sets of causes, and odds among more than two, are in `outcomes`.
"""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ...core import (
    CENSORED,
    EVENT,
    OTHER,
    UNKNOWN,
    Array,
    Completed,
    Sample,
    blockwise,
    product,
    ratio,
    spread,
    weighted,
)
from ..probabilities import Probabilities, Runs
from .several_causes import Outcomes, is_shifted, needs_outcomes

Method = Literal["imputed", "aipw", "ipw", "smoothed", "imputed_ipw", "sieve", "lo", "complete_case"]
FULL_LIKELIHOOD = "likelihood"  # what stands for the method where a parametric model completes no row


def known_events(sample: Sample) -> Array:
    """ξδ; for incidences, of each cause."""
    if sample.cause is None:
        return sample.state == EVENT
    known = (sample.state == EVENT) | (sample.state == OTHER)
    return known & (sample.cause == np.arange(sample.n_causes)[:, None])


def complete(sample: Sample, fitted: Probabilities | None, method: str) -> Completed:
    delta, unknown = known_events(sample), sample.state == UNKNOWN
    if fitted is None:
        counted = ~unknown if unknown.any() and sample.possible is None else None  # for the complete case
        events = delta.astype(float)
        rows = _with_weights(sample, events, None if counted is None else counted * 1.0, None, events, events)
        return replace(rows, counted=product(counted, rows.counted))

    if needs_outcomes(sample):
        outcomes, own = Outcomes(sample, fitted), slice(None) if sample.n_causes else 0
        (imputed, augmented, _), extra = (each[own] for each in outcomes.events), outcomes.cost().diagonal()[own]
        return _with_weights(sample, augmented if method == "aipw" else imputed, None, extra.clip(0), imputed, imputed)
    odds = _cause_odds(sample)
    if odds is None:
        terms = blockwise(partial(_at_random, method == "aipw"), delta, unknown, fitted.event, fitted.observed)
    else:
        terms = blockwise(_shifted, delta, unknown, fitted.event, fitted.observed, odds)
    imputed, extra = terms[:2]
    if fitted.inflation is not None:
        extra *= 1 + fitted.inflation
    if fitted.guess is not None:
        extra += fitted.guessed(sample)
    if method in ("imputed", "aipw"):
        return _with_weights(sample, terms[2] if method == "aipw" else imputed, None, extra, imputed, imputed)
    if fitted.reweighted_event is not None:
        starred = fitted.reweighted_event
        events = starred if method == "smoothed" else delta + unknown * starred
        return _with_weights(sample, events, None, extra, events, imputed)
    inverse = ratio(~unknown, fitted.observed)
    events = delta * inverse
    return _with_weights(sample, events, None if method == "lo" else inverse, extra, events, imputed)


def imputed_in_runs(state: Array, runs: Runs, rows: slice) -> tuple[Array, Array]:
    """The e and v of `imputed` under missing at random, for some rows."""
    first, last = np.searchsorted(runs.bounds, [rows.start, rows.stop - 1], side="right")
    own, bounds, state = slice(first - 1, last), runs.bounds[first - 1 : last + 1].copy(), state[rows]
    bounds[0], bounds[-1] = rows.start, rows.stop
    m, rho = runs.event[own], runs.observed[own]
    events, extra = spread(m, bounds), spread(m * (1 - m) * ((1 - rho) / rho), bounds)
    events *= state == UNKNOWN
    events += state == EVENT
    if state.min() == CENSORED:
        extra *= state != CENSORED
    return events, extra


def _at_random(augment: bool, delta: Array, unknown: Array, m: Array, rho: Array) -> tuple[Array, ...]:
    imputed, extra, odds_unknown = unknown.astype(float) * m, 1 - m, ratio(1 - rho, rho)
    imputed += delta
    extra *= m
    extra *= odds_unknown
    return (imputed, extra, imputed + (imputed - m) * odds_unknown) if augment else (imputed, extra)


def _shifted(delta: Array, unknown: Array, m: Array, rho: Array, odds: Array) -> tuple[Array, ...]:
    """As `_at_random`, with the odds of the event multiplied by `odds` among the unknown outcomes."""
    shifted, slope = _shift(m, rho, odds)
    imputed = delta + unknown * shifted
    return imputed, m * (1 - m) * slope * (1 + slope / rho), imputed + ~unknown * slope * (delta - m) / rho


def _shift(m: Array, rho: Array, odds: Array) -> tuple[Array, Array]:
    """The probability of the event among the unknown outcomes, and its derivative in m times 1 − ρ."""
    with np.errstate(divide="ignore", over="ignore"):
        up, down = 1 / (1 + 1 / odds), 1 / (1 + odds)  # k/(1 + k) and 1/(1 + k), which stay finite
    denominator = down * (1 - m) + up * m
    shifted = np.where(down == 0, 1.0, ratio(up * m, denominator))
    return shifted, ratio(ratio(up, denominator) * down, denominator) * (1 - rho)


def variance_ratio(sample: Sample, fitted: Probabilities) -> Array:
    """The ratio of v to m(1 − m)."""
    rho, odds = fitted.observed, _cause_odds(sample)
    if odds is None:
        return ratio(1 - rho, rho)
    slope = _shift(fitted.event, rho, odds)[1]
    return slope * (1 + slope / rho)


def _cause_odds(sample: Sample) -> Array | None:
    if not is_shifted(sample):
        return None
    odds = np.broadcast_to(np.asarray(sample.odds, dtype=float), len(sample))
    if not sample.n_causes:
        return odds
    with np.errstate(divide="ignore", over="ignore"):
        return np.array([odds, 1 / odds])


def _with_weights(
    sample: Sample, events: Array, risk: Array | None, extra: Array | None, stable: Array, imputed: Array
) -> Completed:
    weight = sample.case_weight
    scaled = weighted(events, weight)
    counts = scaled if imputed is events and sample.uneven is None else weighted(imputed, sample.weight)
    stable = scaled if stable is events else weighted(stable, weight)
    extra = None if extra is None else weighted(extra, weight)
    if sample.timing is not None:  # a row that stands for others has more than their variance
        extra = stable * (sample.timing - 1) + (0 if extra is None else extra * sample.timing)
    return Completed(sample, scaled, product(risk, weight), extra, stable, counts, sample.has_time)


def check_shiftable(method: str, names_event: bool = True) -> None:
    """Refuse an `unknown_odds` other than 1 where it has no meaning."""
    if method == FULL_LIKELIHOOD:
        raise ValueError(
            "The full likelihood, which `after` and sets that overlap need, takes a set to be as likely whichever of "
            "its causes acted. It has no `unknown_odds`, and so no sensitivity analysis."
        )
    if method not in ("imputed", "aipw"):
        raise ValueError(f'`unknown_odds` other than 1 needs `method="imputed"` or `"aipw"`, not {method!r}.')
    if not names_event:
        raise ValueError("`unknown_odds` are the odds of one event against the other causes, so name it with `event=`.")
