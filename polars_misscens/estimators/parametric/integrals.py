"""What a parametric model predicts for some profiles, with the derivatives in its parameters.

Survival and hazards have closed forms. All else follows from two moments of each cause's density fₖ = hₖ·S:

    incidence = ∫ fₖ        time lost by τ = ∫ (τ − t)·fₖ        restricted mean = τ·S(τ) + Σₖ ∫ t·fₖ

They are taken in log time by Gauss and Legendre's rule, on panels that are halved until each holds the fall in S.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core import Array, blocks
from .families import Hazards, slopes_of, total_cumulative
from .model import ParametricModel

Quantity = Literal["cumulative", "survival", "log_hazard", "incidence", "mean", "lost"]

FARTHEST = 300.0  # in log time, which stands for infinity
_EDGES = np.concatenate([-(2.0 ** np.arange(9, -1, -1)), [0], 2.0 ** np.arange(9)])
_NODES, _SHARES = leggauss(6)
_TOLERANCE = 1e-9
_CELLS = 1 << 16


@dataclass(frozen=True)
class Distributions:
    """The distribution of the time to failure for any profile, if only some of the causes act."""

    model: ParametricModel
    theta: Array
    acting: tuple[int, ...]

    @cached_property
    def _of_causes(self) -> Array:
        return self.theta.reshape(len(self.model.families), -1)

    def log_time(self, times: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(times / self.model.unit[0]).clip(max=FARTHEST)

    def hazards(self, z: Array, x: Array) -> list[Hazards]:
        """Each acting cause's, of shape (profiles, times)."""
        out, start = [], self.log_time(np.array([self.model.landmark]))
        for cause in self.acting:
            eta = [each[:, None] for each in self.model.arrangement.predictors(self._of_causes[cause], z)]
            own = (family := self.model.families[cause]).at(np.atleast_2d(np.maximum(x, start)))(eta)
            out.append(own.since(family.at(start[None])(eta)) if self.model.landmark else own)
        return out

    def cumulative(self, z: Array, x: Array) -> Array:
        return total_cumulative(self.hazards(z, x))

    def in_blocks(self, quantity: Quantity, z: Array, times: Array) -> Iterator[tuple[slice, Array, Array]]:
        """For a few profiles at a time: the values, of shape (curves, profiles, times), and their derivatives.

        Those have two more axes in front, of causes and predictors. `gradient` takes them to the parameters.
        """
        x, is_closed = self.log_time(times), quantity in ("cumulative", "survival", "log_hazard")
        ends = np.append(x, self.log_time(np.array([self.model.landmark])))
        edges = np.union1d(_EDGES[max(x.max(), -100) > _EDGES], ends[ends > -np.inf])
        for rows in blocks(z.shape[1], max(_CELLS // (len(x) if is_closed else 6 * len(x) + 200), 1)):
            with np.errstate(all="ignore"):
                if is_closed:
                    value, slopes = self._closed(quantity, z[:, rows], x)
                else:
                    edges = self._refined(z[:, rows], edges, with_mean=quantity != "incidence")
                    value, slopes = self._integrated(quantity, z[:, rows], x, edges)
            yield rows, value, slopes

    def gradient(self, slopes: Array, z: Array, weight: Array | None = None) -> Array:
        """The derivatives in θ, of shape (parameters, curves, profiles, times); or their sum over the profiles."""
        arrangement = self.model.arrangement
        design, out = arrangement.design(z), []
        for cause in range(len(self.model.families)):
            own = slopes[self.acting.index(cause)] if cause in self.acting else np.zeros(slopes.shape[1:])
            for predictor, each in zip(arrangement.places[0], design, strict=True):
                out.append(own[predictor] * each[:, None] if weight is None else each * weight @ own[predictor])
        return np.array(out)

    def _closed(self, quantity: Quantity, z: Array, x: Array) -> tuple[Array, Array]:
        parts = self.hazards(z, x)
        if quantity == "log_hazard":
            value, own = np.array([each.log_hazard for each in parts]), slopes_of(parts, "on_log_hazard")
            if self.model.landmark:
                value = np.where(x < self.log_time(np.array(self.model.landmark)), -np.inf, value)
            elif self.model.family.in_log_time and x.min() == -np.inf:  # the limit, which is 0 or infinite
                rises = [np.diff(each.log_hazard) < 0 for each in self.hazards(z, np.array([-40.0, -39.0]))]
                value, own = np.where(x > -np.inf, value, np.where(rises, np.inf, -np.inf)), own / (x > -np.inf)
            return value - np.log(self.model.unit[0]), own[:, :, None] * np.eye(len(parts))[:, None, :, None, None]
        value = np.sum(
            [np.where(_falls(each) & (not self.model.excess), np.nan, each.cumulative) for each in parts], axis=0
        )
        slopes = slopes_of(parts, "on_cumulative")
        if quantity == "survival":
            value = np.exp(-value)
            slopes = np.where(value == 0, 0.0, -value * slopes)
        return np.array([value]), slopes[:, :, None]

    def _densities(self, z: Array, start: Array, stop: Array) -> tuple[list[Hazards], Array, Array]:
        """At the nodes of some panels: the hazards, the mass of each cause, and the time."""
        half = (stop - start)[:, None] / 2
        x = (start[:, None] + half * (_NODES + 1)).ravel()
        parts = self.hazards(z, x)
        cumulative = total_cumulative(parts)
        mass = np.exp(np.array([each.log_hazard for each in parts]) + (x - cumulative)) * (half * _SHARES).ravel()
        return parts, np.where(cumulative > 745, 0.0, mass), np.exp(x)

    def _falls_in_survival(self, z: Array, edges: Array) -> tuple[Array, Array]:
        """The fall in S over each panel, and whether that counts for any profile: in probability, or in its mean."""
        cumulative = self.cumulative(z, edges).clip(max=1e300)
        falls = np.exp(-cumulative[:, :-1]) * -np.expm1(-np.diff(cumulative))
        size = np.nan_to_num(np.abs(falls), nan=1.0)
        reach = size * np.exp(edges[1:])
        first = np.cumsum(size, axis=1) > 1e-30
        return falls, (first & (reach > 1e-14 * np.maximum.accumulate(size * np.exp(edges[:-1]), axis=1))).any(axis=0)

    def _refined(self, z: Array, edges: Array, *, with_mean: bool) -> Array:
        unchecked = np.ones(len(edges) - 1, dtype=bool)
        for _ in range(30):
            falls, counts = self._falls_in_survival(z, edges)
            own = np.flatnonzero(unchecked & counts)
            mass = self._densities(z, edges[own], edges[own + 1])[1].sum(axis=0)
            found, falls, widths = _by_panel(mass), falls[:, own], np.diff(edges)[own]
            error = np.abs(found - falls) * (np.exp(edges[own + 1]).clip(1) if with_mean else 1)
            limit = _TOLERANCE * ((falls * np.exp(edges[own])).sum(axis=1, keepdims=True).clip(1) if with_mean else 1)
            # A panel in which a spline falls has no density, and only its ends are looked for.
            is_rough = (error > limit) | (np.isnan(found) & (widths > 0.5) & (np.abs(edges[own]) < 20))
            if not len(rough := own[is_rough.any(axis=0)]):
                break
            edges = np.insert(edges, rough + 1, (edges[rough] + edges[rough + 1]) / 2)
            unchecked = np.isin(np.arange(len(edges) - 1), (rough + np.arange(len(rough)))[:, None] + [0, 1])
        return edges

    def _integrated(self, quantity: Quantity, z: Array, x: Array, edges: Array) -> tuple[Array, Array]:
        own, k = np.flatnonzero(self._falls_in_survival(z, edges)[1]), len(self.acting)
        parts, mass, time = self._densities(z, edges[own], edges[own + 1])
        on_log_hazard, on_cumulative = (slopes_of(parts, name) for name in ("on_log_hazard", "on_cumulative"))
        ended = np.searchsorted(edges[own + 1], x, side="right")

        def moment(load: Array) -> tuple[Array, Array]:
            def so_far(values: Array) -> Array:
                sums = np.cumsum(_by_panel(np.where(load == 0, 0.0, values)), axis=-1)
                return np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], axis=-1)[..., ended]

            slopes = so_far(-on_cumulative[:, :, None] * load)
            slopes[range(k), :, range(k)] += so_far(on_log_hazard.swapaxes(0, 1) * load).swapaxes(0, 1)
            return so_far(load), slopes

        if quantity == "incidence":
            value, slopes = moment(mass)
            return value.clip(max=1), slopes
        (first, on_first), end, unit = moment(mass * time), np.exp(x), self.model.unit[0]
        if quantity == "lost":
            value, slopes = moment(mass)
            return unit * (end * value - first), unit * (end * slopes - on_first)
        survival, on_survival = self._closed("survival", z, x)
        if x.max() == FARTHEST:  # S falls like a power of t from there on, if it has not reached 0
            power = sum(np.exp(each.log_hazard + x) for each in self.hazards(z, x))
            end = np.where((x < FARTHEST) | (survival == 0), end, end * power / np.maximum(power - 1, 0))
            end = np.where(np.isnan(end), np.inf, end)
        value = first.sum(axis=0) + end * survival
        return unit * value - self.model.landmark, unit * (on_first.sum(axis=2, keepdims=True) + end * on_survival)


def _by_panel(values: Array) -> Array:
    return values.reshape(*values.shape[:-1], values.shape[-1] // len(_NODES), len(_NODES)).sum(axis=-1)


def _falls(hazards: Hazards) -> Array:
    """Where a spline's hazard is negative."""
    return np.isnan(hazards.log_hazard) & (hazards.cumulative < 745)
