"""Logistic models for ρ and m: the user's formula, or a smooth additive fit."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core import MAX_COLUMNS, Array, blocks, compact, mid_ranks, standardised, tally
from ...errors import DataError
from ..conditions import Adjustments, Conditions
from .multinomial import Features, Likelihood, class_probabilities

_RIDGE = 0.25  # on an indicator: a prior standard deviation of 2 on the log odds


@dataclass(frozen=True)
class LogisticShares:
    features: Features
    ridge: Array

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        (labels, n_present, present), fitted = among_present(labels, n_classes), np.empty((0, len(labels)))
        if n_present > 1:
            coefficients, _ = Likelihood.of(self.features, labels, n_present, weight, self.ridge).maximise()
            fitted = class_probabilities(self.features, coefficients)
        return with_absent_classes(fitted, present, n_classes)


def among_present(labels: Array, n_classes: int) -> tuple[Array, int, Array]:
    """The labels renumbered over the classes that occur, the number of those, and their old labels."""
    present = np.flatnonzero(tally(labels, n_classes + 1)[:n_classes])
    return labels if len(present) == n_classes else np.searchsorted(present, labels), len(present), present


def with_absent_classes(fitted: Array, present: Array, n_classes: int) -> Array:
    """From the probabilities of the present classes but the first, to those of all classes but the first."""
    if len(present) == n_classes:
        return fitted
    shares = np.zeros((n_classes, fitted.shape[1]))
    shares[present[1:]] = fitted
    shares[present[0]] = (1 - fitted.sum(axis=0)).clip(0)
    return shares[1:]


def formula_smoother(design: Array, frequency: Array | None) -> LogisticShares:
    columns = [np.ones(design.shape[1])] + [standardised(column, frequency) for column in design]
    return LogisticShares(Features(np.array(columns)), np.zeros(len(columns)))


def degrees_for(n_known: float) -> tuple[int, int]:
    """The degree of the polynomial in the rank of time, and in that of any other variable."""
    return (3, 2) if n_known < 1000 else (4, 3) if n_known < 20_000 else (5, 3)


def additive_smoother(conditions: Conditions, degrees: tuple[int, int]) -> LogisticShares:
    """The smooth additive model. A continuous variable enters as itself and as penalised polynomials in its rank."""
    n, frequency = len(conditions), conditions.frequency
    size = n if frequency is None else frequency.sum()
    factors = [(codes, len(used)) for codes, used in map(compact, conditions.discrete)]
    if (n_levels := sum(levels for _, levels in factors)) > MAX_COLUMNS:
        raise DataError(
            f"The models for unknown outcomes would have {n_levels:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Leave out the auxiliary, group or stratum that has so many levels, or merge its levels."
        )
    factors = [(codes, levels) for codes, levels in factors if levels > 1]
    orders = [degrees[0]] + [degrees[1]] * (len(conditions.continuous) - 1)
    dense = np.empty((1 + sum(order + 1 for order in orders), n))
    dense[0] = 1
    ridge = [0.0]
    for values, order in zip(conditions.continuous.values(), orders, strict=True):
        first = len(ridge)
        dense[first] = standardised(values, frequency)
        ranks = mid_ranks(values, frequency)
        for rows in blocks(n):
            dense[first + 1 : first + 1 + order, rows] = legvander(ranks[rows] * (2 / size) - 1, order).T[1:]
        ridge += [1.0] + [0.5 * degree for degree in range(1, order + 1)]
    ridge += [_RIDGE] * sum(levels for _, levels in factors)
    return LogisticShares(Features(dense, factors), np.array(ridge))
