"""The age groups of a standard population, which are fitted apart and then averaged."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from ...core import Array, Completed, Sample
from ...errors import check_choice

Standard = Literal["ICSS1", "ICSS2", "ICSS3"]

# Corazziari, Quinn and Capocaccia (2004).
_ICSS_AGES = (0, 45, 55, 65, 75)
_ICSS = {"ICSS1": (7, 12, 23, 29, 29), "ICSS2": (28, 17, 21, 20, 14), "ICSS3": (60, 10, 10, 10, 10)}


@dataclass(frozen=True)
class AgeGroups:
    """By default there is one, of all ages."""

    starts: tuple[float, ...] = (0.0,)
    weights: tuple[float, ...] = (1.0,)  # they sum to 1

    @classmethod
    def read(cls, given: Standard | Mapping[float, float] | None) -> "AgeGroups":
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            check_choice("age_weights", given, Standard)
            given = dict(zip(_ICSS_AGES, _ICSS[given], strict=True))
        are_numbers = all(isinstance(x, Real) and 0 <= x < np.inf for pair in given.items() for x in pair)
        if not (are_numbers and (total := sum(given.values())) > 0):
            raise ValueError(
                "`age_weights` takes a dict from the lowest age of each age group to its weight, as in "
                f"{{15: 0.4, 65: 0.6}}. None may be negative, and not all may be 0, but it is {given!r}."
            )
        return cls(tuple(map(float, sorted(given))), tuple(float(given[each] / total) for each in sorted(given)))

    @property
    def labels(self) -> list[str]:
        closed = (f"{a:g} to under {b:g}" for a, b in zip(self.starts, self.starts[1:], strict=False))
        return [*closed, f"{self.starts[-1]:g} and over"]

    def codes(self, sample: Sample) -> Array:
        """Each row's age group, or −1 if it is younger than all."""
        assert sample.standing is not None
        return np.searchsorted(self.starts, sample.standing[0], side="right") - 1

    def split(self, completed: Completed, group: slice) -> Iterator[tuple[float, Array, Completed]]:
        """The weight of each age group that has any, its rows within one group of the fit, and those completed."""
        codes = self.codes(completed.sample.take(group))
        for code, weight in enumerate(self.weights):
            if weight:
                few = completed.restricted(rows := group.start + np.flatnonzero(codes == code))
                yield weight, rows, replace(few, sample=completed.sample.take(rows))
