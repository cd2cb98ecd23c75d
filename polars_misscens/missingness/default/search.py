"""Find the steps, curves and interactions that an additive model for ρ or m lacks.

The bias of a doubly robust estimate is the product of the two models' errors. So each candidate is judged by the sum
of its score statistics in both, and joins both. A round screens all candidates cheaply, tests the strongest few
exactly, and adds the best.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...core import Array, blocks, bounds_from, gram, ratio, segments
from ..evidence import log_tail
from .basis import RIDGE, Basis, Functions, ModelTerm
from .bins import HIGHEST_DEGREE, Binned

Addition = tuple[ModelTerm, ...]
Evidence = dict[Addition, float]  # the log of each p-value, allowing for the search; the strongest comes first

LEVEL = 0.01
STEP_TRIES = 6  # the number of independent tests that looking for a step's place is worth
_INDEX_TRIES = 10  # and looking for its direction
_END = 0.2  # the share of the rows at each end of a continuous variable
_TESTED = 3  # candidates of each kind in a round
_WIDEST = 40  # columns of one product
_MOST_ATOMS = 40  # variables among which products are sought
_ROWS_AT_ONCE = 2048  # whose columns stay in the cache


@dataclass(frozen=True)
class Residuals:
    """Observed less fitted, and the variance of that: one row for ρ, and one for each cause that is tested."""

    values: Array
    variance: Array


@dataclass(frozen=True)
class _Candidate:
    terms: Addition
    tries: float


def additions(basis: Basis, residuals: Residuals, degree: int, leniency: float) -> Evidence:
    """The significant candidates for joining `basis`.

    `leniency` multiplies the level, except for a step near an end: a needless one can give a few rows ρ ≈ 0.
    """
    candidates = [*_steps(basis, residuals), *_curves(basis, residuals, degree), *_products(basis, residuals, degree)]
    candidates = [replace(each, terms=tuple(t for t in each.terms if t not in basis.terms)) for each in candidates]
    candidates = [each for each in dict.fromkeys(candidates) if each.terms]
    if not candidates:
        return {}
    tries = [each.tries / (1 if _near_an_end(basis, each) else leniency) for each in candidates]
    evidence = log_pvalues(basis, residuals, [each.terms for each in candidates]) + np.log(tries)
    significant = [index for index in _strongest(-evidence, len(tries)) if evidence[index] < np.log(LEVEL)]
    return {candidates[index].terms: float(evidence[index]) for index in significant}


def _near_an_end(basis: Basis, candidate: _Candidate) -> bool:
    steps = [(part, basis.variables[part.name]) for term in candidate.terms for part in term if part.cut is not None]
    return any(
        abs(np.average(part.table(binned)[0], weights=binned.sizes)) > 0.5 - _END + 1e-9 for part, binned in steps
    )


def _strongest(scores: Array, count: int) -> list[int]:
    """The indices of the largest scores. Those equal but for rounding keep their order."""
    return np.argsort(-np.asarray(scores).astype(np.float32), kind="stable")[:count].tolist()


def log_pvalues(basis: Basis, residuals: Residuals, candidates: Sequence[Addition]) -> Array:
    """Score tests under the ridge, each referred to the χ² with the same mean and variance."""
    ridges = [np.concatenate([basis.ridge_of(term) for term in each]) for each in candidates]
    wider = replace(basis, terms=[*basis.terms, *(term for each in candidates for term in each)])
    sums, grams = np.zeros((len(residuals.values), wider.width)), np.zeros((len(residuals.values), *[wider.width] * 2))
    for rows in blocks(basis.n_rows, _ROWS_AT_ONCE):
        sums += residuals.values[:, rows] @ (columns := wider.matrix(rows)).T
        grams += [gram(columns * np.sqrt(weight[rows].clip(0)), None) for weight in residuals.variance]
    (statistic, mean, variance), p = np.zeros((3, len(candidates))), basis.width
    for own_sums, products in zip(sums, grams, strict=True):
        slopes = np.linalg.solve(products[:p, :p] + np.diag(basis.ridge + 1e-9), products[:p, p:])
        scores, left = own_sums[p:] - own_sums[:p] @ slopes, products[p:, p:] - products[p:, :p] @ slopes
        for index, own in enumerate(segments(bounds_from([len(each) for each in ridges]))):
            information = left[own, own]
            inverse = np.linalg.inv(information + np.diag(ridges[index]))
            spent = inverse @ information
            statistic[index] += scores[own] @ inverse @ scores[own]
            mean[index] += np.trace(spent)
            variance[index] += 2 * (spent * spent.T).sum()
    usable = mean > 0.05  # else the data can hardly move the term
    scale = np.where(usable, ratio(variance, 2 * mean), 1.0)
    return log_tail(usable * statistic / scale, np.where(usable, mean / scale, 1.0))


def _steps(basis: Basis, residuals: Residuals) -> list[_Candidate]:
    """The best place for a step in each continuous variable: overall, and in each level that it interacts with."""
    places: list[tuple[str, ModelTerm]] = [
        (name, ()) for name, binned in basis.variables.items() if binned.values is not None
    ]
    for term in basis.terms:
        for own, other in (term, term[::-1]) if len(term) == 2 else ():
            if basis.variables[own.name].values is not None and _levels(basis, other) is not None:
                places.append((own.name, (other,)))
    places = list(dict.fromkeys(places))
    found = [
        scan(basis.variables[name], _levels(basis, *within) if within else None, residuals) for name, within in places
    ]
    candidates = []
    for index in _strongest(np.array([score for score, _ in found]), _TESTED):
        (name, within), (score, cut) = places[index], found[index]
        if score > 0:
            step = Functions(name, cut=cut)
            terms = ((step,), (*within, step)) if within else ((step,),)
            tries = STEP_TRIES * max(len(places) / 5, 1) * (1 if name in basis.additive else _INDEX_TRIES)
            candidates.append(_Candidate(terms, tries))
    return candidates


def _levels(basis: Basis, part: Functions) -> Array | None:
    """Each row's level, if the part is a step or a factor."""
    binned = basis.variables[part.name]
    if binned.values is None:
        return binned.codes
    return None if part.cut is None else (binned.values > part.cut).take(binned.codes).astype(np.intp)


def scan(binned: Binned, levels: Array | None, residuals: Residuals) -> tuple[float, float]:
    """The largest score statistic for a step, beyond a cubic in the same variable; and the value at which it lies."""
    assert binned.values is not None
    filled, size = np.flatnonzero(binned.sizes), len(binned.sizes)
    if len(filled) < 2:
        return 0.0, 0.0
    codes, n_levels = (binned.codes, 1) if levels is None else (levels * size + binned.codes, int(levels.max()) + 1)
    values, weight = (
        np.reshape([np.bincount(codes, row, n_levels * size) for row in each], (-1, 1, size))[..., filled]
        for each in (residuals.values, residuals.variance)
    )
    cubic = np.vstack([np.ones(len(filled)), binned.smooth[1:4, filled]])
    shared = np.cumsum(weight * cubic, axis=-1)
    slopes = np.linalg.inv((weight * cubic) @ cubic.T + RIDGE * np.eye(4)) @ shared
    scores = np.cumsum(values[:, 0], axis=-1) - (values @ cubic.T @ slopes)[:, 0]
    statistics = (scores**2 / (shared[:, 0] - (shared * slopes).sum(axis=1) + RIDGE)).sum(axis=0)[:-1]
    best = int(statistics.astype(np.float32).argmax())  # the first of those that are equal but for rounding
    return float(statistics[best]), float(binned.values[filled[best : best + 2]].mean())


def _curves(basis: Basis, residuals: Residuals, degree: int) -> list[_Candidate]:
    """Candidate polynomials: up to `degree`, or else two degrees more. Time has its narrow windows instead."""
    reached = {term[0].name: term[0].high for term in basis.terms if len(term) == 1 and term[0].cut is None}
    parts = [
        Functions(name, high + 1, degree if high < degree else min(high + 2, HIGHEST_DEGREE))
        for index, (name, high) in enumerate(reached.items())
        if high < (HIGHEST_DEGREE if index else degree) and basis.variables[name].values is not None
    ]
    tries = max(len(parts) / 10, 1)
    return [_Candidate(((parts[index],),), tries) for index in _strongest(_alone(basis, parts, residuals), _TESTED)]


def _alone(basis: Basis, parts: Sequence[Functions], residuals: Residuals) -> Array:
    """A rough score statistic of each part."""
    columns = (basis.columns((part,)) for part in parts)
    return np.array([((x @ residuals.values.T) ** 2 / (x**2 @ residuals.variance.T + RIDGE)).sum() for x in columns])


def _products(basis: Basis, residuals: Residuals, degree: int) -> Iterator[_Candidate]:
    """Products of two variables or steps, and of one more with a product that is already in."""
    steps = [term[0] for term in basis.terms if len(term) == 1 and term[0].cut is not None]
    atoms = [Functions(name, high=2) for name in basis.additive]
    if len(atoms) > _MOST_ATOMS:
        atoms = [atoms[index] for index in sorted(_most_telling(basis, atoms, residuals))]
    atoms += steps
    parents: list[ModelTerm] = [(atom,) for atom in atoms]
    parents += dict.fromkeys(_of_degree(basis, term, 1) for term in basis.terms if len(term) == 2)
    places = [(i, j) for i, j in product(range(len(parents)), range(len(atoms))) if i > j]
    pairs = [(i, j) for i, j in places if all(part.name != atoms[j].name for part in parents[i])]
    if not pairs:
        return
    scores = _screened([basis.columns(parent) for parent in parents], len(atoms), residuals)
    tested = 0
    for index in _strongest(scores[tuple(np.transpose(pairs))], len(pairs)):
        term = (*parents[pairs[index][0]], atoms[pairs[index][1]])
        options = dict.fromkeys(_of_degree(basis, term, each) for each in (1, degree))
        options = {each: None for each in options if each not in basis.terms and len(basis.ridge_of(each)) <= _WIDEST}
        yield from (_Candidate((each,), max(len(pairs) / 10, 1)) for each in options)
        if (tested := tested + bool(options)) == _TESTED:
            return


def _most_telling(basis: Basis, atoms: Sequence[Functions], residuals: Residuals) -> list[int]:
    """The variables along which the fitted variance changes most, which are those with effects of their own."""
    centred = residuals.variance - residuals.variance.mean(axis=1, keepdims=True)
    return _strongest(_alone(basis, atoms, Residuals(centred, residuals.variance)), _MOST_ATOMS)


def _of_degree(basis: Basis, term: ModelTerm, degree: int) -> ModelTerm:
    """The product with its polynomials at a degree, or one less if it has several, and its parts in a fixed order.

    From the fourth degree on, the variable itself joins them, since ranks cannot follow a long tail.
    """
    smooth = [part for part in term if part.cut is None and basis.variables[part.name].values is not None]
    degree = max(degree + 1 - len(smooth), 1)
    low = int(degree < 4)
    parts = [
        Functions(part.name, low, degree) if part in smooth else Functions(part.name, cut=part.cut) for part in term
    ]
    parts.sort(key=lambda part: (part.cut is None and part.high > 1, list(basis.variables).index(part.name)))
    return tuple(parts)


def _screened(parents: Sequence[Array], n_atoms: int, residuals: Residuals) -> Array:
    """For each parent and atom, a rough z for their product. It takes their columns to be uncorrelated."""
    bounds = bounds_from([len(each) for each in parents])
    columns, atoms = np.vstack(parents), slice(bounds[n_atoms])
    statistics = np.zeros((len(columns), atoms.stop))
    for values, weight in zip(residuals.values, residuals.variance, strict=True):
        centred = columns - (columns @ weight / max(weight.sum(), 1e-300))[:, None]
        squares = centred**2
        statistics += ((centred * values) @ centred[atoms].T) ** 2 / ((squares * weight) @ squares[atoms].T + RIDGE)
    sums = np.add.reduceat(np.add.reduceat(statistics, bounds[:-1], axis=0), bounds[:n_atoms], axis=1)
    df = np.outer(np.diff(bounds), np.diff(bounds)[:n_atoms]) * len(residuals.values)
    return np.sqrt(sums) - np.sqrt(df)
