"""The absolute risk of each of many profiles, with its variance."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import CELLS_AT_ONCE, THRESHOLDS, Array, blocks
from ...inference.analysis import Analysis, rows_of
from .model import BaselineRegression, HazardEstimate, HazardModel
from .predictions import FEWEST_FOR_ERRORS, Profiles, Question
from .targets import EachProfile, by_rows

_TIMES_AT_ONCE = 12


def risks_of(
    fitted: HazardEstimate[Any], analysis: Analysis | None, strata: list[tuple[Profiles, Array]], *, varies: bool = True
) -> list[tuple[Array, Array]]:
    """For the profiles of each stratum and its times: values and variances of shape (profiles, causes, times).

    They are NaN past the end of follow-up. A model of survival with periods gives its cumulative hazards.
    Unless it `varies`, the variances are not worked out, and may be 0.
    """
    k = fitted.model.n_incidences or 1
    if isinstance(fitted.model, HazardModel):
        hazards = (fitted.cumulative(each.z, each.stratum, times, monotone=True) for each, times in strata)
        return [(-np.expm1(-h)[:, None], _of_survival(h, variance)[:, None]) for h, variance in hazards]
    out, asked, places = [], [], []
    for profiles, times in strata:
        value, variance = np.full((2, profiles.z.shape[1], k, len(times)), np.nan)
        out.append((value, variance))
        if n_times := int(np.count_nonzero(times <= fitted.end(profiles.stratum))):
            value[..., :n_times] = fitted.predictions.values(profiles, times[:n_times])
        if not varies:
            variance[..., :n_times] = 0
            continue
        size = _most_places(fitted, analysis, profiles, len(times))
        profiles = replace(profiles, most_places=size)
        for some in blocks(n_times, _TIMES_AT_ONCE):
            question = Question.of_values(times[some], k)
            for rows in blocks(len(value), CELLS_AT_ONCE // ((size + _TIMES_AT_ONCE) * k * len(question.causes))):
                asked.append(EachProfile(replace(profiles, z=profiles.z[:, rows]), question))
                places.append(variance[rows, :, some])
    variances: Iterable[Array] = (each.error(fitted.predictions, None).by_moments(fitted, None) for each in asked)
    if asked and not fitted.estimate.plug_in:
        variances = by_rows(fitted, rows_of(analysis), asked)
    for place, each in zip(places, variances, strict=True):
        place[:] = each.reshape(place.shape).clip(0)
    return out


def _most_places(
    fitted: HazardEstimate[BaselineRegression], analysis: Analysis | None, profiles: Profiles, n_times: int
) -> int:
    k, slots = fitted.model.n_incidences or 1, np.diff(fitted.hazard.baseline.bounds)[profiles.stratum]
    n_predictions = profiles.n_in_all * k * max(n_times, 1)
    most = min(
        THRESHOLDS.cells_of_risk_variances / (n_predictions * k), 4 * CELLS_AT_ONCE / (k * k * _TIMES_AT_ONCE), slots
    )
    if not fitted.estimate.plug_in and n_predictions > THRESHOLDS.predictions_for_shared_sandwich:
        most = min(most, 1000 / k, 4 * CELLS_AT_ONCE / len(rows_of(analysis).sample))
    return int(max(most, FEWEST_FOR_ERRORS))


def _of_survival(hazard: Array, variance: Array) -> Array:
    """The variance of exp(−H)."""
    return np.exp(-2 * hazard) * variance.clip(max=1e300)
