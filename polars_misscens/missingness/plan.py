"""Choose the models for one fit. Resamples refit them, but keep the choice."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, total
from ..sample import UNKNOWN, Sample, Variable
from .conditions import Conditions, Smoother, conditions_of, discrete_names
from .kernel import kernel_smoother
from .learner import LearnerShares
from .logistic import additive_smoother, degrees_for, formula_smoother
from .models import Kernel, Learner, Logistic, Model, Partition
from .partition import left_ends, partition_smoother

_KNOWN_PER_CELL = 10


@dataclass(frozen=True)
class Recipe:
    """How unknown outcomes are to be completed. A model of None is chosen from the data."""

    method: str
    event_model: Model | None = None
    observed_model: Model | None = None
    seed: int = 0


@dataclass(frozen=True)
class Plan:
    event_model: Model
    observed_model: Model
    discrete: frozenset[str]
    degrees: tuple[int, int]
    ends: dict[Partition, Array]


def variables_of(sample: Sample, recipe: Recipe) -> tuple[Variable, ...]:
    """A ρ that is known by design may depend on more than we were told, so the default m conditions on it."""
    if sample.known_rho is None or recipe.event_model is not None:
        return sample.variables
    return (*sample.variables, Variable("(known ρ)", sample.known_rho))


def make_plan(sample: Sample, recipe: Recipe) -> tuple[Plan, Conditions]:
    variables = variables_of(sample, recipe)
    discrete = discrete_names(variables)
    conditions = conditions_of(sample, variables, discrete)
    event_model, observed_model = recipe.event_model, recipe.observed_model
    if recipe.method == "sieve":
        observed_model = observed_model or Partition()
        event_model = event_model or observed_model
    if event_model is None or observed_model is None:
        default = _default(conditions)
        event_model, observed_model = event_model or default, observed_model or default
    ends = {each: left_ends(each, conditions) for each in (event_model, observed_model) if isinstance(each, Partition)}
    degrees = degrees_for(total(conditions.state != UNKNOWN, conditions.frequency))
    return Plan(event_model, observed_model, discrete, degrees, ends), conditions


def _default(conditions: Conditions) -> Model:
    """A kernel where there is enough to smooth in every cell that needs it, and otherwise a logistic model."""
    if len(conditions.continuous) > 2:
        return Logistic()
    if not conditions.discrete or not conditions.cell.any():
        return Kernel()
    codes = 2 * conditions.cell + (conditions.state == UNKNOWN)
    known, unknown = np.bincount(codes, conditions.frequency, 2 * int(conditions.cell.max()) + 2).reshape(-1, 2).T
    return Kernel() if (known[unknown > 0] >= _KNOWN_PER_CELL).all() else Logistic()


def set_up(
    model: Model, design: Array | None, sample: Sample, conditions: Conditions, plan: Plan, seed: int
) -> Smoother:
    if isinstance(model, Kernel):
        return kernel_smoother(model, conditions)
    if isinstance(model, Partition):
        return partition_smoother(plan.ends[model], conditions)
    if isinstance(model, Learner):
        return LearnerShares(
            model, conditions, None if sample.cluster is None else sample.cluster[conditions.rows], seed
        )
    if design is None:
        return additive_smoother(conditions, plan.degrees)
    return formula_smoother(design[:, conditions.rows], conditions.frequency)
