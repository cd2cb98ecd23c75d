"""How each row acts on an estimate, the fits of ρ and m included. Robust standard errors are built from this."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ...core import UNKNOWN, Array, Completed, Sample, product, ratio, weighted
from ..censoring.weights import CensoringWeights
from ..plan import Recipe, has_formula
from ..probabilities import Probabilities
from .methods import known_events, variance_ratio
from .parameters import Parameters, joined
from .several_causes import Cost, Outcomes, needs_outcomes
from .working_models import of_m, of_rho_in_aipw, of_rho_in_ipw


@dataclass(frozen=True)
class Linearised:
    rows: Completed  # whose classical influence values are the method's
    noise: Array | None = None  # Σ noise·g·gᵀ is added to their covariance
    parameters: Parameters | None = None
    fitted: Probabilities | None = None  # with a noise, for its covariance between causes
    trusts_m: bool = True  # a named m may be wrong, so its noise can raise a variance and never lower it
    factor: Array | None = None  # on each row's share of a variance, for few clusters
    censoring: CensoringWeights | None = None  # which `rows` do not yet have

    def with_more(self, noise: Array | None) -> "Linearised":
        return self if noise is None else replace(self, noise=noise + (0 if self.noise is None else self.noise))

    def joint_noise(self) -> Cost:
        assert self.fitted is not None
        sample = self.rows.sample
        return Outcomes(sample, self.fitted).noise().of_rows(slice(None), product(sample.case_weight, sample.uneven))


def efficient_method(sample: Sample, recipe: Recipe) -> str:
    """The method whose rows give the influence values: `aipw`, unless the method is not efficient."""
    own = recipe.method == "lo" or (recipe.method == "ipw" and sample.known_rho is not None)
    return recipe.method if own else "aipw"


def linearise(
    sample: Sample, fitted: Probabilities | None, recipe: Recipe, complete: Callable[[str], Completed]
) -> Linearised:
    efficient, sample = efficient_method(sample, recipe), sample.without_imputed()
    if fitted is None or recipe.method == "sieve" or efficient != "aipw":
        return Linearised(complete(efficient))
    if recipe.method == "ipw" and (parameters := of_rho_in_ipw(sample, fitted, recipe)) is not None:
        return Linearised(complete("ipw"), parameters=parameters)
    if recipe.method == "imputed" and sample.event_design is not None and not sample.parts:
        return Linearised(complete("imputed"), parameters=of_m(sample, fitted, recipe, "imputed"))
    parameters, may_be_wrong = None, has_formula(recipe.event_model) or has_formula(recipe.observed_model)
    if may_be_wrong and recipe.method == "aipw" and not sample.parts and not recipe.learners:
        parameters = joined(of_m(sample, fitted, recipe, "aipw"), of_rho_in_aipw(sample, fitted, recipe))
    trusts_m = recipe.event_model is None and not may_be_wrong
    return Linearised(complete("aipw"), _noise(sample, fitted), parameters, fitted, trusts_m)


def _noise(sample: Sample, fitted: Probabilities) -> Array:
    """v less its realised counterpart (1 − ρ)(e − m)².

    Where few outcomes are known, the rare known row with a large 1/ρ is usually absent, and the sum of squared
    influences is then too small. This puts the expectation in its place.
    """
    if needs_outcomes(sample):
        noise = Outcomes(sample, fitted).noise().diagonal()[slice(None) if sample.n_causes else 0]
        return weighted(weighted(noise, sample.case_weight), sample.uneven)
    m = fitted.event
    expected = m * (1 - m) * (1 if fitted.inflation is None else 1 + fitted.inflation)
    noise = expected - ratio((sample.state != UNKNOWN) * (known_events(sample) - m) ** 2, fitted.observed)
    noise *= variance_ratio(sample, fitted)
    noise += fitted.guessed(sample)
    return weighted(weighted(noise, sample.case_weight), sample.uneven)
