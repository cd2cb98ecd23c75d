"""The weights of a density's rows, where some have no time. Its paper calls π the *availability*."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...core import SILENT, UNKNOWN, Array, Completed, Sample, ratio, total
from ...errors import DataError
from ...inference.analysis import Analysis

Mechanism = Literal["auto", "mcar", "mar"]


def mechanism_of(sample: Sample, asked: str) -> str:
    """`mar` needs something that is known of the rows with no time: their status, or an auxiliary variable."""
    if sample.timing is None or sample.timing.all():
        return "mcar" if asked == "auto" else asked
    has_status = not np.isin(sample.outcomes[sample.timing == 0], (SILENT, UNKNOWN)).all()
    is_told = has_status or sample.timing.max() > 1e-9 + sample.timing.min(where=sample.timing > 0, initial=np.inf)
    if asked == "mar" and not is_told and not sample.variables:
        raise DataError(
            '`mechanism="mar"` needs the status of rows whose time is missing, and none has one. Use "mcar".'
        )
    return asked if asked != "auto" else "mar" if is_told else "mcar"


def under(mechanism: str, analysis: Analysis) -> Analysis:
    """Under `mcar` the rows with no time tell nothing, so they are left out."""
    sample = analysis.sample
    if mechanism == "mar" or sample.timing is None or sample.timing.all():
        return analysis
    timed = replace(sample, untimed=None, timing=None).keep(sample.timing > 0)
    return Analysis.fit(timed, analysis.recipe, analysis.cov, analysis.plans)


def availability(sample: Sample, rows: Completed) -> tuple[Array, Array]:
    """The share of the non-events and of the events that have a time; and the factors on their weights in `rows`.

    Under `mar` the paper divides by one more than their number, which the weights 1/π do not.
    """
    if (timing := rows.sample.timing) is None:
        share = total(np.ones(len(rows.sample), dtype=bool), rows.sample.case_weight) / sample.frequency.sum()
        return np.full(2, share), np.full(2, 1 / share)
    weights, inverse = (rows.risk_weight - rows.events, rows.events), ratio(np.ones(1), timing)
    everyone, known = np.transpose([(each.sum(), each @ inverse) for each in weights])
    is_short = everyone - known > 1e-9
    return np.where(is_short, known / (1 + everyone), 1.0), 1 + ratio(1.0 * is_short, everyone)
