"""The design matrix of a formula.

patsy chooses the contrasts and the names, from a one-row example of each factor. What it chose is kept as plain
arrays, so that a design can be saved without its data, and the matrix is built from those.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ...core import MAX_COLUMNS, Array
from ...errors import DataError, listing
from .operands import Categories


@dataclass(frozen=True)
class Design:
    """The columns of a design matrix. It has no intercept, since the baseline hazard takes that place."""

    names: tuple[str, ...]
    terms: tuple[tuple[str, int, int], ...]  # each term's name and range of columns
    products: tuple[tuple[tuple[str, Array | None], ...], ...]  # each block's factors, with their contrasts

    @classmethod
    def of(cls, terms: Sequence[Sequence[str]], values: Mapping[str, Array | Categories]) -> "Design":
        import pandas as pd
        import patsy

        _check_size(terms, values)
        example: dict[str, Any] = {}
        for code, value in values.items():
            if isinstance(value, Categories):
                levels = pd.Index(value.levels, dtype=object)
                example[code] = patsy.builtins.C(levels[:1].to_numpy(), value.contrast, levels=list(levels))
            else:
                example[code] = np.zeros((1, len(value)))
        described = [patsy.INTERCEPT] + [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        try:
            [info] = patsy.design_matrix_builders([described], lambda: iter([example]), patsy.EvalEnvironment([]))
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise DataError(f"The formula's factors could not be coded: {getattr(error, 'message', error)}") from None
        products = []
        for part in (part for term, parts in info.term_codings.items() if term.factors for part in parts):
            contrasts = {factor: each.matrix for factor, each in part.contrast_matrices.items()}
            products.append(tuple((factor.name(), contrasts.get(factor)) for factor in part.factors))
        spans = [(name, span.start - 1, span.stop - 1) for name, span in info.term_name_slices.items()][1:]
        return cls(tuple(info.column_names[1:]), tuple(spans), tuple(products))

    def involving(self, codes: Collection[str], widths: Mapping[str, int]) -> tuple["Design", Array]:
        """The blocks that hold any of some factors, and their columns. `widths` are those of the numeric factors."""
        sizes = [
            math.prod(widths[c] if each is None else each.shape[1] for c, each in block) for block in self.products
        ]
        chosen = [any(code in codes for code, _ in block) for block in self.products]
        places = np.flatnonzero(np.repeat(chosen, sizes)) if sizes else np.empty(0, dtype=np.intp)
        return Design(tuple(self.names[each] for each in places), (), tuple(compress(self.products, chosen))), places

    def matrix(self, values: Mapping[str, Array], n: int) -> Array:
        """The matrix, with a row for each column of the design. `values` holds each factor's values or codes."""
        out = np.empty((len(self.names), n))
        start = 0
        for factors in self.products:
            if len(factors) == 1 and (contrasts := factors[0][1]) is not None:
                own = out[start : (start := start + contrasts.shape[1])]
                contrasts.T.astype(float).take(values[factors[0][0]], axis=1, out=own, mode="wrap")
                continue
            parts = [values[code] if each is None else each.T.take(values[code], axis=1) for code, each in factors]
            block = parts[0]
            for part in parts[1:]:  # as in patsy, the leftmost factor varies fastest
                block = (part[:, None] * block).reshape(-1, n)
            out[start : start + len(block)] = block
            start += len(block)
        return out


def linear_constraints(names: Sequence[str], hypothesis: Any) -> tuple[Array, Array]:
    """R and q of Rβ = q, from text such as `"age = 0"` or from a matrix."""
    from patsy import DesignInfo, PatsyError

    try:
        constraint = DesignInfo(list(names)).linear_constraint(hypothesis)
    except PatsyError as error:
        raise ValueError(f"Cannot read the hypothesis: {error.message}. The names are {listing(names)}.") from None
    return constraint.coefs, constraint.constants


def _check_size(terms: Sequence[Sequence[str]], values: Mapping[str, Array | Categories]) -> None:
    sizes = {code: max(len(v.levels) - 1, 1) if isinstance(v, Categories) else len(v) for code, v in values.items()}
    widths = {":".join(term): math.prod(sizes[code] for code in term) for term in terms}
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=lambda name: widths[name])
        raise DataError(
            f"The design would have {sum(widths.values()):,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"{widest!r} alone gives {widths[widest]:,}. If it identifies subjects, leave it out or pass it as "
            "`cluster`."
        )
