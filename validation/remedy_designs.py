"""Designs with missing times, dependent censoring, small hospitals, few clusters and stretches where nothing is known.

Each gives a table, and says how a user would call each estimator on it. The truth comes from its own uncensored rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, log_ndtr, ndtri
from scipy.stats import rankdata

import polars_misscens as mc

from .hard_designs import race
from .harness import Array, Rng

TIMES = (0.3, 0.7, 1.2)
EFFECTS = np.array([0.4, 0.3])
PROFILES = {"arm": [0, 1], "age": [0.0, 1.0]}


@dataclass(frozen=True)
class Design:
    """The event's hazard is 0.5·exp(0.4·arm + 0.3·age), with no effect of the arm under the null."""

    name: str
    draw: Callable[[Rng, int, bool], pl.DataFrame]
    options: Mapping[str, Any] = field(default_factory=dict)  # for every call
    for_curves: Mapping[str, Any] = field(default_factory=dict)  # and for those that have no covariates
    sizes: tuple[int, int] = (500, 2000)
    suits_cox: bool = True  # its covariates explain the censoring


@cache
def truth(draw: Callable[[Rng, int, bool], pl.DataFrame], tables: int = 500) -> tuple[Array, Array]:
    """Net survival and both incidences at `TIMES`, from some tables of 4,000 subjects."""
    df = pl.concat(draw(np.random.default_rng(seed), 4000, False) for seed in range(tables))
    life, time, cause = (df[name].to_numpy() for name in ("life", "uncensored", "eventual"))
    incidences = [np.mean((time <= t) & (cause == k)) for k in (1, 2) for t in TIMES]
    return np.array([np.mean(life > t) for t in TIMES]), np.array(incidences)


def cohort(rng: Rng, n: int, null: bool, arm: Array | None = None) -> dict[str, Array]:
    arm, age = rng.integers(0, 2, n) if arm is None else arm, rng.standard_normal(n)
    return {"arm": arm, "age": age, "life": rng.exponential(2 * np.exp(-0.4 * arm * (not null) - 0.3 * age))}


def plain(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    own = cohort(rng, n, null)
    return race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, **own)


def without_times(rng: Rng, df: pl.DataFrame, lost: Array, *also: str) -> pl.DataFrame:
    kept = pl.Series(rng.random(df.height) >= lost)
    return df.with_columns(pl.when(kept).then(pl.col(name)).alias(name) for name in ("X", *also))


def dates_by_arm(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    df = plain(rng, n, null)
    return without_times(rng, df, df["failed"].to_numpy() * np.where(df["arm"], 0.4, 0.15))


def dates_by_age(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    df = plain(rng, n, null)
    age, failed = df["age"].to_numpy(), df["failed"].to_numpy()
    return without_times(rng, df, np.where(failed, expit(age - 1), 0.1) * np.where(df["xi"], 0.8, 1.2).clip(max=1))


def dates_by_cause(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    df = plain(rng, n, null)
    return without_times(rng, df, df["cause"].replace_strict({0: 0.0, 1: 0.05, 2: 0.65}, default=0.1).to_numpy())


def case_cohort(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Every event and every unknown cause is sampled, with a fifth of the others. Those left out have no weight."""
    df = plain(rng, n, null)
    share = df["cause"].replace_strict({0: 0.2, 2: 0.2}, default=1.0).to_numpy()
    return df.with_columns(sampled=(rng.random(n) < share) / share)


def lost_records(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    df = plain(rng, n, null)
    return without_times(rng, df, expit(df["age"].to_numpy() - 1), "failed", "delta", "cause")


def _hospitals(rng: Rng, n: int, null: bool, count: int) -> pl.DataFrame:
    own, hospital = cohort(rng, n, null), rng.integers(0, count, n)
    u = rng.permutation(ndtri((np.arange(count) + 0.5) / count))[hospital]
    return race(rng, [own["life"], rng.exponential(2 * np.exp(-u))], lambda _: 0.7 - 1.4 * u, hospital=hospital, **own)


def small_hospitals(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _hospitals(rng, n, null, n // 10).with_columns(pl.format("h{}", "hospital").alias("hospital"))


def coded_hospitals(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _hospitals(rng, n, null, 30)


def tiny_hospitals(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _hospitals(rng, n, null, n // 3)


def uneven_hospitals(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """The same 300 hospitals in every table. The largest has a hundred times the patients of the smallest."""
    own, sizes = cohort(rng, n, null), 1 / np.arange(3, 303)
    hospital = rng.choice(300, n, p=sizes / sizes.sum())
    u = ndtri(np.arange(1, 301) * 0.618034 % 1)[hospital]
    df = race(rng, [own["life"], rng.exponential(2 * np.exp(-u))], lambda _: 0.7 - 1.4 * u, hospital=hospital, **own)
    return df.with_columns(pl.format("h{}", "hospital").alias("hospital"))


def case_mix(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Hospitals of ten. Those that record badly have the older patients, whose causes are more often known."""
    own, hospital = cohort(rng, n, null), rng.integers(0, n // 10, n)
    u = 0.6 * np.bincount(hospital, own["age"]) / np.sqrt(np.bincount(hospital).clip(1))
    u = ndtri((rankdata(u + 0.8 * rng.standard_normal(len(u))) - 0.5) / len(u))[hospital]
    other = rng.exponential(2 * np.exp(0.5 * own["age"] - u))
    df = race(rng, [own["life"], other], lambda time: 1 - u + own["age"] - 0.5 * time, hospital=hospital, **own)
    return df.with_columns(pl.format("h{}", "hospital").alias("hospital"))


def wards(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Hospitals of twenty treat each arm on a ward of its own, and it is the wards that differ."""
    own, hospital = cohort(rng, n, null), rng.integers(0, n // 20, n)
    u = rng.permutation(ndtri((np.arange(n // 10) + 0.5) / (n // 10)))[2 * hospital + own["arm"]]
    df = race(rng, [own["life"], rng.exponential(2 * np.exp(-u))], lambda _: 0.7 - 1.2 * u, hospital=hospital, **own)
    return df.with_columns(pl.format("h{}", "hospital").alias("hospital"))


def drifts(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Over the years, some hospitals of twenty record less and lose more patients to the other cause, and some gain."""
    own, hospital, year = cohort(rng, n, null), rng.integers(0, n // 20, n), rng.uniform(0, 3, n)
    u = rng.permutation(ndtri((np.arange(n // 20) + 0.5) / (n // 20)))[hospital] * (year - 1.5) / 0.87
    lives = [own["life"], rng.exponential(2 * np.exp(-u))]
    df = race(rng, lives, lambda _: 0.7 - 1.2 * u, hospital=hospital, year=year, **own)
    return df.with_columns(pl.format("h{}", "hospital").alias("hospital"))


def undated_hospitals(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Hospitals of five. Where patients die sooner, more deaths have no date."""
    own, hospital = cohort(rng, n, null), rng.permutation(n) // 5
    u = rng.permutation(ndtri((np.arange(n // 5) + 0.5) / (n // 5)))[hospital]
    own["life"] = -log_ndtr(0.5 * u + 0.75**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, hospital=hospital, **own)
    df = without_times(rng, df, df["failed"].to_numpy() * expit(1.2 * u - 1))
    return df.with_columns(pl.format("h{}", "hospital").alias("hospital"))


def epidemic(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Between calendar times 2.5 and 3.2 another cause surges, and few causes are recorded."""
    own, year = cohort(rng, n, null), rng.uniform(0, 3, n)
    surge = (2.5 - year).clip(0) + rng.exponential(0.4, n)
    lives = [own["life"], np.minimum(rng.exponential(5, n), np.where(year + surge < 3.2, surge, np.inf))]
    return race(rng, lives, lambda time: np.where(abs(year + time - 2.85) < 0.35, -0.8, 2), year=year, **own)


def calendar_step(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    own, year = cohort(rng, n, null), rng.uniform(0, 3, n)
    other = np.minimum(rng.exponential(5, n), 3 - year + rng.exponential(0.7, n))
    return race(rng, [own["life"], other], lambda time: np.where(year + time < 3, 2, -0.8), year=year, **own)


def _clusters(rng: Rng, n: int, null: bool, sizes: Array) -> pl.DataFrame:
    """Lives are tied within a cluster by a normal copula, so that each subject's own hazard stays as it was."""
    centre = rng.choice(len(sizes), n, p=sizes / sizes.sum())
    own = cohort(rng, n, null, centre % 2)
    shared = 0.3 * rng.standard_normal(len(sizes))[centre] + 0.91**0.5 * rng.standard_normal(n)
    own["life"] = -log_ndtr(shared) * 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    return race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, centre=centre, **own)


def twelve_clusters(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _clusters(rng, n, null, rng.uniform(1, 2, 12))


def six_clusters(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _clusters(rng, n, null, rng.uniform(1, 2, 6))


def unequal_clusters(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """The largest of thirty has a quarter of the subjects, and thirty times as many as the smallest."""
    return _clusters(rng, n, null, 1 / np.arange(1, 31))


def dominant_cluster(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _clusters(rng, n, null, np.append(19, np.ones(19)))


def twenty_clusters(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    return _clusters(rng, n, null, rng.uniform(1, 2, 20))


def pilot_centres(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Only four of 24 centres follow their patients beyond time 0.4."""
    df = _clusters(rng, n, null, np.ones(24))
    return censored_at(df, np.where(df["centre"] < 4, np.inf, 0.4))


def bent_m(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    own, marker = cohort(rng, n, null), rng.uniform(-1.5, 1.5, n)
    other = rng.exponential(2 * np.exp(1.5 * marker))
    return race(rng, [own["life"], other], lambda _: 0.8 - marker - own["arm"], marker=marker, **own)


def dropout_by_marker(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    own, marker = cohort(rng, n, null), rng.standard_normal(n)
    own["life"] = -log_ndtr(0.7 * marker + 0.51**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, marker=marker, **own)
    return censored_at(df, rng.exponential(2 * np.exp(-(1 - 0.5 * own["arm"]) * marker)))


def dropout_by_sex(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """A high marker hastens both the event and dropout in one sex, and delays them in the other."""
    own, marker, sex = cohort(rng, n, null), rng.standard_normal(n), rng.choice([-1, 1], n)
    own["life"] = -log_ndtr(0.7 * marker * sex + 0.51**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, marker=marker, sex=sex, **own)
    return censored_at(df, rng.exponential(2.5 * np.exp(-0.8 * marker * sex)))


def dropout_by_site(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Of 75 sites, those whose patients die sooner lose more of them."""
    own, site = cohort(rng, n, null), rng.integers(0, 75, n)
    u = ndtri((site + 0.5) / 75)
    own["life"] = -log_ndtr(0.5 * u + 0.75**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, site=site, **own)
    return censored_at(df, rng.exponential(3 * np.exp(-0.7 * u))).with_columns(pl.format("s{}", "site").alias("site"))


def censored_at(df: pl.DataFrame, dropout: Array) -> pl.DataFrame:
    left = pl.Series(dropout) < pl.col("X")
    alive: dict[str, Any] = {"X": pl.Series(dropout), "failed": False, "delta": 0, "cause": 0}
    return df.with_columns(pl.when(left).then(value).otherwise(name).alias(name) for name, value in alive.items())


def subdistribution(rng: Rng, n: int, dropout: Callable[[Array, Array], Array] | None) -> pl.DataFrame:
    """Fine and Gray's own design, with the coefficients `EFFECTS`. `dropout` gives the mean time to it."""
    arm, age, u = rng.integers(0, 2, n), rng.standard_normal(n), rng.random(n)
    odds = np.exp(EFFECTS @ [arm, age])
    spent = (1 - (1 - u) ** (1 / odds)) / 0.4
    life = np.where(spent < 1, -np.log1p(-spent.clip(max=1 - 1e-12)), np.inf)
    lives = [life, np.where(spent < 1, np.inf, rng.exponential(0.5, n))]
    df = race(rng, lives, lambda time: 1 - 0.3 * time, 4 if dropout else 1e9, arm=arm, age=age)
    df = df.with_columns(risk=incidence(odds, TIMES[1]))
    return df if dropout is None else censored_at(df, rng.exponential(dropout(arm, age)))


def incidence(odds: Array, time: Array | float) -> Array:
    return 1 - (1 + 0.4 * np.expm1(-time)) ** odds


DROPOUTS: dict[str, Callable[[Array, Array], Array]] = {
    "by arm": lambda arm, age: np.where(arm, 0.6, 8.0),
    "by age": lambda arm, age: 2 * np.exp(-age),
    "by arm and the square of age": lambda arm, age: 4 * np.exp(-arm - 0.4 * age**2),
}


def unknown_after(rng: Rng, n: int, end: float = 0.6) -> pl.DataFrame:
    """No cause is known after some time, and the other cause is then three times as common."""
    own = cohort(rng, n, False)
    other = np.minimum(rng.exponential(3, n), end + rng.exponential(1.5, n))
    return race(rng, [own["life"], other], lambda time: np.where(time < end, 1.5, -50), **own)


def unknown_in_the_old(rng: Rng, n: int) -> pl.DataFrame:
    own = cohort(rng, n, False)
    is_old = own["age"] > 0.7
    return race(
        rng, [own["life"], rng.exponential(np.where(is_old, 0.7, 3))], lambda _: np.where(is_old, -50, 1.5), **own
    )


def undated_in_the_old(rng: Rng, n: int) -> pl.DataFrame:
    df = plain(rng, n, False)
    return without_times(rng, df, df["failed"].to_numpy() * np.where(df["age"] > 0.97, 1, 0.05))


def three_known(rng: Rng, n: int) -> pl.DataFrame:
    own = cohort(rng, n, False)
    df = race(rng, [own["life"], rng.exponential(2, n)], lambda time: 50 + 0 * time, **own)
    is_known = ~pl.col("failed") | (pl.col("failed").cum_sum() <= 3)
    return df.with_columns(pl.when(is_known).then(name).alias(name) for name in ("delta", "cause"))


def remote_sites(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Sixteen sites, each with both arms. Half of them lose many dates and causes, and have more of the other cause."""
    own, site = cohort(rng, n, null), rng.integers(0, 16, n)
    remote = site % 2
    df = race(rng, [own["life"], rng.exponential(4 - 2.5 * remote)], lambda _: 1.8 - 1.8 * remote, site=site, **own)
    return without_times(rng, df, df["failed"].to_numpy() * (0.05 + 0.35 * remote * own["arm"]) + 0.03)


def attained_age(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Causes are seldom recorded beyond an attained age, where the other cause soars. Ages are in months."""
    own, start = cohort(rng, n, null), rng.gamma(4, 0.5, n)
    other = np.minimum(rng.exponential(6, n), (3 - start).clip(0) + rng.exponential(1, n))
    return race(rng, [own["life"], other], lambda time: np.where(start + time < 3, 1.5, -0.5), months=12 * start, **own)


def sicker_leave(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """A skewed marker and a grade predict the event and dropout, and a fifth of the deaths have no date."""
    own, marker, hidden = cohort(rng, n, null), rng.standard_normal(n), rng.standard_normal(n)
    own["life"] = -log_ndtr(0.5 * marker + 0.5 * hidden + 0.5**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    grade = np.searchsorted([-0.5, 0.8], hidden)
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda _: 1.2 - 0.4 * grade, **own)
    df = censored_at(df, rng.exponential(4 * np.exp(-0.6 * marker - 0.5 * grade)))
    df = df.with_columns(marker=np.exp(marker / 2), grade=pl.Series(["low", "middle", "high"]).gather(grade))
    return without_times(rng, df, 0.2 * df["failed"].to_numpy())


def dates_by_both(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """The old lack their dates of death in one arm, and the young in the other."""
    df = plain(rng, n, null)
    lost = expit(1.2 * (2 * df["arm"] - 1) * df["age"] - 1.2).to_numpy().clip(max=0.8)
    return without_times(rng, df, df["failed"].to_numpy() * lost)


def uneven_records(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Each table has 25 new centres, which differ in the other cause and in how often a cause is known."""
    own, centre = cohort(rng, n, null), rng.integers(0, 25, n)
    u = rng.standard_normal(25)[centre]
    return race(rng, [own["life"], rng.exponential(2 * np.exp(-0.6 * u))], lambda _: 0.8 - u, centre=centre, **own)


def early_and_late(rng: Rng, n: int, null: bool) -> pl.DataFrame:
    """Two markers predict the event. One hastens early dropout and one late dropout, by a step. A third is idle."""
    own, (a, b, c) = cohort(rng, n, null), rng.standard_normal((3, n))
    own["life"] = -log_ndtr(0.5 * a + 0.5 * b + 0.5**0.5 * rng.standard_normal(n))
    own["life"] *= 2 * np.exp(-0.4 * own["arm"] * (not null) - 0.3 * own["age"])
    df = race(rng, [own["life"], rng.exponential(3, n)], lambda time: 1 - 0.3 * time, a=a, b=b, c=c, **own)
    early, late = rng.exponential(2 * np.exp(-a)), 0.4 + rng.exponential(np.where(b > 0.5, 0.7, 4))
    return censored_at(df, np.where(early < 0.4, early, late))


_COVARIATES = {"auxiliary": ["arm", "age"]}
_WRONG_M = {"method": "aipw", "event_model": mc.Logistic("1"), "observed_model": mc.Logistic("marker + arm")}
_WRONG_RHO = {"method": "aipw", "event_model": mc.Logistic("marker + age + arm"), "observed_model": mc.Logistic("1")}

DESIGNS = (
    Design("15% and 40% of deaths have no date, by arm", dates_by_arm, for_curves=_COVARIATES),
    Design("dates are missing by age and outcome", dates_by_age, for_curves=_COVARIATES),
    Design("whole outcomes are lost, by age", lost_records, for_curves=_COVARIATES),
    Design("hospitals of ten patients", small_hospitals, {"auxiliary": "hospital"}),
    Design("30 hospitals, coded as integers", coded_hospitals, {"auxiliary": "hospital"}),
    Design("hospitals of three patients, coded as integers", tiny_hospitals, {"auxiliary": "hospital"}),
    Design("hospitals of very unequal size", uneven_hospitals, {"auxiliary": "hospital"}),
    Design("hospitals differ in case mix", case_mix, {"auxiliary": "hospital"}, {"auxiliary": ["hospital", "age"]}),
    Design("hospitals differ by arm", wards, {"auxiliary": "hospital"}, {"auxiliary": ["hospital", "arm"]}),
    Design("hospitals drift over the years", drifts, {"auxiliary": ["hospital", "year"]}, sizes=(500, 4000)),
    Design("hospitals of five lose dates", undated_hospitals, {"auxiliary": "hospital"}, sizes=(500, 4000)),
    Design("a step in calendar time", calendar_step, {"auxiliary": "year"}, sizes=(500, 4000)),
    Design("an epidemic that begins and ends", epidemic, {"auxiliary": "year"}, sizes=(500, 4000)),
    Design("12 clusters, arm by cluster", twelve_clusters, {"cluster": "centre"}),
    Design("6 clusters, arm by cluster", six_clusters, {"cluster": "centre"}),
    Design("30 very unequal clusters, arm by cluster", unequal_clusters, {"cluster": "centre"}),
    Design("one of 20 clusters has half the subjects", dominant_cluster, {"cluster": "centre"}),
    Design("4 of 24 clusters follow for long", pilot_centres, {"cluster": "centre"}, sizes=(1000, 4000)),
    Design("a named m is wrong", bent_m, _WRONG_M),
    Design("a named ρ is wrong", bent_m, _WRONG_RHO),
    Design("a marker predicts dropout", dropout_by_marker, for_curves={"censoring_by": "marker"}, suits_cox=False),
    Design(
        "a marker predicts dropout, by sex",
        dropout_by_sex,
        for_curves={"censoring_by": ["marker", "sex"]},
        suits_cox=False,
    ),
    Design("75 sites differ in dropout", dropout_by_site, {}, {"censoring_by": "site"}, (1000, 4000), suits_cox=False),
    Design("remote sites lose dates and causes", remote_sites, {"auxiliary": "site"}, {"auxiliary": ["site", "arm"]}),
    Design("a step in attained age", attained_age, {"auxiliary": "months"}),
    Design(
        "the sicker leave, and dates are missing",
        sicker_leave,
        {},
        {"censoring_by": ["marker", "grade"]},
        suits_cox=False,
    ),
)

LATER = (
    Design("dates are missing by arm times age", dates_by_both, for_curves=_COVARIATES),
    Design("25 clusters that record unequally", uneven_records, {"auxiliary": "centre", "cluster": "centre"}),
    Design("early and late dropout differ", early_and_late, {}, {"censoring_by": ["a", "b", "c"]}, suits_cox=False),
)

BY_OUTCOME = (
    Design("dates missing by cause", dates_by_cause, for_curves={"auxiliary": "age"}),
    Design("case-cohort", case_cohort, {"sampling_weights": "sampled"}, {"auxiliary": "age"}, sizes=(1000, 5000)),
)
