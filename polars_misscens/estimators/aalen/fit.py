"""Aalen's (1989) model, λ(t | z) = b₀(t) + b(t)ᵀz, by least squares at each time.

With z holding a 1 too, A(t) = Σ w·z·zᵀ over the risk set, and g = A(X)⁻¹z:

    B(t) = Σ e·g      Var B(t) = Σ (e + v)·g²      over the rows that leave by t, where A has full rank
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import BLOCK, Array, Completed, RiskSets, blocks, ratio, weighted
from ...errors import DataError
from ...inference.analysis import Analysis
from ..regression.model import checked_inverse

_LEAST_PIVOT = 1e-9


@dataclass(frozen=True)
class AalenModel:
    centre: Array
    scale: Array
    tau: float

    def __call__(self, analysis: Analysis) -> "AalenFit":
        return AalenFit(analysis.completed, self)

    @property
    def to_units(self) -> Array:
        """The matrix that turns coefficients of the standardised design into the user's units."""
        matrix = np.diag(np.append(1.0, 1 / self.scale))
        matrix[0, 1:] = -self.centre / self.scale
        return matrix


class AalenFit:
    def __init__(self, completed: Completed, model: AalenModel) -> None:
        sample, self.completed, self.to_units = completed.sample, completed, model.to_units
        self.risk = risk = RiskSets.of(sample, knots=sample.entry is not None)
        self.z = z = np.vstack([np.ones(len(sample)), sample.z])
        self.inverse = np.empty((len(z), len(z), len(risk)))
        for i, j in zip(*np.triu_indices(len(z)), strict=True):
            self.inverse[i, j] = self.inverse[j, i] = risk.at_risk(weighted(z[i] * z[j], completed.risk))
        self._check_columns(self.inverse @ (events := risk.total(completed.stable_events) * (risk.time <= model.tau)))
        self.usable = _invert(self.inverse) & (risk.time <= model.tau)
        self.inverse *= self.usable
        if not (events * self.usable).any():
            raise DataError(
                "At no event are those at risk varied enough to tell all the effects apart. Use fewer terms, or merge "
                "rare levels."
            )
        g = np.array([(risk.of_rows(row) * z).sum(axis=0) for row in self.inverse])
        self.steps = risk.total(g * completed.events)  # of the standardised design
        self.g = self.to_units @ g
        self.spread = completed.spread

    def _check_columns(self, moments: Array) -> None:
        if not moments[0, 0] > 0:
            raise DataError("There are no events in the follow-up, so there is nothing to regress.")
        centred = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / moments[0, 0]
        checked_inverse(centred, np.diag(moments)[1:].clip(moments[0, 0]), self.completed.sample.design_names)

    def precision(self, term: int) -> Array:
        """At each slot, one over the term's own element of A⁻¹. It is known before the events there are."""
        row = self.to_units[term]
        return ratio(np.ones(1), row @ np.tensordot(row, self.inverse, 1))

    def process(self, term: int, by_time: Array | None = None) -> Array:
        """∫ weight dB of a term, at each slot."""
        return np.cumsum(weighted(self.to_units[term] @ self.steps, by_time))

    def variance(self, term: int, by_time: Array | None = None) -> Array:
        return np.cumsum(
            weighted(self.risk.total(self.spread * self.g[term] ** 2), None if by_time is None else by_time**2)
        )

    def skewness(self, slots: Array) -> Array:
        """The skewness of each term's B at some slots.

        It is taken from all at risk, since the events may lack a large g.
        """
        risk, rows = self.risk, self.completed
        hazard = (self.steps[:, : slots[len(slots) // 2] + 1].sum(axis=1) @ self.z).clip(0)
        hazard = (hazard + 0.1 * np.average(hazard, weights=rows.risk_weight) + 1e-300) * rows.risk_weight
        events = np.diff(np.cumsum(risk.total(rows.stable_events) * self.usable)[slots], prepend=0.0)
        moments = np.zeros((2, len(self.z), len(slots)))
        for index, (slot, first) in enumerate(zip(slots, np.searchsorted(risk.slot, slots), strict=True)):
            weight = weighted(hazard[first:], None if risk.entered is None else risk.entered[first:] <= slot)
            g = self.to_units @ self.inverse[..., slot] @ self.z[:, first:]
            moments[..., index] = np.array([(squared := g * g) @ weight, squared * g @ weight]) / weight.sum()
        second, third = np.cumsum(moments * events, axis=2)
        return ratio(third, second**1.5).clip(-1, 1)

    @cached_property
    def _pairs(self) -> Array:
        return np.array([self.z[i] * self.z[j] for i, j in zip(*np.triu_indices(len(self.z)), strict=True)])

    def influence(self, rows: Completed, term: int, slots: Array, by_time: Array | None = None) -> Array:
        """Each row's influence on the process at some slots: Σ weight·A⁻¹z·(its event, less w·zᵀdB while at risk)."""
        risk, out = self.risk, np.zeros((len(slots), len(rows.sample)))
        settled = rows.events * weighted(self.g[term], None if by_time is None else risk.of_rows(by_time))
        left = np.searchsorted(risk.slot, slots, side="right")
        if rows.risk_weight.any():
            row, steps = weighted(np.tensordot(self.to_units[term], self.inverse, 1), by_time), self.steps
            so_far, offset, whole = np.empty((len(slots), len(self._pairs))), *np.zeros((2, len(settled)))
            for index, (i, j) in enumerate(zip(*np.triu_indices(len(row)), strict=True)):
                cumulative = np.cumsum(row[i] * steps[j] + (row[j] * steps[i] if i != j else 0))
                so_far[:, index] = cumulative[slots]
                whole += self._pairs[index] * risk.of_rows(cumulative)
                if risk.entered is not None:
                    offset += self._pairs[index] * risk.before(cumulative)[risk.entered]
            settled = settled - weighted(whole - offset, rows.risk)
            for own in blocks(len(settled), 16 * BLOCK // len(slots)):
                out[:, own] = (offset[own] - so_far @ self._pairs[:, own]) * rows.risk_weight[own]
                if risk.entered is not None:
                    out[:, own] *= risk.entered[own] <= slots[:, None]
        for each, stop in zip(out, left.tolist(), strict=True):
            each[:stop] = settled[:stop]
        return out


def _invert(matrices: Array) -> Array:
    """Invert a matrix for each slot in place, by sweeping. It returns which have full rank; the others are junk."""
    size, full = len(matrices), np.ones(matrices.shape[-1], dtype=bool)
    for slots in blocks(len(full), max(4 * BLOCK // size**2, 16)):
        own = matrices[..., slots].copy()
        least = _LEAST_PIVOT * (own[np.diag_indices(size)] + 1e-3 * own[0, 0])
        for k in range(size):
            fine = own[k, k] > np.abs(least[k])
            full[slots] &= fine
            pivot = np.where(fine, own[k, k], np.inf)
            row = own[k] / pivot
            own -= own[:, k, None] * row
            own[k], own[:, k], own[k, k] = row, row, -1 / pivot
        matrices[..., slots] = -own
    return full
