"""Curves as figures: numbers at risk, panels, labels and tests."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import close
from tests.support.frames import OUTCOME, fit, study

DF = study(300)
CAUSES = "Surv(X, cause, censored=0) ~ sex"
CURVES = {"survival": fit("km_mar", DF), "incidence": mc.cumulative_incidence(DF, CAUSES)}
both = pytest.mark.parametrize("result", CURVES.values(), ids=CURVES)


def written(ax):
    """The counts at each time, once drawn."""
    ax.figure.draw_without_rendering()
    counts = {}
    for each in ax.texts:
        if each.xycoords == ("data", "axes fraction"):
            counts.setdefault(each.xy[0], []).append(int(each.get_text().replace(",", "")))
    return counts


def at_risk(times, where=True):
    return {
        t: [DF.filter(pl.col("X") >= t, where if where is True else where(t), sex=x).height for x in "FM"]
        for t in times
    }


def names(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


@both
def test_numbers_at_risk_follow_the_axis(result):
    ax = result.plot(ticks=1, xmax=3)
    assert written(ax) == at_risk([0, 1, 2, 3])
    ax.set_xlim(0.5, 2)
    assert written(ax) == at_risk([1, 2])
    ax.set_xticks([0.75, 1.5])
    assert written(ax) == at_risk([0.75, 1.5])
    assert written(result.plot(at_risk=False)) == {}


@both
@pytest.mark.parametrize("layout", [None, "tight", "constrained"])
def test_they_stay_beneath_their_own_panel(result, layout):
    figure, grid = pyplot.subplots(2, 2, layout=layout)
    for ax in grid.flat:
        result.plot(ax, ticks=[0, 1, 2], **({"cause": 1} if result is CURVES["incidence"] else {}))
    assert written(grid[0, 0]) == at_risk([0, 1, 2])
    for upper, lower in grid.T:
        for ax, floor in ((upper, lower.bbox.y1), (lower, 0)):
            boxes = [each.get_window_extent() for each in ax.texts]
            assert floor <= min(box.y0 for box in boxes)
            assert max(box.y1 for box in boxes) <= ax.xaxis.label.get_window_extent().y0
            assert min(box.x0 for box in boxes) >= 0
    assert len(figure.axes) == 4


def test_late_entries_count_from_their_entry_and_counts_outlast_the_rows(tmp_path):
    result = mc.cumulative_incidence(DF, "Surv(X, cause, censored=0, entry=entry) ~ sex")
    assert written(result.plot(ticks=[0.2, 1])) == at_risk([0.2, 1], lambda t: pl.col("entry") < t)
    result.save(tmp_path / "fit", remove_data=True)
    ax = mc.load(tmp_path / "fit").plot(ticks=[0.123])
    ax.figure.draw_without_rendering()
    assert [each.get_text() for each in ax.texts if each.xycoords == ("data", "axes fraction")] == ["–", "–"]


@pytest.mark.parametrize("name", ["cox", "fine_gray", "cause_specific_cox"])
def test_a_regression_counts_the_whole_fit(name):
    ax = fit(name, DF).standardize("sex").plot(at_risk=True, ticks=[0, 1, 2])
    assert written(ax) == {time: [sum(each)] for time, each in at_risk([0, 1, 2]).items()}


def test_each_cause_has_a_panel_with_its_curves_and_its_test():
    result = CURVES["incidence"]
    panels = result.plot(pvalue=True, labels={"F": "Women", "M": "Men", 2: "Heart", "X": "Years"}).figure.axes
    assert [(ax.get_title(), ax.get_xlabel()) for ax in panels] == [("cause = 1", "Years"), ("Heart", "Years")]
    assert names(panels[0]) == ["Women", "Men"]
    for ax, (cause, p) in zip(panels, result.test().select("cause", "p_value").rows(), strict=True):
        close(ax.lines[1].get_ydata()[1:], result.to_polars().filter(sex="M", cause=cause)["incidence"])
        assert f"Gray's test: p={p:.3f}" in [each.get_text() for each in ax.texts]
    assert len(result.plot(cause=2).figure.axes) == 1
    assert len(names(result.plot(pyplot.subplots()[1]))) == 4


def test_risk_is_one_minus_survival_and_the_test_is_the_logrank():
    result = CURVES["survival"]
    ax = result.plot(risk=True, pvalue=True, labels=["Women", "Men"])
    close(ax.lines[0].get_ydata()[1:], 1 - result.to_polars().filter(sex="F")["survival"])
    assert (ax.get_ylabel(), names(ax)[:2]) == ("Net risk", ["Women", "Men"])
    assert f"Log-rank test: p={fit('logrank', DF).pvalue:.3f}" in [each.get_text() for each in ax.texts]


@pytest.mark.parametrize("count", [14, 45])
def test_no_curve_is_unnamed(count):
    ax = mc.km_mar(DF.with_columns(g=np.arange(300) % count), "X", "full", by="g").plot()
    shown = names(ax) if ax.get_legend() else [each.get_text() for each in ax.texts]
    assert {f"g={group}" for group in range(count)} <= set(shown)


@both
@pytest.mark.parametrize(
    "options",
    [
        {"ticks": 0},
        {"ticks": [1, np.inf]},
        {"xmax": -1},
        {"labels": ["one"]},
        {"labels": {"f": "x"}},
        {"at_risk": "no"},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_before_a_figure_is_made(result, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        result.plot(**options)
    assert not pyplot.get_fignums()


def test_a_p_value_needs_groups_to_test():
    with pytest.raises(mc.DataError, match="one group"):
        mc.km_mar(DF, OUTCOME).plot(pvalue=True)
    with pytest.raises(ValueError, match="compare"):
        fit("cox", DF).standardize("sex").plot(pvalue=True)
