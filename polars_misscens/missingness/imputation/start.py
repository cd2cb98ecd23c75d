"""The start of a chain: it runs until it settles, and its hazards get the periods and the products that they need."""

import copy

import numpy as np

from ...core import CENSORED, Array, quantiles, taken, weighted
from .chain import Chain, ChainState, Generator
from .fits import WorkingFit
from .products import MOST_ATOMS, Product, chosen_products

_PERIODS, _FINE_PERIODS, _EVENTS_PER_TERM = 3, 5, 10  # at most; and in each at least
_LEVEL = 0.01  # for a product in the hazards
_FAR_FROM_PROPORTIONAL = 1e-4  # a p-value
_MOST_STAGES = 15  # of the start


def started(chain: Chain, generator: Generator, *, proportional: bool) -> ChainState:
    """A state that has forgotten the values that it began with.

    The hazards are first fitted to the complete rows, as values at random would flatten them.
    """
    sample, causes, everyone = chain.sample, chain.causes, [np.ones(len(chain.sample), dtype=bool)]
    periods = dict.fromkeys(causes.seen, everyone)
    state = ChainState(
        chain.codes,
        causes.at_random(generator),
        chain.features.start,
        chain.predictors.start,
        chain.ties.early,
        periods,
    )
    if sample.frequency @ (chain.complete & (sample.state != CENSORED)) > 3 * len(state.features):
        for _ in range(2):
            chain.round(state, generator, chain.complete)
    _settle(chain, state, generator)
    far = _divide_time(chain, state, proportional)
    state.settled = _settle(chain, state, generator)
    if products := _products(chain, state, generator, far=far):
        state.features = np.vstack([state.features, chain.features.add(products, state.codes, sample.weight)])
        for key, fit in state.fits.items():
            if isinstance(key, tuple) and fit.value is not None:
                state.fits[key] = WorkingFit(np.pad(fit.value, ((0, 0), (0, len(products)))))
        state.fits.pop(None, None)
        state.settled = _settle(chain, state, generator)
    return state


def _divide_time(chain: Chain, state: ChainState, proportional: bool) -> list[int]:
    """Give the causes their periods, and list those whose hazards are far from proportional, which get more.

    A cause gets periods if a test asks for them. Unless the model is `proportional`, every cause of failure does.
    """
    far = list[int]()
    for cause in chain.causes.seen:
        is_fine = not proportional and cause < chain.causes.n_causes
        spans = _spans(chain, state.causes == cause, _FINE_PERIODS if is_fine else _PERIODS)
        if len(spans) == 1 or not ((pvalue := _test_periods(chain, state, cause, spans)) < 0.05 or is_fine):
            continue
        if is_fine and pvalue < _FAR_FROM_PROPORTIONAL:
            spans, far = _spans(chain, state.causes == cause, 2 * _FINE_PERIODS), [*far, cause]
        state.periods[cause] = spans
        state.fits |= {(cause, index): copy.copy(state.fits[cause, 0]) for index in range(len(spans))}
    for fit in state.fits.values():
        fit.inverse = None
    state.fits.pop(None, None)
    return far


def _products(chain: Chain, state: ChainState, generator: Generator, *, far: list[int]) -> list[Product]:
    """The products with an incomplete column that the hazards lack, as their martingale residuals show.

    Hazards that are `far` from proportional, as log-normal ones are, also bend along their linear predictor.
    """
    sample, atoms = chain.sample, chain.predictors.atoms[:MOST_ATOMS]
    weight, parents = weighted(sample.frequency, sample.sampling), [each for each in atoms if each.column]
    exits = {cause: chain.exits(state, cause, weight, None, generator) for cause in state.periods}
    residuals = [sum(x.leaves - x.expected(state.features, state.early) for x in own) for own in exits.values()]
    targets, features = weighted(np.array(residuals), sample.sampling), np.vstack([weight > 0, state.features])
    found = chosen_products(targets, features, parents, atoms, state.codes, sample.frequency, _LEVEL)
    if not far:
        return found
    bends = chain.features.bends(parents, np.mean([x.coefficients for x in exits[far[0]]], axis=0), sample.weight)
    return found + [each for each in bends if each not in found]


def _settle(chain: Chain, state: ChainState, generator: Generator) -> bool:
    """Go on until the coefficients of the hazards move no further than draws do. False if they never stop.

    With clusters or sampling weights that distance is not known, and it is enough that they turn back.
    """
    is_plain, last = not chain.frailties.units and chain.sample.sampling is None, None
    for _ in range(_MOST_STAGES):
        fits = [fit for key, fit in state.fits.items() if isinstance(key, tuple)]
        before = [fit.value for fit in fits]
        for _ in range(chain.n_rounds):
            chain.round(state, generator)
        steps = [fit.moved_from(value) for fit, value in zip(fits, before, strict=True)]
        if steps and max(step @ pull for step, pull in steps) < 20 + 8 * len(state.features):
            return True
        if last and not is_plain and sum(step @ pull for (step, _), (_, pull) in zip(last, steps, strict=True)) < 0:
            return True
        last = steps
    return False


def _spans(chain: Chain, leaves: Array, n_periods: int) -> list[Array]:
    time, most = chain.sample.time, chain.sample.frequency @ leaves / (_EVENTS_PER_TERM * len(chain.features.ridge))
    count = int(np.clip(most, 1, n_periods))
    period = np.searchsorted(
        quantiles(time[leaves], taken(chain.sample.weight, leaves), np.arange(1, count) / count), time
    )
    return [period == each for each in np.unique(period[leaves])]


def _test_periods(chain: Chain, state: ChainState, cause: int, spans: list[Array]) -> float:
    """The p-value of the score test that all periods have the same coefficients."""
    from scipy.special import chdtrc

    weight, value = weighted(chain.sample.frequency, chain.sample.sampling), state.fits[cause, 0].value
    assert value is not None
    parts = [chain.likelihood(state, cause, each, weight) for each in spans]
    scores, inverses = [each.gradient(value) for each in parts], [each.inverse_curvature(value) for each in parts]
    statistic = sum(score @ inverse @ score for score, inverse in zip(scores, inverses, strict=True))
    statistic -= sum(scores) @ np.linalg.solve(sum(map(np.linalg.inv, inverses)), sum(scores))
    return float(chdtrc(value.size * (len(spans) - 1), max(statistic, 0)))
