"""The full likelihood of all the causes, for failures in intervals and for sets of causes that overlap.

A failure of one of the causes A contributes Σ_{k∈A} hₖ(t)·S(t), or the integral of that over its interval. That is

    [S(after) − S(time)] × the share of A in the interval

and only the share needs quadrature, by Gauss and Legendre's rule. Its variable is y/(1 + y), where y = log(time/t). So
an interval from 0 is finite, and a hazard that is infinite at 0 does no harm.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core import Array, Sample, check_room, weighted
from .families import AtTimes, Family, Hazards, slopes_of, total_cumulative
from .likelihood import Arrangement, ParametricLikelihood

_MOST_CELLS = 4 * 10**7
_EARLIEST = 600.0  # y


class JointLikelihood(ParametricLikelihood):
    def __init__(
        self, arrangement: Arrangement, families: Sequence[Family], sample: Sample, unit: float, n_nodes: int
    ) -> None:
        super().__init__(arrangement, families, sample, unit)
        assert sample.possible is not None
        self.weight, self.possible = weighted(np.ones(len(sample)), sample.case_weight), sample.possible
        failed, after = sample.possible.any(axis=0), sample.interval_start
        self.exact, self.interval = (
            np.flatnonzero(failed & each) for each in (after == sample.time, after < sample.time)
        )
        self.vague = self.interval[~sample.possible[:, self.interval].all(axis=0)]  # in which the share is not 1
        what = f"{len(self.vague):,} failures in intervals, of {len(families)} causes,"
        fix = "Round the times and covariates, and pass a LazyFrame, whose equal rows are fitted as one."
        check_room(
            len(self.vague) * len(families) * arrangement.n_predictors * max(n_nodes, 32), _MOST_CELLS, what, fix
        )
        with np.errstate(divide="ignore"):
            start = np.log(after / unit)
        self.at_start = [each.at(start[self.interval]) for each in families]
        (nodes, shares), reach = (
            leggauss(n_nodes),
            1 - 1 / (1 + (self.x[self.vague] - start[self.vague]).clip(max=_EARLIEST)),
        )
        stretch = 1 / (1 - reach * (nodes[:, None] + 1) / 2)  # 1 + y
        x = self.x[self.vague] + 1 - stretch
        self.at_nodes, self.log_width = [each.at(x) for each in families], np.log(shares[:, None] * stretch**2) + x
        self._kept: dict[tuple[int, int], tuple[list[Array], Hazards]] = {}

    def _at(self, times: Sequence[AtTimes], eta: list[list[Array]], rows: Array | slice) -> list[Hazards]:
        """Each cause's hazards. The curvature moves one cause at a time, so the others' are remembered."""
        out = []
        for cause, (family, own) in enumerate(zip(times, eta, strict=False)):
            kept = self._kept.get(key := (id(times), cause))
            if kept is None or not all(map(np.array_equal, kept[0], own)):
                kept = self._kept[key] = own, family([each if len(each) == 1 else each[rows] for each in own])
            out.append(kept[1])
        return out

    def by_row(self, eta: list[list[Array]]) -> tuple[float, list[Array]]:
        exits, n = self._at(self.at_exit, eta, slice(None)), len(self.x)
        values, scores = -total_cumulative(exits), -slopes_of(exits, "on_cumulative")

        rows = self.exact
        logs = np.where(self.possible[:, rows], [each.log_hazard[rows] for each in exits], -np.inf)
        log_hazard, shares = _normalised(logs)
        values[rows] += log_hazard
        scores[..., rows] += _times(shares[:, None], slopes_of(exits, "on_log_hazard")[..., rows])

        rows, starts = self.interval, self._at(self.at_start, eta, self.interval)
        before, on_before = total_cumulative(starts), slopes_of(starts, "on_cumulative")
        within = -values[rows] - before
        values[rows] = np.log(-np.expm1(-within)) - before
        scores[..., rows] = _times(1 / np.expm1(within), -scores[..., rows] - on_before) - on_before

        if len(self.vague):
            log_share, on_share = self._shares(self._at(self.at_nodes, eta, self.vague))
            values[self.vague] += log_share
            scores[..., self.vague] += on_share
        if entries := self._at(self.at_entry, eta, slice(None)):
            values, scores = values + total_cumulative(entries), scores + slopes_of(entries, "on_cumulative")
        return float(self.weight @ values), list(scores.reshape(-1, n) * self.weight)

    def _shares(self, nodes: list[Hazards]) -> tuple[Array, Array]:
        """The log of the share of each row's causes in its interval, and the derivatives of that."""
        logs = np.array([each.log_hazard for each in nodes]) + (self.log_width - total_cumulative(nodes))
        mass = _normalised(np.fmax(logs, -np.inf).reshape(-1, len(self.vague)))[1].reshape(logs.shape)
        share = (own := mass * self.possible[:, None, self.vague]).sum(axis=(0, 1))
        change = own / share - mass
        of_any = change.sum(axis=0)
        slopes = [
            [(_times(moved, a) - _times(of_any, b)).sum(axis=0) for a, b in zip(*each[2:], strict=True)]
            for moved, each in zip(change, nodes, strict=True)
        ]
        return np.log(share), np.array(slopes)


def _normalised(logs: Array) -> tuple[Array, Array]:
    """The log of the sum of some exponentials along the first axis, and the share of each."""
    terms = np.exp(logs - (largest := logs.max(axis=0)))
    return largest + np.log(total := terms.sum(axis=0)), terms / total


def _times(share: Array, slope: Array) -> Array:
    """Their product, which is 0 where the share is, however far the slope has overflowed."""
    return np.where(share == 0, 0.0, share * slope)
