"""Table 1 of van der Laan and McKeague (1998): the integrated squared error over [0, 1], at n = 100."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import polars_misscens as mc

from . import designs
from .harness import Figure, Rng, Run, beside, main, markdown, midpoints, steps, worst_error
from .published import VAN_DER_LAAN_MCKEAGUE

RATES = {"30%": (1.4, 0.6), "70%": (0.6, 1.4)}  # of the event and of the censoring
RUNS = 2000


def errors(rng: Rng, censored: str, known: float) -> list[float]:
    (life, censoring), grid, outcome = (
        (rng.exponential(1 / rate, 100) for rate in RATES[censored]),
        midpoints(1),
        "Surv(X, delta, xi)",
    )
    xi = np.zeros(100, dtype=bool)
    while not xi.any():  # no estimate exists without a known outcome
        xi = rng.random(100) < known
    df = designs.frame(np.minimum(life, censoring), life <= censoring, xi)
    curves = [
        *(
            mc.km_mar(df, outcome, method="sieve", observed_model=mc.Partition(np.linspace(0, 2, k + 1).tolist()))
            for k in (50, 30, 10)
        ),
        mc.km_mar(df, outcome, method="lo", cov_type="bootstrap", n_resamples=2, progress=False),
        mc.km_mar(df, outcome),
    ]
    return [((steps(each, grid) - np.exp(-RATES[censored][0] * grid)) ** 2).mean() for each in curves]


def van_der_laan_mckeague(run: Run) -> Iterator[str]:
    rows = []
    for column, (censored, known) in run.some(enumerate(product(RATES, (0.1, 0.2, 0.3)))):
        out = 100 * run.repeat(RUNS, errors, censored, known)
        ours = out.mean(axis=0)
        rows.append(
            [
                censored,
                f"{known:.0%}",
                *beside(ours[:4], VAN_DER_LAAN_MCKEAGUE[:, column], 2),
                f"{ours[4]:.2f}",
                worst_error(out),
            ]
        )
    headers = ["censored", "known", "sieve, k = 50", "k = 30", "k = 10", "`lo`", "default", "error"]
    yield markdown(f"Table 1, times 100, {run.count(RUNS):,} runs", headers, rows)


def figures(run: Run) -> Iterator[Figure]:
    out = 100 * run.repeat(120, errors, "70%", 0.3)
    for column, name in enumerate(("k = 50", "k = 30", "k = 10", "Lo's")):
        yield Figure.of(f"70% censored, 30% known, {name}", out[:, column], VAN_DER_LAAN_MCKEAGUE[column, 5], 0.15)


if __name__ == "__main__":
    main(__doc__, [van_der_laan_mckeague], figures)
