"""Find levels whose unknown outcomes have no known one to learn from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array, segment_index
from ..errors import DataError, plural, warn
from ..ordering import few_values
from ..sample import CENSORED, MAX_DISCRETE, UNKNOWN, Sample
from .values import label_of


def check_levels(
    sample: Sample, groups: pl.DataFrame, strata: pl.DataFrame, levels: Mapping[str, pl.Series], covariates: set[str]
) -> None:
    """Raise for a level of the model, since a fit would only invent its outcomes. Warn for an auxiliary's."""
    if not sample.pooled and not sample.variables:
        return
    if sample.pooled:
        for table, codes in ((groups, sample.arm), (strata, segment_index(sample.bounds) if strata.width else None)):
            if codes is not None and (found := _uninformed(sample, codes)):
                _refuse(label_of(table, found[0]), found[1])
    for variable in sample.variables:
        values: Any
        if variable.is_factor:
            codes, values = variable.values, levels[variable.name]
        elif few_values(variable.values, MAX_DISCRETE):
            values, codes = np.unique(variable.values, return_inverse=True)
        else:
            continue
        if found := _uninformed(sample, codes):
            value = values[found[0]]
            label = f"{variable.name}={value:g}" if isinstance(value, float) else f"{variable.name}={value}"
            # A number with more than two values enters a regression as a slope, not level by level.
            if variable.name in covariates and (variable.is_factor or len(values) <= 2):
                _refuse(label, found[1])
            warn(
                f"The level {label} has {plural(found[1], 'unknown outcome')} and no known one, so they are completed "
                "from the other levels. Consider merging it with another."
            )


def _uninformed(sample: Sample, codes: Array) -> tuple[int, float] | None:
    counts = np.bincount(codes * 4 + sample.state, sample.weight, 4 * (int(codes.max()) + 1)).reshape(-1, 4)
    lost = (counts[:, UNKNOWN] > 0) & ~counts[:, CENSORED + 1 : UNKNOWN].any(axis=1)
    return (int(lost.argmax()), float(counts[lost.argmax(), UNKNOWN])) if lost.any() else None


def _refuse(label: str, count: float) -> None:
    raise DataError(
        f"The level {label} has {plural(count, 'unknown outcome')} and no known one, so a model could only invent "
        "them. Filter that level out, or merge it with another."
    )
