"""Coverage and size with missing times, dependent censoring, small hospitals, few clusters and named models."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import polars as pl

import polars_misscens as mc

from . import remedy_designs as designs
from .hard import CAUSES
from .hard_designs import DEAD
from .harness import Array, Rng, Run, covers, main, markdown, percents, span
from .remedy_designs import EFFECTS, PROFILES, TIMES, Design


def hits(frame: pl.DataFrame, truth: Array) -> Array:
    """As `covers`, but NaN where the answer is null."""
    return np.where(frame["lower"].is_null(), np.nan, covers(frame, truth))


def whole_run(rng: Rng, design: Design, n: int, survival: tuple[float, ...], risks: tuple[float, ...]) -> list[float]:
    """Coverage of 3 points of a curve, 6 of incidences, 2 coefficients and 4 predictions; and a true null rejected."""
    df, null, options = design.draw(rng, n, False), design.draw(rng, n, True), {**design.options, **design.for_curves}
    times = np.array(TIMES[:2])
    predicted = np.exp(-np.outer(0.5 * np.exp([0, 0.7]), times)).ravel()
    try:
        fit = mc.cox(df, f"{DEAD} ~ arm + age", **design.options)
        return [
            *hits(mc.km_mar(df, DEAD, **options).at(TIMES), np.array(survival)),
            *hits(mc.cumulative_incidence(df, CAUSES, **options).at(TIMES), np.array(risks)),
            *hits(fit.to_polars(), EFFECTS),
            *hits(fit.predict(PROFILES, times), predicted),
            mc.logrank(null, DEAD, by="arm", **options).pvalue < 0.05,
        ]
    except mc.DataError:
        return [np.nan] * 16


def _table(run: Run, chosen: tuple[Design, ...]) -> str:
    rows = []
    for design in run.some(chosen):
        known = [tuple(each.round(5).tolist()) for each in designs.truth(design.draw, run.count(500))]
        for n in run.some(design.sizes):
            out = run.repeat(1000, whole_run, design, n, *known)
            nulls, out = np.isnan(out).mean(axis=0).max(), np.ma.masked_invalid(out)
            cox = (percents(out[:, 9:11]), span(out[:, 11:15])) if design.suits_cox else ("", "")
            cells = span(out[:, :3]), span(out[:, 3:9]), *cox, percents(out[:, 15])
            rows.append([design.name, f"{n:,}", *cells, f"{100 * nulls:.1f}"])
    headers = ["design", "n", "survival", "incidences", "Cox: arm, age", "predictions", "size of `logrank`", "null"]
    return markdown(f"Coverage and size, %, {run.count(1000):,} runs", headers, rows)


def remedies(run: Run) -> Iterator[str]:
    yield _table(run, designs.DESIGNS)


def later_designs(run: Run) -> Iterator[str]:
    yield _table(run, designs.LATER)


def weights_by_outcome(run: Run) -> Iterator[str]:
    yield _table(run, designs.BY_OUTCOME)


def matched_run(rng: Rng, n: int, size: int, survival: float) -> list[float]:
    """Three tests of a true null; and the coverage of a standardised difference, and of a prediction in one stratum."""
    df = designs.twenty_clusters(rng, n, True).with_columns(stratum=pl.col("centre") // size)
    formula = f"{DEAD} ~ arm + age + strata(stratum)"
    fit = mc.cox(df, formula, cluster="centre")
    return [
        fit.pvalues["arm"] < 0.05,
        mc.fine_gray(df, formula, cluster="centre").pvalues["arm"] < 0.05,
        mc.logrank(df, f"{DEAD} ~ arm + strata(stratum)", cluster="centre").pvalue < 0.05,
        *hits(fit.standardize("arm").compare(at=TIMES[1]), np.zeros(1)),
        *hits(fit.predict({"arm": 0, "age": 0.0, "stratum": 0}, TIMES[1]), np.array([survival])),
    ]


def matched_clusters(run: Run) -> Iterator[str]:
    rows = []
    for size, n in product(run.some((2, 4)), run.some((500, 2000))):
        out = run.repeat(1000, matched_run, n, size, float(np.exp(-TIMES[1] / 2)))
        rows.append([size, f"{n:,}", percents(out[:, :3]), percents(out[:, 3]), percents(out[:, 4])])
    headers = ["clusters in a stratum", "n", "size: Cox, Fine-Gray, `logrank`", "standardised difference", "prediction"]
    yield markdown(f"Size and coverage with 20 clusters in strata, %, {run.count(1000):,} runs", headers, rows)


def dropout_run(rng: Rng, name: str, n: int, scores: tuple[float, ...]) -> list[float]:
    """Coverage of 2 coefficients, 4 predictions and 3 scores; of the coefficients with one G; and if G differed."""
    df, times = designs.subdistribution(rng, n, designs.DROPOUTS[name]), np.array(TIMES[:2])
    fit, pooled = mc.fine_gray(df, f"{DEAD} ~ arm + age"), mc.fine_gray(df, f"{DEAD} ~ arm + age", censoring_by=[])
    return [
        *hits(fit.to_polars(), EFFECTS),
        *hits(fit.predict(PROFILES, times), designs.incidence(np.exp([0, 0.7])[:, None], times).ravel()),
        *hits(
            mc.score(
                df, DEAD, risk="risk", at=TIMES[1], censoring_by=["arm", "age"] if "arm" in name else None
            ).to_polars(),
            np.array(scores),
        ),
        *hits(pooled.to_polars(), EFFECTS),
        not np.array_equal(fit.params, pooled.params),
    ]


def dropouts(run: Run) -> Iterator[str]:
    everyone = designs.subdistribution(np.random.default_rng(0), run.count(1000) * 2000, None).with_columns(
        delta="full"
    )
    scores, rows = tuple(mc.score(everyone, DEAD, risk="risk", at=TIMES[1]).to_polars()["estimate"].round(5)), []
    for name, n in product(run.some(designs.DROPOUTS), run.some((500, 2000))):
        out = np.ma.masked_invalid(run.repeat(1000, dropout_run, name, n, scores))
        cells = percents(out[:, :2]), span(out[:, 2:6]), percents(out[:, 6:9]), percents(out[:, 9:11])
        rows.append([name, f"{n:,}", *cells, percents(out[:, 11])])
    headers = ["censoring", "n", "Fine-Gray: arm, age", "predictions", "AUC, Brier, concordance"]
    headers += ["Fine-Gray with `censoring_by=[]`", "dependence found"]
    yield markdown(f"Coverage under dependent censoring, %, {run.count(1000):,} runs", headers, rows)


UNKNOWN = {
    "no cause is known after time 0.6": (designs.unknown_after, (500, 5000)),
    "none is known in the oldest quarter": (designs.unknown_in_the_old, (500, 5000)),
    "no death in the oldest sixth has a date": (designs.undated_in_the_old, (500, 5000)),
    "three causes are known": (designs.three_known, (55, 500)),
}


def unknown_run(rng: Rng, name: str, n: int, survival: tuple[float, ...]) -> list[float]:
    df = UNKNOWN[name][0](rng, n)
    try:
        curve = hits(mc.km_mar(df, DEAD, auxiliary="age" if "oldest" in name else None).at(TIMES), np.array(survival))
    except mc.DataError:
        curve = np.full(3, np.nan)
    try:
        coefficients = hits(mc.cox(df, f"{DEAD} ~ arm + age").to_polars(), EFFECTS)
    except mc.DataError:
        coefficients = np.full(2, np.nan)
    return [*curve, *coefficients]


def nothing_known(run: Run) -> Iterator[str]:
    survival, rows = tuple(designs.truth(designs.plain, run.count(500))[0].round(5).tolist()), []
    for name in run.some(UNKNOWN):
        for n in run.some(UNKNOWN[name][1]):
            out = run.repeat(1000, unknown_run, name, n, survival)
            refused, out = np.isnan(out[:, 3]), np.nan_to_num(out, nan=1.0)
            rows.append([name, f"{n:,}", percents(out[:, :3]), percents(out[:, 3:]), percents(refused)])
    headers = ["design", "n", "survival at 0.3, 0.7 and 1.2", "Cox: arm, age", "of which Cox refused"]
    yield markdown(f"Answers that cover, are null or are refused, %, {run.count(1000):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [remedies, later_designs, weights_by_outcome, matched_clusters, dropouts, nothing_known])
