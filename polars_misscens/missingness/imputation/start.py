"""The start of a chain: it runs until it settles, and its hazards get the periods and the products that they need."""

import copy

import numpy as np

from ...core import CENSORED, Array, quantiles, ratio, weighted
from .chain import Chain, Generator
from .fits import WorkingFit
from .own_hazard import Assumed
from .products import MOST_ATOMS, MOST_PRODUCTS, Product, chosen_products
from .state import ChainState

_PERIODS, _FINE_PERIODS, _EVENTS_PER_TERM = 3, 5, 10  # at most; and in each at least
_MOST_PERIODS, _EVENTS_PER_GIVEN_TERM = 10, 2  # the same, between the model's own cuts
_FEWEST_KNOWN = 2  # exits of a period that have a column. With fewer, its effect there would be arbitrary
_LEVEL = 0.01  # for a product in the hazards
_TURNS = 14  # the largest χ² over all times, which chance exceeds about once in a hundred
_MOST_STAGES = 15  # of the start


def started(chain: Chain, assumed: Assumed, generator: Generator) -> ChainState:
    """A state that has forgotten the values that it began with."""
    causes, everyone = chain.causes, [np.ones(len(chain.sample), dtype=bool)]
    periods = dict.fromkeys(causes.seen, everyone)
    state = ChainState(
        chain.codes,
        causes.at_random(generator),
        chain.features.start,
        chain.predictors.start,
        chain.hazards.ties.early,
        periods,
        chain.predictors.weight,
    )
    chain.round(state, generator)
    _settle(chain, state, generator)
    if not assumed.proportional:
        _add(chain, state, _bends(chain, state), generator)
    _divide_time(chain, state, assumed)
    state.settled = _settle(chain, state, generator)
    _add(chain, state, _products(chain, state, generator), generator)
    if assumed.own is not None:
        _take_up(chain, state, generator)
    return state


def _add(chain: Chain, state: ChainState, products: list[Product], generator: Generator) -> None:
    """Make some products features of the hazards."""
    if not products:
        return
    state.features = np.vstack([state.features, chain.features.add(products, state.codes, chain.sample.weight)])
    for key, fit in state.fits.items():
        if isinstance(key, tuple) and fit.value is not None:
            state.fits[key] = WorkingFit(np.pad(fit.value, ((0, 0), (0, len(products)))))
    state.fits.pop(None, None)
    state.settled = _settle(chain, state, generator)


def _bends(chain: Chain, state: ChainState) -> list[Product]:
    """The main terms in the square of the event's linear predictor, as many as the failures can support.

    Under a Fine-Gray model, or a log-normal one, every cause's hazard bends along that, too little for a test to show.
    """
    sample, value = chain.sample, state.fits[chain.causes.seen[0], 0].value
    assert value is not None
    room = int(sample.frequency @ (sample.state != CENSORED) / _EVENTS_PER_TERM) - len(state.features)
    bends = chain.features.bends(value[0], state.features, state.codes, sample.frequency)
    return bends[: np.clip(room, 0, MOST_PRODUCTS)]


def _take_up(chain: Chain, state: ChainState, generator: Generator) -> None:
    """Give each modelled cause the model's own hazard, unless its Cox models predict the known values better.

    They must do so by more than their number of coefficients, as in Akaike's criterion.
    """
    weight = weighted(chain.sample.frequency, chain.sample.sampling)
    exits = {cause: chain.hazards.exits(state, cause, weight, generator) for cause in state.periods}
    for cause in (each for each in exits if each < max(chain.sample.n_causes, 1)):
        if (parameters := chain.hazards.own_parameters(state, cause, weight)) is None:
            continue
        own = chain.hazards.own_exit(state, cause, parameters).with_frailty(state.frailty(cause))
        others = [each for other in exits if other != cause for each in exits[other]]
        by_cox, by_own = chain.known_likelihoods(state, [[*others, *exits[cause]], [*others, own]], generator)
        if by_cox - by_own < len(exits[cause]) * len(chain.features.incomplete):
            state.own[cause], exits[cause] = parameters, [own]
            state.fits.pop(None, None)
    if state.own:
        state.settled = _settle(chain, state, generator)


def _divide_time(chain: Chain, state: ChainState, assumed: Assumed) -> None:
    """A cause gets periods if a test asks for them. Unless the model is `proportional`, every cause of failure does."""
    for cause in chain.causes.seen:
        is_fine = not assumed.proportional and cause < chain.causes.n_causes
        cuts = (*assumed.cuts * is_fine, *_turning_point(chain, leaves := state.causes == cause))
        spans = _spans(chain, leaves, _FINE_PERIODS if is_fine else _PERIODS, cuts)
        if len(spans) > 1 and not is_fine and _test_periods(chain, state, cause, spans) >= 0.05:
            spans = _spans(chain, leaves, 1, cuts)
        if len(spans) == 1:
            continue
        state.periods[cause] = spans
        state.fits |= {(cause, index): copy.copy(state.fits[cause, 0]) for index in range(len(spans))}
    for fit in state.fits.values():
        fit.inverse = None
    state.fits.pop(None, None)


def _products(chain: Chain, state: ChainState, generator: Generator) -> list[Product]:
    """The products with an incomplete column that the hazards lack, as their martingale residuals show."""
    sample, atoms = chain.sample, chain.predictors.atoms[:MOST_ATOMS]
    weight, parents = weighted(sample.frequency, sample.sampling), [each for each in atoms if each.column]
    exits = {cause: chain.hazards.exits(state, cause, weight, generator) for cause in state.periods}
    residuals = [sum(x.leaves - x.expected(state.features, state.early) for x in own) for own in exits.values()]
    targets, features = weighted(np.array(residuals), sample.sampling), np.vstack([weight > 0, state.features])
    return chosen_products(targets, features, parents, atoms, state.codes, sample.frequency, _LEVEL)


def _settle(chain: Chain, state: ChainState, generator: Generator) -> bool:
    """Go on until the coefficients of the hazards move no further than draws do. False if they never stop.

    With clusters or sampling weights that distance is not known, and it is enough that they turn back.
    """
    is_plain, last = not chain.hazards.frailties.units and chain.sample.sampling is None, dict[object, Array]()
    for _ in range(_MOST_STAGES):
        before = {key: fit.value for key, fit in state.fits.items() if isinstance(key, tuple)}
        for _ in range(chain.n_rounds(state)):
            chain.round(state, generator)
        moves = {key: state.fits[key].moved_from(x) for key, x in before.items() if state.fits[key].inverse is not None}
        if moves and max(step @ pull for step, pull in moves.values()) < 20 + 8 * len(state.features):
            return True
        if not is_plain and sum(last[key] @ pull for key, (_, pull) in moves.items() if key in last) < 0:
            return True
        last = {key: step for key, (step, _) in moves.items()}
    return False


def _turning_point(chain: Chain, leaves: Array) -> tuple[float, ...]:
    """The time, if there clearly is one, before which those who leave lack a value more often than later, or less.

    Those who die within days may never be examined, and their covariates may act quite otherwise.
    """
    weight = chain.sample.frequency * leaves
    times, slot = np.unique(chain.sample.time, return_inverse=True)
    size, whole = (np.cumsum(np.bincount(slot, each)) for each in (weight, weight * chain.complete))
    share, least = whole[-1] / max(size[-1], 1), _EVENTS_PER_TERM * len(chain.features.ridge) / 2
    variance = share * (1 - share) * size * (1 - size / max(size[-1], 1))
    statistic = ratio((whole - share * size) ** 2, variance) * (np.minimum(size, size[-1] - size) >= least)
    return (times[statistic.argmax()],) if statistic.max() > _TURNS else ()


def _spans(chain: Chain, leaves: Array, n_periods: int, given: tuple[float, ...]) -> list[Array]:
    """The rows of each period. Those `given` cuts are kept that leave enough exits, with quantiles between."""
    time, weight, n_terms = chain.sample.time, chain.sample.frequency * leaves, len(chain.features.ridge)
    count = int(np.clip(weight.sum() / (_EVENTS_PER_TERM * n_terms), 1, n_periods))
    even = quantiles(time[leaves], weight[leaves], np.arange(1, count) / count)
    counted = np.array([weight, *(weight * ~null for null in chain.predictors.gaps.values())])
    cuts, before = list[float](), [np.zeros(len(counted)), counted.sum(axis=1)]  # the exits by each cut, and either end
    least = max(_EVENTS_PER_GIVEN_TERM * n_terms, weight.sum() / _MOST_PERIODS * (len(given) > _FINE_PERIODS))
    for cut, room in [*((x, least) for x in given), *((x, weight.sum() / count / 2 * bool(given)) for x in even)]:
        in_all, *known = np.abs(np.subtract(before, exits := counted @ (time <= cut))).min(axis=0)
        if in_all >= room and min(known) >= _FEWEST_KNOWN:
            cuts.append(cut)
            before.append(exits)
    period = np.searchsorted(np.sort(cuts), time)
    return [period == each for each in np.unique(period[leaves])]


def _test_periods(chain: Chain, state: ChainState, cause: int, spans: list[Array]) -> float:
    """The p-value of the score test that all periods have the same coefficients."""
    from scipy.special import chdtrc

    weight, value = weighted(chain.sample.frequency, chain.sample.sampling), state.fits[cause, 0].value
    assert value is not None
    parts = [chain.hazards.likelihood(state, cause, each, weight) for each in spans]
    scores, inverses = [each.gradient(value) for each in parts], [each.inverse_curvature(value) for each in parts]
    statistic = sum(score @ inverse @ score for score, inverse in zip(scores, inverses, strict=True))
    statistic -= sum(scores) @ np.linalg.solve(sum(map(np.linalg.inv, inverses)), sum(scores))
    return float(chdtrc(value.size * (len(spans) - 1), max(statistic, 0)))
