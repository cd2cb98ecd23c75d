"""Coverage for a trial's report: with dropouts whose hazard is known, with periods, and in subgroups."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, percents, span

FACTORS = np.array([3.0, 1.0])  # on the hazard after dropping out, in each arm
AT = 1.8
# The share of the causes that are unknown, the first end of follow-up, and whether `until` is given.
DESIGNS = {
    "causes known": (0.0, 2.0, True),
    "a third unknown": (1 / 3, 2.0, True),
    "staggered, no `until`": (1 / 3, 0.0, False),
}


def trial(rng: Rng, n: int, unknown: float = 1 / 3, first_end: float = 2.0) -> pl.DataFrame:
    """Dropout has the mean 3 in one arm and 12 in the other. `whole` and `end` are what full follow-up would show."""
    arm, age = rng.integers(0, 2, n), rng.normal(size=n).round(1)
    rate, leaves, until = (
        0.35 * np.exp(0.3 * age),
        rng.exponential(np.array([3, 12])[arm]),
        rng.uniform(first_end, 3, n),
    )
    event = rng.exponential(1 / rate)
    event = np.where(event < leaves, event, leaves + (event - leaves) / FACTORS[arm])
    times = np.array([until, event, rng.exponential(5 * np.exp(-0.3 * age))])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    is_known = (cause == 0) | (leaves < time) | (rng.random(n) > unknown * (0.7 + 0.2 * arm + 0.25 * time))
    own = {"X": np.minimum(time, leaves), "cause": np.where(leaves < time, 0, cause), "lost": leaves < time}
    own |= {"until": until, "arm": arm, "age": age, "factor": FACTORS[arm], "end": time, "whole": cause}
    return pl.DataFrame(own).with_columns(pl.when(pl.Series(is_known)).then("cause"))


def _tables(df: pl.DataFrame, outcome: str, lost_hazard: str | float) -> list[pl.DataFrame]:
    curves = mc.km_mar(df, f"{outcome} ~ arm", lost_hazard=lost_hazard)
    incidence = mc.cumulative_incidence(df, f"{outcome} ~ arm", lost_hazard=lost_hazard).at(AT).filter(cause="event")
    cox = mc.cox(df, f"{outcome} ~ arm + age", lost_hazard=lost_hazard).to_polars()
    return [curves.at(AT), curves.rmst(AT), curves.compare(tau=AT), incidence, cox]


@cache
def truth(first_end: float, n: int) -> tuple[float, ...]:
    """What the same fits give if nobody drops out."""
    everyone = trial(np.random.default_rng(0), n, 0, first_end)
    tables = _tables(everyone, "Surv(end, whole, event=1, censored=0)", 1)
    return tuple(x for each in tables for x in each[:, each.columns.index("std_err") - 1])


def dropout_run(rng: Rng, design: str, n: int, values: tuple[float, ...]) -> list[float]:
    unknown, first_end, has_until = DESIGNS[design]
    df, outcome = (
        trial(rng, n, unknown, first_end),
        f"Surv(X, cause, event=1, censored=0, lost=lost{', until=until' * has_until})",
    )
    frame = pl.concat(each["lower", "upper"] for each in _tables(df, outcome, "factor"))
    return [*covers(frame, np.array(values)), covers(mc.km_mar(df, f"{outcome} ~ arm").at(AT)[0], values[0])[0]]


def lost_hazard(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(DESIGNS):
        values = truth(DESIGNS[design][1], run.count(1000) * 3000)
        for n in run.some((300, 2000)):
            out = run.repeat(1000, dropout_run, design, n, values)
            cells = (span(out[:, own]) for own in np.split(np.arange(10), [2, 4, 5, 7, 9]))
            rows.append([design, f"{n:,}", *cells])
    headers = ["survival", "restricted mean", "its difference", "incidence", "Cox: arm, age", "first arm's plain curve"]
    yield markdown(
        f"Coverage with the true `lost_hazard`, %, {run.count(1000):,} runs", ["design", "n", *headers], rows
    )


def delayed(rng: Rng, n: int) -> pl.DataFrame:
    """The treatment halves the hazard from time 1 on, alike at every site. A third of the causes are unknown."""
    arm, event = rng.integers(0, 2, n), rng.exponential(2.5, n)
    times = np.array(
        [rng.uniform(1, 5, n), np.where(event < 1, event, 1 + (event - 1) * 2**arm), rng.exponential(5, n)]
    )
    time, cause = times.min(axis=0), times.argmin(axis=0)
    is_known = (cause == 0) | (rng.random(n) > 0.2 + 0.1 * arm + 0.07 * time)
    own = {"X": time, "cause": cause, "arm": arm, "site": rng.integers(0, 3, n)}
    return pl.DataFrame(own).with_columns(pl.when(pl.Series(is_known)).then("cause"))


def period_run(rng: Rng, n: int) -> Array:
    df, outcome, effects = delayed(rng, n), "Surv(X, cause, event=1, censored=0)", np.log([1, 0.5])
    fit = mc.cox(df, f"{outcome} ~ arm + site", periods={"arm": [1], "site": [1]})
    causes = mc.cause_specific_cox(df, "Surv(X, cause, censored=0) ~ arm", periods={"arm": [1]})
    risk = 2 / 3 * -np.expm1(-0.6) + np.exp(-0.6) / 2 * -np.expm1(-0.8)
    return np.r_[
        covers(fit.to_polars()[:2], effects),
        covers(fit.standardize("arm").compare(at=3), np.exp(-0.8) - np.exp(-1.2)),
        covers(causes.predict({"arm": 1}, 3)[0], risk),
        covers(mc.km_mar(df, f"{outcome} ~ arm", landmark=1).rmst(3), -np.expm1([-0.8, -0.4]) / [0.4, 0.2]),
        fit.test_periods()["p_value"][1] < 0.05,
        mc.subgroups(df, f"{outcome} ~ arm", "arm", "site").to_polars()["p_interaction"][1] < 0.05,
        mc.logrank(df, outcome, by="site", trend=True).pvalue < 0.05,
        mc.logrank(df, outcome, by="site", gamma=1).pvalue < 0.05,
    ]


def periods(run: Run) -> Iterator[str]:
    rows = []
    for n in run.some((300, 2000)):
        out = run.repeat(600, period_run, n)
        rows.append([f"{n:,}", *(span(out[:, own]) for own in ([0, 1], [2, 3], [4, 5])), percents(out[:, 6:])])
    headers = [
        "n",
        "coefficients by period",
        "predictions",
        "means from a landmark",
        "size: periods, interaction, trend, `gamma=1`",
    ]
    yield markdown(f"Coverage and size, %, {run.count(600):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [lost_hazard, periods])
