"""The crude probabilities of dying of the disease and of other causes (Cronin and Feuer 2000).

With S the curve of all deaths, and dΛ the mean expected hazard of those at risk,

    other(t) = Σ S(s−)·dΛ(s)        disease(t) = 1 − S(t) − other(t)
"""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed, from_here, ratio, survivors_of
from ...inference.analysis import Analysis
from ...inference.engine import Fit
from .ages import AgeGroups
from .follow_up import FollowUp, slots_of


class _OfAgeGroup:
    def __init__(self, weight: float, rows: Array, completed: Completed, time: Array, asked: Array) -> None:
        self.rows, self.follow_up = rows, FollowUp(completed.sample, time, np.asarray)
        risk = self.follow_up.risk
        self.at_risk = risk.at_risk(completed.risk_weight)
        self.after = survivors_of(self.at_risk, risk.total(completed.events))
        self.alive = weight * np.cumprod(np.where(self.at_risk > 0, ratio(self.after, self.at_risk), 1))
        self.step = ratio(risk.before(self.alive, weight), self.at_risk)
        self.other = self.step * self.follow_up.sums(completed.risk_weight)[1]  # what each slot adds
        self.slots = np.searchsorted(time, asked)
        other = np.cumsum(self.other)[self.slots]
        self.value = np.append(weight - self.alive[self.slots] - other, other)

    def influence(self, rows: Completed) -> Array:
        risk, weight = self.follow_up.risk, rows.risk_weight[self.rows]
        within = np.arange(len(risk)) <= self.slots[:, None]
        of_other = self.other * within
        # The derivatives of S and of `other` in the logarithm of each slot's factor of S.
        on_log = np.vstack([self.alive[self.slots, None] * within, from_here(of_other) - of_other])
        on_at_risk = ratio(on_log, self.after) - ratio(on_log + np.vstack([0 * of_other, of_other]), self.at_risk)
        out = weight * risk.while_at_risk(on_at_risk) - rows.events[self.rows] * risk.of_rows(ratio(on_log, self.after))
        alive, other = np.split(out, 2)
        other = other + weight * self.follow_up.of_rows(0 * of_other, self.step * within)
        return np.vstack([-alive - other, other])


@dataclass
class CrudeFit(Fit):
    """Those of one group: of the disease at each of some times, and then of other causes. The times are sorted."""

    ages: AgeGroups
    times: Array
    analysis: Analysis

    variances_only = True

    def __post_init__(self) -> None:
        rows = self.analysis.completed
        time, parts = slots_of(rows.sample, self.times), list(self.ages.split(rows, slice(0, len(rows.sample))))
        self.parts = [_OfAgeGroup(*each, time, self.times) for each in parts if len(each[1])]
        self.value = np.sum([each.value for each in self.parts], axis=0) * (
            1 if len(self.parts) == len(parts) else np.nan
        )

    def influence(self, rows: Completed) -> Array:
        out = np.zeros((len(self.value), len(rows.sample)))
        for each in self.parts:
            out[:, each.rows] = each.influence(rows)
        return out

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def robust(self, analysis: Analysis) -> Array:
        return self.sandwich(analysis).variances(self.influence)
