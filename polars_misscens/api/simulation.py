"""Data with a known truth, to try things on."""

from functools import cache

import numpy as np
import polars as pl

from ..core import Array
from .settings import real_number, whole_number


def simulate(n: int, seed: int | None = None, competing: bool = False, *, share_unknown: float = 1 / 3) -> pl.DataFrame:
    """Draw subjects whose outcomes are missing at random.

    The event's hazard is 0.2 + 0.1·[sex is M] + 0.004·(age − 60), with age uniform from 40 to 80. Censoring is
    uniform on (0, 12). The log odds of a known outcome fall by 0.3 for each unit of time, until time 5.

    Parameters
    ----------
    n
        The number of rows.
    seed
        The same seed gives the same frame.
    competing
        Add a second cause, with the hazard 0.1. Only failures can then be unknown.
    share_unknown
        The expected share of unknown outcomes: among all rows, or with `competing` among the failures.

    Returns
    -------
    polars.DataFrame
        The time `X`; `delta`, which is 1 for the event and null where `xi` is 0; `sex` ("F" or "M"); `age`; and the
        true `delta_full`. With `competing` also `failed`, and `cause`: 0 for censored, 1 for the event, 2 for the
        other cause, and null if unknown.

    Examples
    --------
    >>> mc.simulate(100, seed=1).columns
    ['X', 'delta', 'xi', 'sex', 'age', 'delta_full']
    """
    n, share = whole_number("n", n, 1), real_number("share_unknown", share_unknown, 0)
    if share >= 1:
        raise ValueError(f"`share_unknown` must be below 1, not {share_unknown!r}.")
    columns = _subjects(np.random.default_rng(seed), n, competing)
    known = columns.pop("draw") < _probability_known(columns["X"], _intercept(share, competing))
    known |= competing & (columns["cause"] == 0)
    frame = pl.DataFrame({**columns, "xi": known.astype(np.int8)})
    truth, seen = (pl.col("cause") == 1).cast(pl.Int8), pl.when(pl.col("xi") == 1)
    extra = {"cause": seen.then("cause"), "failed": (pl.col("cause") > 0).cast(pl.Int8)} if competing else {}
    sex = pl.when("male").then(pl.lit("M")).otherwise(pl.lit("F"))
    return frame.select("X", delta=seen.then(truth), xi="xi", sex=sex, age="age", delta_full=truth, **extra)


def _subjects(generator: np.random.Generator, n: int, competing: bool) -> dict[str, Array]:
    male, age = generator.random(n) < 0.5, generator.uniform(40, 80, n)
    event = generator.exponential(1 / (0.2 + 0.1 * male + 0.004 * (age - 60)))
    other = generator.exponential(10, n) if competing else np.full(n, np.inf)
    times = np.array([generator.uniform(0, 12, n), event, other])
    time, cause = times.min(axis=0), times.argmin(axis=0).astype(np.int8)
    return {"X": time, "cause": cause, "male": male, "age": age, "draw": generator.random(n)}


def _probability_known(time: Array, intercept: float) -> Array:
    return 1 / (1 + np.exp(0.3 * np.minimum(time, 5) - intercept))


@cache
def _intercept(share: float, competing: bool) -> float:
    """The intercept that gives the share, found on one fixed population so that it is the same for every sample."""
    from scipy.optimize import brentq

    if share < 1e-9:
        return np.inf
    population = _subjects(np.random.default_rng(0), 50_000, competing)
    time = population["X"][population["cause"] >= competing]
    return float(brentq(lambda intercept: 1 - _probability_known(time, intercept).mean() - share, -50, 50))
