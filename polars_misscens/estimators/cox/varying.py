"""A coefficient as a smooth function of time, to look at beside the test of proportional hazards.

β(t) is a natural cubic spline in the share of the events so far. It is one Newton step from the constant fit, with the
other coefficients constant but free to move, so it is the smooth of the scaled Schoenfeld residuals in which each time
has its own information.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import Array, Completed, gram
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.engine import estimate_later
from ..regression.model import checked_inverse
from .likelihood import CoxFit, OfCoxFit
from .model import CoxModel

_MOST_KNOTS = 4
_EVENTS_PER_KNOT = 15
_SHOWN = 200


@dataclass(frozen=True)
class _Spline:
    time: Array  # some quantiles of the whole sample's events
    share: Array
    n_knots: int

    def __call__(self, time: Array) -> Array:
        """The basis without its constant, of shape (knots − 1, times)."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        spline = CubicSpline(np.linspace(0, 1, self.n_knots), np.eye(self.n_knots)[:, 1:], bc_type="natural")
        return spline(PchipInterpolator(self.time, self.share)(time.clip(self.time[0], self.time[-1]))).T


class _Varying(OfCoxFit):
    """β, and then for each function of the basis its coefficient in each of some columns."""

    def __init__(self, spline: _Spline, columns: list[int], fit: CoxFit) -> None:
        self.fit, events = fit, fit.ties.stable_events
        self.parts: list[tuple[Array, list[int]]] = [(np.ones(len(events)), list(range(len(fit.value))))]
        self.parts += [(each, columns) for each in spline(fit.risk.time)]
        lower = {
            (i, j): fit.information(events * a * b)[np.ix_(rows, own)]
            for i, (a, rows) in enumerate(self.parts)
            for j, (b, own) in enumerate(self.parts[: i + 1])
        }
        places = range(len(self.parts))
        information = np.block([[lower[i, j] if j <= i else lower[j, i].T for j in places] for i in places])
        names = [fit.completed.sample.design_names[each] for _, own in self.parts for each in own]
        self.inverse = checked_inverse(information, np.full(len(names), events.sum()), names)
        self.value = self.inverse @ np.concatenate([fit.score(each)[own] for each, own in self.parts])
        self.value[: len(fit.value)] += fit.value

    def influence(self, rows: Completed) -> Array:
        return self.inverse @ np.vstack([self.fit.score_residuals(rows, each)[own] for each, own in self.parts])

    def plugin(self) -> Array:
        fit = self.fit
        if (extra := fit.completed.extra) is None:
            return self.inverse
        residuals = np.vstack([fit.residual[own] * fit.risk.of_rows(each) for each, own in self.parts])
        return self.inverse + self.inverse @ gram(residuals, extra) @ self.inverse


def over_time(analysis: Analysis, model: CoxModel, start: Array, columns: list[int]) -> tuple[Array, Array, Array]:
    """Some times, and at those the coefficient of each column and its variance, on the standardised scale."""
    rows = analysis.completed_by("imputed")
    time, place = np.unique(rows.sample.time[rows.events > 0], return_inverse=True)
    if len(time) < 2:
        raise DataError("All the events are at one time, so no effect can be followed over time.")
    mass = np.bincount(place, rows.events[rows.events > 0])
    share = np.cumsum(mass) - mass / 2
    share = (share - share[0]) / (share[-1] - share[0])
    most = min(_MOST_KNOTS, max(int(rows.event_counts.sum() / _EVENTS_PER_KNOT / len(columns)), 2))
    some = np.unique(np.searchsorted(share, np.linspace(0, 1, 9) - 1e-9))  # so that the clock is smooth too
    time, share = time[some], share[some]
    most = min(most, len(some))
    fit = (refit := partial(model.fit, start=start))(analysis)
    for n_knots in range(most, 1, -1):
        try:
            _Varying(spline := _Spline(time, share, n_knots), columns, fit)
            break
        except DataError:
            continue
    else:
        raise DataError("The term varies among those at risk at too few times to be followed over time.")
    [estimate] = estimate_later(refit, analysis, [partial(_Varying, spline, columns)], fit)
    shown = np.union1d(np.linspace(time[0], time[-1], _SHOWN), np.interp(np.linspace(0, 1, _SHOWN), share, time))
    basis = np.vstack([np.ones(len(shown)), spline(shown)])
    own = [[column, *range(len(start) + k, len(estimate.value), len(columns))] for k, column in enumerate(columns)]
    variance = [(estimate.covariance[np.ix_(each, each)] @ basis * basis).sum(axis=0) for each in own]
    return shown, np.array([estimate.value[each] @ basis for each in own]), np.array(variance)
