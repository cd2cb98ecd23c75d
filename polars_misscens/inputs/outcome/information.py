"""Check that the known outcomes say enough about the unknown ones: overall, and level by level."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core import (
    CENSORED,
    EVENT,
    MAX_DISCRETE,
    OTHER,
    UNKNOWN,
    Array,
    Sample,
    codes_among,
    segment_index,
    total,
    values_if_few,
)
from ...errors import DataError, plural, warn
from ..description import Description
from ..request import Request
from ..tables.values import label_of
from .states import Outcome

_LARGE_STRATUM = 30  # unknown outcomes; or a tenth of all failures, if that is at least five


def check_levels(
    sample: Sample, description: Description, covariates: set[str], shares_strata: bool, gaps: Mapping[str, Array]
) -> None:
    """Refuse a level of the model that has no known outcome, and warn of such a level of an auxiliary variable.

    A small stratum lacks a known outcome by chance, and passes if the models share what they learn between strata.
    """
    groups, strata, levels = description.groups, description.strata, description.levels
    if sample.pooled and sample.arm is not None and (lost := unlearnt(sample, sample.arm)).any():
        _refuse(label_of(groups, int(lost.argmax())), lost)
    if sample.pooled and strata.width and (lost := unlearnt(sample, segment_index(sample.bounds))).any():
        failures = total(sample.state != CENSORED, sample.weight)
        if (large := lost * (lost >= np.clip(failures / 10, 5, _LARGE_STRATUM))).any():
            _refuse(label_of(strata, int(large.argmax())), large)
        if not shares_strata:
            fix = " For small strata, use the default models or `Logistic(formula)`."
            _refuse(label_of(strata, int(lost.argmax())), lost, fix)
    for variable in sample.variables:
        values: Any
        if variable.is_factor:
            codes, values = variable.values, levels[variable.name]
        elif (values := values_if_few(variable.values, MAX_DISCRETE)) is not None:
            codes = codes_among(values, variable.values)
            values = np.append(values, np.nan) if codes.max() == len(values) else values
        else:
            continue
        if variable.name in gaps:  # a stand-in says nothing of its level
            codes = np.where(gaps[variable.name], len(values), codes)
        if (lost := unlearnt(sample, codes)[: len(values)]).any():
            value = values[int(lost.argmax())]
            label = f"{variable.name}={value:g}" if isinstance(value, float) else f"{variable.name}={value}"
            # A numeric covariate with more than two values enters a regression as a slope, not level by level.
            if variable.name in covariates and (variable.is_factor or len(values) <= 2):
                _refuse(label, lost)
            warn(
                f"{_lacking(label, lost)}, so they are completed from the other levels. Consider merging it with "
                f"another.{_others(lost)}"
            )


def unlearnt(sample: Sample, codes: Array) -> Array:
    """The number of unknown outcomes in each level that has no known one, and 0 for the other levels."""
    counts = sample.count_states(codes, int(codes.max()) + 1)
    return counts[:, UNKNOWN] * ~counts[:, CENSORED + 1 : UNKNOWN].any(axis=1)


def _lacking(label: str, lost: Array) -> str:
    return f"The level {label} has {plural(lost.max(), 'unknown outcome')} and no known one"


def _others(lost: Array) -> str:
    count = np.count_nonzero(lost)
    return f" There are {count:,} such levels." if count > 1 else " It is the only such level."


def _refuse(label: str, lost: Array, fix: str = "") -> None:
    raise DataError(
        f"{_lacking(label, lost)}, so a model could only invent them. Filter that level out, or merge it with "
        f"another.{_others(lost)}{fix}"
    )


def check_outcomes(name: str, counts: Array, timed: Array, outcome: Outcome, request: Request) -> None:
    """Refuse or question an outcome whose unknown rows cannot be read safely.

    `counts` is by state, and `timed` is that among the rows with a time. The others' outcomes are never completed.
    """
    if not counts[UNKNOWN]:
        return
    coding, has_failed = request.coding, "failed" in request.roles
    unknown = f"{name!r} is unknown in {plural(counts[UNKNOWN], 'row')}"
    if timed[UNKNOWN] and not timed[EVENT] + timed[OTHER]:
        if coding.partial:
            return
        raise DataError(f"{unknown}, and there is no known outcome to learn from, so no estimate exists.")
    competing = counts[OTHER] or (coding.event is None and len(outcome.causes) > 1)
    if coding.censored is not None and not has_failed and not competing and not coding.partial:
        raise DataError(
            f"{unknown}. With `censored`, those are failures of unknown cause, but there is no competing cause, so "
            "all would count as events. If those subjects may be alive, leave out `censored`. If they did fail, say "
            "so with `failed=`."
        )
    if not timed[UNKNOWN]:
        return
    if outcome.may_be_alive and "observed" not in request.roles and not request.anyone_unknown:
        raise DataError(
            f"{unknown}, and nothing says what became of those subjects. If they failed, of an unknown cause, say who "
            "failed with `failed=`, or name the label for no failure with `censored=`. If they may be alive or not, "
            "pass `observed=True`. If they were lost alive, code them as censored."
        )
    if not counts[EVENT]:
        warn(f"{unknown}, and no known outcome is an event, so the unknown ones all count as non-events.")
