"""Fit the working hazard of each cause of exit to a chain's present values."""

from dataclasses import replace

import numpy as np

from ...core import Array, Completed, RiskSets, Sample, product, weighted
from .exit_causes import ExitCauses
from .features import HazardFeatures
from .fits import WorkingFit
from .frailties import Frailties
from .hazards import Exit, PartialLikelihood, TiedFailures
from .own_hazard import OwnExit, OwnHazard
from .state import ChainState

AnyExit = Exit | OwnExit


class WorkingHazards:
    """They are Cox models, unless a cause has been given the model's `own` hazard."""

    def __init__(self, sample: Sample, causes: ExitCauses, features: HazardFeatures, own: OwnHazard | None) -> None:
        self.sample, self.causes, self.features, self.own = sample, causes, features, own
        self.risk, self.frailties = RiskSets.of(sample), Frailties(sample)
        self.ties = TiedFailures.of(sample, self.risk)

    def likelihood(self, state: ChainState, cause: int, span: Array, random: Array) -> PartialLikelihood:
        weight, leaves = product(self.sample.case_weight, state.frailty(cause)), (state.causes == cause) & span
        return PartialLikelihood(self.risk, state.features, weight, leaves, random, self.features.ridge, state.early)

    def own_parameters(self, state: ChainState, cause: int, random: Array) -> Array | None:
        """A new fit of the model's own hazard; or if that has no maximum, any earlier one."""
        assert self.own is not None
        sample = replace(self.sample, design=state.features[: len(self.sample.z)])
        events, earlier = random * (state.causes == cause), state.own.get(cause)
        rows = Completed(sample, events, weighted(random, state.frailty(cause)), None, events, events)
        return earlier if (found := self.own.refitted(rows, earlier)) is None else found

    def own_exit(self, state: ChainState, cause: int, parameters: Array) -> OwnExit:
        assert self.own is not None
        return OwnExit(self.own, parameters, self.sample, state.causes == cause)

    def exits(self, state: ChainState, cause: int, random: Array, generator: np.random.Generator) -> list[AnyExit]:
        """The working hazards of one cause of exit, in each period."""
        exits = list[AnyExit]()
        if cause in state.own and (parameters := self.own_parameters(state, cause, random)) is not None:
            state.own[cause] = parameters
            exits.append(self.own_exit(state, cause, parameters))
        for index, span in enumerate(() if exits else state.periods[cause]):
            likelihood = self.likelihood(state, cause, span, random)
            fit, value = state.fits.setdefault((cause, index), WorkingFit()), np.zeros((1, len(state.features)))
            if not likelihood.runs_away(fit.value):  # if it does, this exit says nothing of the incomplete columns
                value = value if likelihood.runs_away(found := fit.refit(likelihood, value.shape)) else found
            exits.append(likelihood.exit(value, apart=self.ties.coarse and cause < self.causes.n_causes))
        if not self.frailties.units:
            return exits
        present = state.frailties.get(cause, np.ones((len(self.frailties.units), len(random))))
        expected = np.sum([each.expected(state.features, state.early) for each in exits], axis=0) * present.prod(axis=0)
        state.frailties[cause] = drawn = self.frailties.redraw(present, state.causes == cause, expected, generator)
        return [each.with_frailty(drawn.prod(axis=0)) for each in exits]

    def changes_with_time(self, state: ChainState) -> list[Array]:
        """What an unknown cause's odds follow beyond the features, where the hazards are not proportional."""
        everyone, columns = np.arange(len(self.sample)), list[Array]()
        if any(len(spans) > 1 for cause, spans in state.periods.items() if cause < self.causes.n_causes):
            columns += [state.features[self.features.incomplete] * each for each in self.causes.clock[1:3]]
        log_hazards = (self.own_exit(state, *each).at(state.features, everyone)[0] for each in state.own.items())
        return columns + [each.clip(-20, 20) for each in log_hazards]
