"""Pseudo-values and the further scores, against a curve and the first scores on the same rows."""

from collections.abc import Iterator
from typing import Any

import polars as pl

import polars_misscens as mc

from .measure import data, duration, in_fresh_process, seconds

CODING: dict[str, Any] = {"event": 1, "censored": 0}


def _times(n: int) -> dict[str, list[float]]:
    df, time = data(n, only_dead=True).with_columns(p=pl.col("age") / 120), mc.ExprNamespace(pl.col("X"))
    scores, out = mc.score(df, "X", "cause", risk="p", at=3, **CODING), {}

    def pseudo(kind: Any) -> list[float]:
        return seconds(
            lambda: df.select(time.pseudo(3, "cause", kind=kind, **CODING)),
            lambda: mc.km_mar(df, "X", "cause", **CODING),
        )

    def further() -> None:
        scores._fit.measures = None
        scores.explained(), scores.calibration_fit(), scores.decision_curve()

    for kind in ("survival", "rmst", "incidence"):
        out[f"pseudo-values of {kind} | one curve"] = pseudo(kind)
    first = seconds(further, lambda: mc.score(df, "X", "cause", risk="p", at=3, **CODING))
    return out | {"explained variation, calibration slope and a decision curve | `score`": first}


def rows(scale: float) -> Iterator[list[str]]:
    n = max(round(1_000_000 * scale), 1000)
    yield [f"{n:,} rows", "against", "time", "its time", "times as long"]
    for name, (ours, other) in in_fresh_process(_times, n).items():
        yield [*name.split(" | "), duration(ours), duration(other), f"{ours / other:.1f}"]
