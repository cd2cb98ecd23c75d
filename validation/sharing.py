"""How far `remove_data()` moves a curve or a prediction."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from .harness import Rng, Run, main, markdown

_EVENT, _EVERY = "Surv(X, cause, event=1, censored=0)", "Surv(X, cause, censored=0)"
_FORMULAS = {
    "km_mar": f"{_EVENT} ~ sex",
    "cumulative_incidence": f"{_EVERY} ~ sex",
    "cox": f"{_EVENT} ~ sex + age",
    "additive_hazards": f"{_EVENT} ~ sex + age",
    "cause_specific_cox": f"{_EVERY} ~ sex + age",
    "fine_gray": f"{_EVENT} ~ sex + age",
}
_PROFILES = pl.DataFrame({"sex": ["F", "M", "M"], "age": [45, 60, 75]})
_SHARES = (0.5, 0.2, 0.1, 0)


def _gaps(rng: Rng, function: str) -> list[float]:
    """The largest change while each share is still followed, and the largest of all in standard errors."""
    df = mc.simulate(1500, seed=int(rng.integers(2**31)), competing=True)
    whole: Any = getattr(mc, function)(df, _FORMULAS[function])
    shared, times = copy.deepcopy(whole), np.linspace(0, df["X"].to_numpy().max(), 1000)
    shared.remove_data()
    before, after = (x.predict(_PROFILES, times) if hasattr(x, "params") else x.at(times) for x in (whole, shared))
    name = "survival" if "survival" in before else "incidence"
    gaps, ends = (after[name] - before[name]).abs().to_numpy(), np.quantile(df["X"], 1 - np.array(_SHARES))
    largest = [np.nanmax(gaps[before["time"].to_numpy() <= end]) for end in ends]
    return [*largest, largest[-1] / before["std_err"].to_numpy()[np.nanargmax(gaps)]]


def sharing(run: Run) -> Iterator[str]:
    rows = []
    for function in run.some(_FORMULAS):
        out = run.repeat(100, _gaps, function)
        cells = [f"{np.median(each):.3f} ({each.max():.3f})" for each in out.T[:-1]]
        rows.append([f"`{function}`", *cells, f"{np.median(out[:, -1]):.1f} ({out[:, -1].max():.1f})"])
    headers = ["function", "while 50% are followed", "20%", "10%", "to the end", "that, in standard errors"]
    yield markdown(f"The largest change at any time: the median (and the worst) of {len(out)} samples", headers, rows)


if __name__ == "__main__":
    main(__doc__, [sharing])
