"""The fits behind a pooled result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from ..missingness.covariates.imputed import Imputed

Parts = Mapping[str, Any]  # the attributes of a result, by the names that it is saved under


@dataclass(frozen=True)
class Derivation:
    """How each regression gives its curves."""

    data: pl.DataFrame | None  # the profiles, or the population
    values: pl.Series | None  # of the variable that is set, under its name; None for profiles
    monotone: bool = True


@dataclass(frozen=True)
class Pool:
    fits: tuple[Parts, ...]  # one whose `record` is None has its rows made again, when they are needed
    imputed: Imputed | None = None
    derivation: Derivation | None = None  # where the result is curves, and the fits are regressions
