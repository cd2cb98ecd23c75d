"""Tables 4.1 and 4.2 of Wang and Ng (2008): the integrated squared error of the curve over [0, 2]."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import polars_misscens as mc

from . import designs
from .harness import Array, Figure, Rng, Run, beside, main, markdown, midpoints, steps, worst_error
from .published import WANG_NG_MAR, WANG_NG_MCAR

SIZES = (30, 60, 100, 200)
METHODS: tuple[Any, ...] = ("smoothed", "imputed_ipw", "imputed", "aipw")
RATES = {"20%": 1 / 4, "40%": 2 / 3, "70%": 7 / 3}  # of the censoring
MAR = [
    ("20%", 1.25, 0.13),
    ("20%", 0.5, -0.1),
    ("40%", 1.25, 0.15),
    ("40%", 0.7, -0.28),
    ("70%", 1.4, -0.12),
    ("70%", 0.45, -0.18),
]
MCAR = [
    (censored, float(np.log(known / (1 - known))), 0.0) for censored, known in product(("20%", "40%"), (0.4, 0.6, 0.8))
]
RUNS = 1000


def errors(rng: Rng, n: int, censored: str, intercept: float, slope: float) -> list[float]:
    df = designs.censor(
        rng, rng.exponential(1, n), rng.exponential(1 / RATES[censored], n), lambda x: intercept + slope * x
    )
    outcome, width, grid = "Surv(X, delta, xi)", n ** (-1 / 3), midpoints(2)
    event_model, observed_model = mc.Kernel("biweight", width, "raw"), mc.Kernel("uniform", width, "raw")
    curves = [
        mc.km_mar(df, "X", "full"),
        *(
            mc.km_mar(
                df,
                outcome,
                method=each,
                form="power",
                cov_type="plugin",
                event_model=event_model,
                observed_model=observed_model,
            )
            for each in METHODS
        ),
        mc.km_mar(df, outcome, method="sieve", observed_model=mc.Partition(np.linspace(0, 2, 51).tolist())),
        mc.km_mar(df, outcome),
    ]
    return [2 * ((steps(each, grid) - np.exp(-grid)) ** 2).mean() for each in curves]


def _table(
    run: Run, title: str, settings: list[tuple[str, float, float]], known: list[str], published: Array
) -> Iterator[str]:
    rows = []
    for (size, n), (column, setting) in product(run.some(enumerate(SIZES)), run.some(enumerate(settings))):
        out = 1e4 * run.repeat(RUNS, errors, n, *setting)
        ours = out.mean(axis=0)
        rows.append(
            [
                n,
                setting[0],
                known[column],
                *beside(ours[:6], published[size, :, column], 0),
                f"{ours[6]:.0f}",
                worst_error(out),
            ]
        )
    headers = [
        "n",
        "censored",
        "known",
        "full data",
        *(f"`{each}`" for each in (*METHODS, "sieve")),
        "default",
        "error",
    ]
    yield markdown(f"{title}, times 10,000, {run.count(RUNS):,} runs", headers, rows)


def wang_ng_mar(run: Run) -> Iterator[str]:
    return _table(run, "Table 4.1, missing at random", MAR, ["80%", "60%"] * 3, WANG_NG_MAR)


def wang_ng_mcar(run: Run) -> Iterator[str]:
    return _table(run, "Table 4.2, missing completely at random", MCAR, ["40%", "60%", "80%"] * 2, WANG_NG_MCAR)


def figures(run: Run) -> Iterator[Figure]:
    out = 1e4 * run.repeat(150, errors, 100, *MAR[3])
    for column, name in enumerate(("full data", *METHODS)):
        yield Figure.of(f"table 4.1, n = 100, {name}", out[:, column], WANG_NG_MAR[2, column, 3], 0.1)


if __name__ == "__main__":
    main(__doc__, [wang_ng_mar, wang_ng_mcar], figures)
