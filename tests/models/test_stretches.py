"""Fine and Gray's sums over those who stay, against a table of every row by every time."""

import numpy as np
import pytest

from polars_misscens.core import RiskSets, Sample, bounds_from, segment_index
from polars_misscens.estimators.fine_gray.stretches import Cells, GroupedStretches
from polars_misscens.missingness.censoring.curve import by_group
from tests.support.checks import close


def rows(rng, n_strata, n_groups, n=120):
    stratum, group = np.sort(np.arange(n) % n_strata), rng.permutation(n) % n_groups
    time = rng.integers(1, 60, n) * (1 + group % 2) / 2.0  # with ties, and groups that end early
    order = np.lexsort([time, stratum])
    return Sample(time[order], np.zeros(n, np.int8), bounds_from(np.bincount(stratum))), stratum, group[order]


@pytest.mark.parametrize("knots", [False, True])
@pytest.mark.parametrize("extends", [False, True])
@pytest.mark.parametrize(("n_strata", "n_groups"), [(1, 2), (1, 30), (3, 4), (40, 2), (60, 60)])
def test_the_sums_are_their_literal_versions(n_strata, n_groups, extends, knots):
    rng = np.random.default_rng(n_strata + n_groups)
    sample, stratum, group = rows(rng, n_strata, n_groups)
    risk, grid = RiskSets.of(sample, knots=knots), by_group(sample.time, group)[1]
    curve, times = np.exp(-grid.cumulative(rng.uniform(0, 0.1, len(grid)))), np.unique(sample.time)
    pooled = np.append(1, np.cumprod(rng.uniform(0.9, 1, len(times))))

    def uncensored(own, t):
        own_times, own_curve = (each[segment_index(grid.bounds) == own] for each in (grid.time, curve))
        since = pooled[np.searchsorted(times, t)] / pooled[np.searchsorted(times, own_times[-1]) + 1]
        beyond = since * (extends and own_curve[-1] > 0.15)
        return np.append(1, own_curve)[np.searchsorted(own_times, t)] * np.where(t > own_times[-1], beyond, 1)

    stays = (stratum[:, None] == segment_index(risk.bounds)) & (sample.time[:, None] < risk.time)
    table = stays * np.array([uncensored(own, risk.time) for own in group])
    ours = GroupedStretches(risk, grid, curve, Cells(risk, grid, stratum, group), (times, pooled) if extends else None)
    values, steps = rng.normal(size=(2, len(sample))), rng.normal(size=len(risk))
    close(ours.staying(values) + 1, values @ table + 1)
    close(ours.after(steps) + 1, table @ steps + 1)


def test_a_huge_row_leaves_no_rounding_once_its_group_has_ended():
    sample = Sample(np.arange(1.0, 7), np.zeros(6, np.int8), bounds_from([6]))
    group = np.array([0, 1, 0, 1, 1, 1])
    risk, grid = RiskSets.of(sample), by_group(sample.time, group)[1]
    ours = GroupedStretches(risk, grid, np.ones(6), Cells(risk, grid, 0 * group, group), None)
    assert ours.staying(np.array([1e30, 1, 0, 1, 0, 0]))[3:].tolist() == [1, 2, 2]
