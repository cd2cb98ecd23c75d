"""Choose the models for one fit. Resamples refit them, but keep the choice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..core import ASIDE, Array, Sample, Variable, taken, total
from .censoring.groups import CensoringRule
from .conditions import Conditions, Smoother, conditions_of, discrete_names
from .default.bins import KeptBins, binned_variables, keep_bins
from .default.known_share import KnownShare
from .default.model import AdaptiveShares
from .default.selection import Adaptive, choose
from .default.unnamed import confounders, unnamed_variables
from .models.kernel import Narrow, kernel_smoother, narrow_on_bins, narrow_smoother
from .models.learner import LearnerShares
from .models.local import left_ends, partition_smoother
from .models.logistic import additive_smoother, degrees_for, formula_smoother
from .models.named import Kernel, Learner, Logistic, Model, Partition
from .sets import is_nested, levels_of

Chosen = Model | Narrow | Adaptive


def has_formula(model: Model | None) -> bool:
    return isinstance(model, Logistic) and model.formula is not None


@dataclass(frozen=True)
class Recipe:
    """How unknown outcomes are to be completed. A model of None is chosen from the data."""

    method: str
    event_model: Model | None = None
    observed_model: Model | None = None
    seed: int = 0
    censoring: CensoringRule | None = None

    @property
    def guesses(self) -> bool:
        """Whether m is a guess where no outcome is known. A formula for it says what it is there."""
        return self.method not in ("sieve", "lo") and not has_formula(self.event_model)

    @property
    def chooses_both(self) -> bool:
        """Whether ρ and m are both the default's."""
        return self.event_model is None and self.observed_model is None and self.method not in ("sieve", "lo")

    @property
    def learners(self) -> list[Learner]:
        return [each for each in (self.event_model, self.observed_model) if isinstance(each, Learner)]


@dataclass(frozen=True)
class Plan:
    event_model: Chosen
    observed_model: Chosen
    discrete: frozenset[str]
    degrees: tuple[int, int]
    ends: dict[Partition, Array]
    bins: dict[str, KeptBins] | None = None  # of the default models, in a resample
    balanced: tuple[KnownShare, ...] = ()  # for missing times: the small levels that their weights are balanced on
    unnamed: tuple[str, ...] = ()  # the variables that the default models have taken up


@dataclass(frozen=True)
class NestedPlan:
    """The plans where causes are known in part: for the classes, and then within each. None needs no model."""

    levels: tuple[Plan | None, ...]


Plans = Sequence[Plan | NestedPlan | None]  # for each part that is fitted apart; None where it needs no model


def variables_of(sample: Sample, recipe: Recipe, unnamed: tuple[str, ...]) -> tuple[Variable, ...]:
    """The variables that the models see. A ρ known by design may depend on others, so the default m also sees it."""
    if sample.known_rho is not None and recipe.event_model is None:
        return (*sample.variables, Variable("(known ρ)", sample.known_rho))
    return (
        *sample.variables,
        *(each for each in (unnamed_variables(sample) if unnamed else ()) if each.name in unnamed),
    )


def make_plan(sample: Sample, recipe: Recipe, unnamed: tuple[str, ...] = ()) -> tuple[Plan, Conditions]:
    variables = variables_of(sample, recipe, unnamed)
    discrete = discrete_names(variables, sample.state)
    conditions = conditions_of(sample, variables, discrete)
    if not unnamed and recipe.chooses_both and (found := confounders(sample, conditions)):
        return make_plan(sample, recipe, found)
    event_model: Chosen | None = recipe.event_model
    observed_model: Chosen | None = recipe.observed_model
    if recipe.method == "sieve":
        observed_model = observed_model or Partition()
        event_model = event_model or observed_model
    if event_model is None or observed_model is None:
        unused = recipe.method == "lo" or (event_model is not None and sample.known_rho is not None)
        default = Narrow() if unused else _default(conditions)
        event_model, observed_model = event_model or default, observed_model or default
    ends = {each: left_ends(each, conditions) for each in (event_model, observed_model) if isinstance(each, Partition)}
    degrees = degrees_for(total(conditions.known, conditions.frequency))
    return Plan(event_model, observed_model, discrete, degrees, ends, unnamed=unnamed), conditions


def plan_for_resamples(sample: Sample, recipe: Recipe, enough: float) -> Plan | NestedPlan:
    if not is_nested(sample):
        return kept_plan(sample, recipe, enough)
    return NestedPlan(tuple(None if each is None else kept_plan(each, recipe, enough) for each in levels_of(sample)))


def kept_plan(sample: Sample, recipe: Recipe, enough: float, unnamed: tuple[str, ...] = ()) -> Plan:
    plan, conditions = make_plan(sample, recipe, unnamed)
    models = (plan.event_model, plan.observed_model)
    event, observed = (replace(each, enough=enough) if isinstance(each, Adaptive) else each for each in models)
    plan = replace(plan, event_model=event, observed_model=observed)
    binned = any(isinstance(each, Narrow | Adaptive) for each in models)
    return replace(plan, bins=keep_bins(conditions)) if binned else plan


def _default(conditions: Conditions) -> Chosen:
    """The narrow kernel where there is only time, unless a rare set of causes would leave its windows nearly empty."""
    on_time = len(conditions.continuous) == 1 and all(codes.min() == codes.max() for codes in conditions.discrete)
    return Narrow() if on_time and conditions.state.max() < ASIDE else choose(conditions)


def set_up(role: str, sample: Sample, conditions: Conditions, plan: Plan, seed: int) -> Smoother:
    """The model for the role "event" or "observed", on these rows."""
    model = plan.event_model if role == "event" else plan.observed_model
    design = sample.event_design if role == "event" else sample.observed_design
    if isinstance(model, Narrow) and plan.bins is None:
        return narrow_smoother(conditions)
    if isinstance(model, Narrow | Adaptive):
        time = binned_variables(conditions, plan.bins)[sample.time_name]
        if isinstance(model, Narrow):
            return narrow_on_bins(time.codes, time.sizes, conditions.frequency)
        return AdaptiveShares(model, conditions, role)
    if isinstance(model, Kernel):
        return kernel_smoother(model, conditions)
    if isinstance(model, Partition):
        return partition_smoother(plan.ends[model], conditions)
    if isinstance(model, Learner):
        return LearnerShares(model, conditions, taken(sample.unit, conditions.rows), seed)
    if design is None:
        return additive_smoother(conditions, plan.degrees)
    return formula_smoother(design[:, conditions.rows], conditions.frequency)
