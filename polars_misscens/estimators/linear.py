"""What the two regressions share: a checked inverse, and the baseline at the centre of the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.arrays import Array, search
from ..core.influence import Influence
from ..core.risk_sets import RiskSets
from ..core.sample import Completed
from ..errors import DataError, listing


@dataclass(frozen=True)
class Baseline:
    """H₀ at each knot, and its slope from there to the next.

    Its error is a noise N(t) plus drift(t)ᵀ times the error of β.
    """

    time: Array
    bounds: Array
    level: Array
    drift: Array  # (p, slots)
    slope: Array | None = None  # this and the next three are None for a step function
    drift_slope: Array | None = None
    exposure: Array | None = None  # the time so far during which someone was at risk
    exposure_slope: Array | None = None

    def locate(self, stratum: Array, times: Array) -> tuple[Array, Array]:
        """The knot at or before each time, and the time since."""
        slots = search(self.time, self.bounds, stratum, times) - 1
        return slots, times - self.time[slots]


def along(level: Array, slope: Array | None, slots: Array, gaps: Array) -> Array:
    """A function that is linear between knots."""
    return level[..., slots] if slope is None else level[..., slots] + slope[..., slots] * gaps


class Regression(Protocol):
    """A fitted regression, on standardised covariates."""

    risk: RiskSets
    coefficients: Array

    def covariance(self) -> Array:
        """The plug-in covariance of the coefficients."""

    def influence(self, rows: Completed) -> Array:
        """Each row's influence on the coefficients, of shape (p, n)."""

    def baseline(self) -> Baseline:
        """This and what follows need risk sets with knots."""

    def noise(self) -> tuple[Array, Array]:
        """The plug-in variance of N, and its covariance with the coefficients."""

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        """Each row's influence on N, and the basis of that on its slope."""


def checked_inverse(information: Array, size: Array, names: Sequence[str]) -> Array:
    """Invert an information matrix whose diagonal would be about `size` if the covariates varied freely."""
    diagonal = np.diag(information)
    if (flat := ~(diagonal > 1e-11 * size)).any():
        raise DataError(
            f"{listing(np.array(names)[flat].tolist())} is constant among those at risk together, so its effect cannot "
            "be estimated. Leave it out; if it is constant within strata, they already allow for it."
        )
    scale = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(information * scale)
    if values[0] < 1e-11:
        involved = np.abs(vectors[:, values < 1e-11]).max(axis=1) > 1e-4
        hint = (
            ' For `cr()` and `cc()`, pass `constraints="center"`.'
            if any("cr(" in n or "cc(" in n for n in names)
            else " If they are powers or products of a variable that lies far from 0, as a year does, centre it first: "
            "`I((year - 2000) ** 2)`."
        )
        raise DataError(
            f"{listing(np.array(names)[involved].tolist())} are collinear, so their effects cannot be told apart. "
            f"Leave one of them out.{hint}"
        )
    return (vectors / values) @ vectors.T * scale
