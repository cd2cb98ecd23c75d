"""Covariates that change, repeated events, Aalen's model and the scores, each against a known truth."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, percents, span

READINGS = {"the dead": "X, delta, failed=failed", "anyone": "X, delta, xi"}
SIZES = (500, 5000)


def _outcomes(rng: Rng, times: list[Array], log_odds: Any, reading: str, **columns: Array) -> pl.DataFrame:
    """`times` are of censoring, the event and another cause. If anyone can be unknown, that cause censors too."""
    time, cause = np.min(times, axis=0), np.argmin(times, axis=0)
    known = (rng.random(len(time)) < expit(log_odds(time))) | ((cause == 0) & (reading == "the dead"))
    frame = pl.DataFrame({"X": time, "full": cause == 1, "failed": cause > 0, "xi": known, **columns})
    return frame.with_columns(delta=pl.when("xi").then("full"))


def _stepped(rng: Rng, before: Any, after: Any, change: Any, n: int) -> Array:
    """A time whose hazard changes once."""
    draw = rng.exponential(size=n)
    return np.where(draw < before * change, draw / before, change + (draw - before * change) / after)


def _exposure(rng: Rng, n: int, reading: str) -> list[float]:
    """An exposure begins at a random time, multiplies the hazard by exp(0.5), and makes outcomes harder to learn."""
    age, begins = rng.normal(size=n), rng.exponential(1.5, n)
    rate = 0.4 * np.exp(0.3 * age)
    times = [
        rng.uniform(0, 4, n),
        _stepped(rng, rate, rate * np.exp(0.5), begins, n),
        _stepped(rng, 0.4, 0.2, begins, n),
    ]
    df = _outcomes(rng, times, lambda t: 1.4 - 0.9 * (t > begins) - 0.4 * t + 0.3 * age, reading, age=age)
    df = df.with_row_index("id").with_columns(exposed=0)
    changes = df.select("id", X=begins, exposed=1)
    rows = mc.split(df, f"Surv({READINGS[reading]})", id="id", at=[0.5, 1, 2], changes=changes)
    formula = f"Surv({READINGS[reading]}, entry=start, id=%s) ~ exposed + age"
    ours, naive = (mc.cox(rows.with_row_index("row"), formula % each).to_polars() for each in ("id", "row"))
    return [ours["estimate"][0] - 0.5, *covers(ours, [0.5, 0.3]), naive["estimate"][0] - 0.5, _unknown(df, reading)]


def _unknown(df: pl.DataFrame, reading: str) -> float:
    return float(1 - (df.filter("failed") if reading == "the dead" else df)["xi"].to_numpy().mean())


def _repeats(rng: Rng, n: int) -> list[float]:
    """Events of two types recur, each with a gamma frailty of variance 0.5. One arm has more unknown types."""
    arm, end, frailty = rng.random(n) < 0.5, rng.uniform(1, 3, n), rng.gamma(2, 0.5, (2, n))
    counts = rng.poisson(frailty * np.array([0.6 * np.exp(0.5 * arm), np.full(n, 0.5)]) * end)
    who, kind = np.tile(np.arange(n), 2).repeat(counts.ravel()), np.repeat([1, 2], counts.sum(axis=1))
    time = rng.random(len(who)) * end[who]
    known = rng.random(len(who)) < expit(1.5 - 0.8 * arm[who] - 0.3 * time)
    columns: dict[str, Any] = {
        "id": [who, np.arange(n)],
        "X": [time, end],
        "type": [np.where(known, kind, -1), np.zeros(n, int)],
    }
    rows = pl.DataFrame({name: np.concatenate(each) for name, each in columns.items()}).sort("id", "X")
    rows = rows.with_columns(start=pl.col("X").shift(fill_value=0).over("id"), arm=arm[rows["id"]])
    formula = "Surv(X, type, event=1, censored=0, unknown=-1, entry=start%s) ~ arm"
    ours, naive = (mc.cox(rows, formula % each).to_polars() for each in (", id=id", ""))
    return [ours["estimate"][0] - 0.5, *covers(ours, 0.5), *covers(naive, 0.5), 1 - known.mean()]


def subjects(run: Run) -> Iterator[str]:
    rows = []
    for reading, n in run.some((reading, n) for reading in READINGS for n in SIZES):
        out = run.repeat(1000, _exposure, n, reading)
        bias, naive = (f"{out[:, each].mean():+.3f}" for each in (0, 3))
        rows.append([reading, f"{n:,}", f"{out[:, 4].mean():.0%}", bias, percents(out[:, 1:3]), naive])
    headers = ["who can be unknown", "n", "unknown", "bias", "covers: exposure, age", "bias if rows are subjects"]
    yield markdown("Cox, with an exposure that begins during follow-up", headers, rows)
    rows = []
    for n in run.some((100, *SIZES)):
        out = run.repeat(1000, _repeats, n)
        shares = (percents(out[:, each]) for each in (1, 2))
        rows.append([f"{n:,}", f"{out[:, 3].mean():.0%}", f"{out[:, 0].mean():+.3f}", *shares])
    yield markdown("Cox, with repeated events", ["n", "unknown", "bias", "covers", "covers without `id`"], rows)


def _aalen(rng: Rng, n: int, reading: str, cov_type: Any) -> list[float]:
    """The hazard is 0.3 + 0.5·early·[t < 0.6] + 0.3·steady. `idle`, a skewed number, has no effect."""
    early, steady, idle = rng.random(n) < 0.5, rng.random(n) < 0.3, rng.exponential(size=n)
    rate = 0.3 + 0.3 * steady
    times = [
        rng.uniform(0, 4, n),
        _stepped(rng, rate + 0.5 * early, rate, 0.6, n),
        rng.exponential(1 / (0.3 + 0.2 * early)),
    ]
    df = _outcomes(rng, times, lambda t: 1.5 - 0.6 * early - 0.5 * t, reading, early=early, steady=steady, idle=idle)
    fit = mc.aalen(df, f"Surv({READINGS[reading]}) ~ early + steady + idle", cov_type=cov_type)

    def holds(frame: pl.DataFrame) -> pl.DataFrame:
        time, term = frame["time"].to_numpy(), frame["term"].rle_id().to_numpy()
        truth = np.choose(term, [0.3 * time, 0.5 * np.minimum(time, 0.6), 0.3 * time, 0 * time])
        return frame.select("term", holds=covers(frame, truth))

    bands, tests = holds(fit.band()).group_by("term", maintain_order=True).agg(pl.all("holds")), fit.test()
    rejects = [tests["p_zero"][3], *tests["p_constant"][[0, 2, 3, 1]]]
    return [*holds(fit.at([0.25, 0.6, 1.5]))["holds"], *bands["holds"], *(each < 0.05 for each in rejects)]


def aalen(run: Run) -> Iterator[str]:
    settings = [(reading, n, "plugin") for reading in READINGS for n in SIZES] + [("the dead", 500, "robust")]
    rows = []
    for reading, n, cov_type in run.some(settings):
        out = run.repeat(2000, _aalen, n, reading, cov_type)
        shares = span(out[:, :12]), *(percents(out[:, each]) for each in (np.s_[12:16], 16, np.s_[17:20], 20))
        rows.append([reading, f"{n:,}", cov_type, *shares])
    headers = [
        "who can be unknown",
        "n",
        "standard errors",
        "intervals cover",
        "bands cover: baseline, early, steady, idle",
    ]
    headers += ["size, no effect", "size, constant effect: baseline, steady, idle", "power against early"]
    yield markdown("Aalen's model", headers, rows)


def _predicted(rng: Rng, n: int, reading: str, *, censored: bool = True) -> pl.DataFrame:
    """One prediction is the true risk by time 1, and the other sees the marker through noise."""
    marker = rng.normal(size=n)
    rate, other = 0.4 * np.exp(0.8 * marker), 0.4 * np.exp(-0.3 * marker) * (reading == "the dead") + 1e-12
    times = [rng.uniform(0, 3, n) + 1e6 * (not censored), rng.exponential(1 / rate), rng.exponential(1 / other)]
    true = rate / (rate + other) * -np.expm1(-rate - other)
    rough = expit(-0.9 + 0.5 * (marker + rng.normal(size=n)))
    return _outcomes(rng, times, lambda t: 1.2 - 0.7 * marker - 0.5 * np.minimum(t, 3), reading, true=true, rough=rough)


@cache
def _true_scores(reading: str, n: int) -> Array:
    df = _predicted(np.random.default_rng(1), n, reading, censored=False)
    return mc.score(df, "X", "full", failed="failed", risk=["true", "rough"], at=1).to_polars()["estimate"].to_numpy()


def _scores(rng: Rng, n: int, reading: str, truth: tuple[float, ...]) -> list[float]:
    df, outcome, true = _predicted(rng, n, reading), f"Surv({READINGS[reading]})", np.array(truth)
    ours, dropped = (mc.score(each, outcome, risk=["true", "rough"], at=1) for each in (df, df.filter("xi")))
    bins = ours.calibration(5).filter(model="true")
    errors = [each.to_polars()["estimate"][:3] - true[:3] for each in (ours, dropped)]
    hits = (
        covers(ours.to_polars(), true),
        covers(ours.compare(), true[3:] - true[:3]),
        covers(bins, bins["predicted"].to_numpy()),
    )
    return [*np.concatenate([*errors, *hits]), _unknown(df, reading)]


def scores(run: Run) -> Iterator[str]:
    rows = []
    for reading, n in run.some((reading, n) for reading in READINGS for n in (300, 1000, 5000)):
        truth = tuple(_true_scores(reading, 20_000 if run.quick else 4_000_000).round(5).tolist())
        out = run.repeat(1000, _scores, n, reading, truth)
        biases = (", ".join(f"{each:+.3f}" for each in out[:, own].mean(axis=0)) for own in (np.s_[:3], np.s_[3:6]))
        shares = (span(out[:, own]) for own in (np.s_[6:12], np.s_[12:15], np.s_[15:20]))
        rows.append([reading, f"{n:,}", f"{out[:, 20].mean():.0%}", *biases, *shares])
    headers = ["who can be unknown", "n", "unknown", "bias: AUC, Brier, concordance", "the same, dropping the unknown"]
    yield markdown("Scores", [*headers, "scores cover", "differences cover", "calibration covers"], rows)


if __name__ == "__main__":
    main(__doc__, [subjects, aalen, scores])
