"""What 20 imputations cost beside one fit of the table with nothing missing, with half the rows incomplete."""

import warnings
from collections.abc import Iterator

import numpy as np

import polars_misscens as mc
from validation.covariate_designs import ALL_KNOWN, MODELS, Design

from .measure import duration, in_fresh_process, megabytes, peak_bytes, seconds


def _cost(design: Design, n: int) -> list[str]:
    warnings.simplefilter("ignore", mc.MisscensWarning)
    (full, df), function = design.draw(np.random.default_rng(1), n), getattr(mc, design.function)

    def imputing(count: int = 20) -> object:
        return function(df, design.formula, missing="impute", n_imputations=count)

    function(df.head(2000), design.formula, missing="impute", n_imputations=2)  # imports are not timed
    memory = [peak_bytes(each) for each in (lambda: function(full, design.formula), lambda: imputing(5), imputing)]
    [plain], [imputed] = seconds(lambda: function(full, design.formula), repeats=5), seconds(imputing, repeats=1)
    return [design.name, duration(plain), duration(imputed), f"{imputed / plain:.0f}", *map(megabytes, memory)]


def rows(scale: float) -> Iterator[list[str]]:
    n = round(100_000 * scale)
    yield [f"{n:,} rows", "one fit", "20 imputations", "in fits", "memory of one fit", "of 5 imputations", "of 20"]
    yield from (in_fresh_process(_cost, each, n) for each in (*MODELS, ALL_KNOWN))
