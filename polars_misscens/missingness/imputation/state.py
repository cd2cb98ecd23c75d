"""What a chain changes from round to round."""

from collections import defaultdict
from dataclasses import dataclass, field

from ...core import Array
from .fits import WorkingFit


@dataclass
class ChainState:
    codes: dict[str, Array]  # of each incomplete column
    causes: Array
    features: Array
    predictors: Array
    early: Array | None  # as `TiedFailures` has it
    periods: dict[int, list[Array]]  # for each cause of exit, the rows whose time lies in each
    held: Array  # the weights for the tilt, which is fitted to known values alone
    fits: dict[object, WorkingFit] = field(default_factory=dict)
    tilts: dict[str, WorkingFit] = field(default_factory=lambda: defaultdict(WorkingFit))
    frailties: dict[int, Array] = field(default_factory=dict)  # of each cause
    own: dict[int, Array] = field(default_factory=dict)  # the parameters of each cause that has the model's own hazard
    guesses: dict[str, Array] = field(default_factory=dict)  # for the columns with unlearnt levels
    settled: bool = False

    def frailty(self, cause: int) -> Array | None:
        return self.frailties[cause].prod(axis=0) if cause in self.frailties else None
