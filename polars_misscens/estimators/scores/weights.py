"""What each row counts for at a time t, with the weights 1/G that stand in for the censored.

G is the product-limit curve of the censoring in each of its groups, in which failures leave first.
A row that failed at X ≤ t is e/G(X−) of
a case and (1 − e)/G(X−) of a control, and one that is followed past t is 1/G(t) of a control. If the data do not say
who failed, 1 − e of each row is censored instead. All of that is linear in e and w, and is held as *forms*: the two
rows of coefficients of those.
"""

import numpy as np

from ...core import CENSORED, Array, Completed, RiskSets, compact, ratio
from ...errors import DataError
from ...missingness.censoring.curve import CensoringCurve, by_group

# The subjects that may still be free when their group's follow-up ends: as a share of all, and times their root. The
# bias grows with that share, and the standard error shrinks with the root.
_MOST_UNFOLLOWED, _MOST_BY_ROOT = 0.25, 5.0


class Unfollowed(DataError):
    """Nobody is followed as far as the time."""


class Weights:
    def __init__(self, rows: Completed, at: float, knows_failures: bool) -> None:
        self.rows, self.at, time = rows, at, rows.sample.time
        self.risk = risk = RiskSets.of(rows.sample)
        one, failed = np.ones(len(time)), 1.0 * (rows.sample.state != CENSORED) * knows_failures
        self.event = np.array([one, 0 * one])
        self.other = np.array([-failed, failed])
        self.censored = np.array([0 * one, 1 - failed] if knows_failures else [-one, one])
        weight, censored = risk.total(rows.risk_weight), self.of(self.censored)
        self.inside = time <= at
        last = int(np.searchsorted(risk.time, at, side="right"))  # the slots whose censoring acts on the rows past t
        free = np.array([0 * one, ~self.inside])
        if not rows.risk_weight[~self.inside].any():  # then those who are censored at t itself are the ones still free
            last = int(np.flatnonzero(weight).max(initial=0))
            free = self.censored * (risk.slot == last)
            if not weight.any() or (risk.time[last] < at and risk.total(censored)[last] > 1e-9 * weight[last]):
                raise Unfollowed(f"Nobody is followed as far as {at:g}: the last time is {risk.time[last]:g}.")
        self._fit_censoring(censored, np.append(risk.time, np.inf)[last])
        self.case = self.event * self.inside * self.inverse
        self.control = (self.other * self.inside + free) * self.inverse

    def _fit_censoring(self, censored: Array, limit: float) -> None:
        """G before the `limit`. A group whose follow-up ends before that joins the nearest one that goes on."""
        sample, weight = self.rows.sample, self.rows.risk_weight
        group = np.zeros(len(sample), dtype=np.intp) if sample.censoring is None else compact(sample.censoring)[0]
        while True:
            self.order, grid = by_group(sample.time, group)
            self.censoring = CensoringCurve(grid, weight[self.order], censored[self.order], failures_first=True)
            self.acts = grid.time < limit
            curve = self.censoring.survival(self.censoring.hazard * self.acts)
            inverse, ended = ratio(np.ones(1), grid.before(curve, 1.0)), curve[grid.bounds[1:] - 1] < 1e-9
            if ended.all() or not ended.any():
                break
            most = min(_MOST_UNFOLLOWED * weight.sum(), _MOST_BY_ROOT * np.sqrt(weight.sum()))
            if (self.censoring.censored * inverse) @ (curve < 1e-9) > most:
                raise Unfollowed(
                    f"Too many subjects are of a kind that is never followed as far as {self.at:g}. Leave them out, or "
                    "choose an earlier time."
                )
            going = np.flatnonzero(~ended)
            group = np.abs(np.arange(len(ended))[:, None] - going).argmin(axis=1)[group]
        later = grid.at_risk(weight[self.order]) - grid.total(weight[self.order])
        if ended.any() or (self.acts & (later > 0) & (self.censoring.at_risk <= 0)).any():
            raise DataError(
                'So few are followed that far that their completed count is 0 or less. Use `method="imputed"`.'
            )
        self.is_pooled, self.inverse = len(ended) == 1, np.empty(len(sample))
        self.inverse[self.order] = grid.of_rows(inverse)  # 1/G(X−), and past t 1/G(t)

    def of(self, form: Array, rows: Completed | None = None) -> Array:
        rows = rows or self.rows
        return form[..., 0, :] * rows.events + form[..., 1, :] * rows.risk_weight

    def through_censoring(self, loads: Array) -> Array:
        """The form of each row's influence, through G, on something whose derivatives in log 1/G are the `loads`."""
        grid, (on_weight, on_censored) = self.censoring.risk, np.empty((2, len(loads)))
        own = grid.total(loads[self.order])
        on_weight[self.order], on_censored[self.order] = self.censoring.influence(
            (grid.remaining(own) - own) * self.acts
        )
        form = self.censored * on_censored
        form[1] += on_weight
        return form

    def mean(self, of_case: Array | float, of_control: Array | float) -> tuple[float, Array]:
        """The mean of a loss over the rows, and the form of their influence on it."""
        size, form = self.rows.risk_weight.sum(), self.case * of_case + self.control * of_control
        value = float((loads := self.of(form)).sum() / size)
        form += self.through_censoring(loads)
        form[1] -= value
        return value, form / size
