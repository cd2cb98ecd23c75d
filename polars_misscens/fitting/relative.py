"""Net survival against a life table: its fit, and the crude probabilities that go with it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core import CELLS_AT_ONCE, Array, blocks, segments
from ..errors import DataError, warn
from ..estimators.relative.ages import AgeGroups
from ..estimators.relative.crude import CrudeFit
from ..estimators.relative.net import PoharPerme, end_of
from ..inference.analysis import Record
from ..inference.engine import estimate_later, itself
from ..inputs.tables.values import label_of
from .curves import FittedCurves


def fit_net_survival(record: Record, ages: AgeGroups) -> FittedCurves:
    analysis, groups, notes = record.rows(), record.description.groups, []
    if (codes := ages.codes(analysis.sample)).min() < 0:
        raise DataError(
            f"{analysis.sample.frequency[codes < 0].sum():,.0f} subjects are younger than the first age group of "
            f"`age_weights`, which starts at {ages.starts[0]:g}. Lower that, or filter them out."
        )
    if is_standardised := len(ages.starts) > 1:
        shares = ", ".join(f"{label}: {weight:.3g}" for label, weight in zip(ages.labels, ages.weights, strict=True))
        notes.append(f"Age groups and their weights: {shares}. A curve ends when follow-up ends in any of them.")
        if problem := _empty_age_groups(record, ages):
            warn(problem)
            record = replace(record, remarks=(*record.remarks, f"Warning: {problem}"))
    title = "Age-standardised net survival" if is_standardised else "Net survival"
    curves = PoharPerme(ages).curves(analysis)
    return FittedCurves(record=record, curves=curves, groups=groups, title=f"{title} (Pohar Perme)", notes=tuple(notes))


def _empty_age_groups(record: Record, ages: AgeGroups) -> str:
    """Words for the groups that lack an age group. If all of them do, that is an error."""
    rows, groups = record.rows().completed, record.description.groups
    parts = (ages.split(rows, own) for own in segments(rows.sample.bounds))
    is_empty = np.array([[end_of(own) < 0 for _, _, own in each] for each in parts])
    if not (lacking := is_empty.any(axis=1)).any():
        return ""
    group, age = np.argwhere(is_empty)[0].tolist()
    label = [each for each, weight in zip(ages.labels, ages.weights, strict=True) if weight][age]
    where = f" for {label_of(groups, group)}" if groups.width else ""
    others = f" The same holds for {lacking.sum() - 1:,} more groups." if lacking.sum() > 1 else ""
    problem = (
        f"Nobody is aged {label}{where}, so there is no standardised curve.{others} Merge that age group with its "
        "neighbour, by giving `age_weights` a dict."
    )
    if lacking.all():
        raise DataError(problem)
    return problem


def crude_probabilities(fit: FittedCurves, times: Array) -> Array:
    """The values and their variances, of shape (2, 2 causes, groups, times). Each group has its own row of `times`."""
    estimator, out = fit.curves.estimator, np.full((2, 2, *times.shape), np.nan)
    assert isinstance(estimator, PoharPerme)
    for group, own in enumerate(times):
        analysis = fit.record.rows().of_groups([group])
        value, variance, *_ = fit.curves.at(np.full(len(own), group), own, 1.0, "log")
        for some in blocks(int(np.isfinite(value).sum()), 2 * CELLS_AT_ONCE // len(analysis.sample)):
            [found] = estimate_later(partial(CrudeFit, estimator.ages, own[some]), analysis, [itself])
            out[:, :, group, some] = np.reshape([found.value, found.covariance], (2, 2, -1))
        out[1, :, group] += 0 * variance  # a group of one cluster has no standard error
    return out
