"""The functions of a formula that code levels or learn from the fitted rows: `C`, `center`, splines and bins."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, mean_and_spread
from ...errors import DataError, listing
from ..tables.conversion import gather_or_null, plain_value
from ..tables.lookalikes import tidied
from ..tables.values import Origin, numbers
from .operands import Categories, as_column, as_level, as_series, in_days

State = dict[str, Any]

_SPLINES = ("patsy.splines", "patsy.mgcv_cubic_splines")


def categorical(data: Any, contrast: Any = None, levels: Sequence[Any] | None = None) -> Categories:
    """patsy's `C`, on codes rather than on one Python object for each row."""
    if not isinstance(data, Categories):
        data = Categories.of(in_days(as_series(data)))
    if levels is not None:
        known = set(data.levels)
        levels = tuple(_as_among(as_level(each), known) for each in levels)
        used = [data.levels[code] for code in np.unique(data.codes[data.codes >= 0])]
        if strays := [level for level in used if level not in levels]:
            raise DataError(f"C() was given the levels {listing(levels)}, but the data also hold {listing(strays)}.")
        lookup = np.array([levels.index(each) if each in levels else -1 for each in data.levels] + [-1])
        data = replace(data, codes=lookup[data.codes], levels=levels)
    if type(contrast).__name__ == "Treatment" and isinstance(contrast.reference, str):
        contrast = type(contrast)(_as_among(contrast.reference, data.levels))
    return data if contrast is None else replace(data, contrast=contrast)


def recode(name: str, codes: Array, given: Sequence[Any], fitted: Sequence[Any]) -> Array:
    """Translate codes of the `given` levels into codes of the `fitted` ones, among which None is a removed level."""
    position = {level: index for index, level in enumerate(fitted)}
    lookup = np.array(
        [position.get(_as_among(each, position), position.get(None, -1)) for each in given], dtype=np.intp
    )
    if (unseen := lookup[codes] < 0).any():
        raise unseen_level(name, given[codes[unseen.argmax()]], fitted)
    return lookup[codes]


def unseen_level(name: str, level: Any, fitted: Sequence[Any]) -> DataError:
    return DataError(f"{name!r} has the level {level!r}, which the fit did not see. Its levels are {listing(fitted)}.")


def _as_among(level: Any, known: Collection[Any]) -> Any:
    """A level as the known ones spell it. A number may be there as a Float32 or as text, and text as a number."""
    if level in known or isinstance(level, bool):
        return level
    others: list[Any] = []
    if isinstance(level, str):
        wanted, *texts = tidied(pl.Series([level, *map(str, known)]))
        others = [each for each, text in zip(known, texts, strict=True) if text == wanted]
    elif isinstance(level, int | float) and abs(level) < 1e38:
        twins = [float(np.float32(level)), plain_value(np.float32(level))]
        others = [*(twins if level in twins else ()), str(level), str(level).removesuffix(".0")]
    return next((each for each in others if each in known), level)


class _Center:
    """patsy's `center`, with weights counted as copies."""

    def __init__(self, weight: Array | None) -> None:
        self.weight = weight

    def memorize_chunk(self, x: Any, *_: Any, **__: Any) -> None:
        columns = np.atleast_2d(np.asarray(x, dtype=float).T)
        self.mean, self.deviation = np.array([mean_and_spread(column, self.weight) for column in columns]).T
        self.size = float(columns.shape[1] if self.weight is None else self.weight.sum())

    def memorize_finish(self) -> None:
        del self.weight

    def transform(self, x: Any) -> Array:
        return np.asarray(x, dtype=float) - self.mean


class _Standardize(_Center):
    """patsy's `standardize`, with weights counted as copies."""

    def transform(self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> Array:
        values = super().transform(x) if center else np.asarray(x, dtype=float)
        return values / (self.deviation * np.sqrt(self.size / (self.size - ddof))) if rescale else values


def kind_of(function: Any) -> Any:
    """The class of one of patsy's stateful transforms, or None for any other function."""
    kind = getattr(function, "__patsy_stateful_transform__", None)
    if kind is not None and kind.__module__ == "patsy.state":
        return {"Center": _Center, "Standardize": _Standardize}.get(kind.__name__, kind)
    return kind


def counts_copies(kind: Any) -> bool:
    return kind in (_Center, _Standardize)


def learn_state(kind: Any, weight: Array | None, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> State:
    transform = kind(weight) if counts_copies(kind) else kind()
    transform.memorize_chunk(*arguments, **keywords)
    transform.memorize_finish()
    if kind.__module__ not in _SPLINES:
        return dict(vars(transform))
    # patsy has no public way to ask for the knots. A B-spline repeats the outer ones.
    knots, repeats = getattr(transform, "_all_knots", None), getattr(transform, "_degree", 0)
    knots = None if knots is None else knots[repeats : len(knots) - repeats]
    return {"knots": knots, "constraints": getattr(transform, "_constraints", None)}


def apply_state(kind: Any, state: State, text: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
    if kind.__module__ not in _SPLINES:
        transform = kind.__new__(kind)
        vars(transform).update(state)
        return transform.transform(*arguments, **keywords)
    transform, given = kind(), dict(keywords)
    if (knots := state["knots"]) is not None:  # a tensor product has none
        given = inspect.signature(transform.transform).bind(*arguments, **keywords).arguments
        given |= {"df": None, "knots": knots[1:-1], "lower_bound": knots[0], "upper_bound": knots[-1]}
        arguments, x = (), np.ravel(given["x"])
        if kind.__module__ == "patsy.splines" and len(outside := x[(x < knots[0]) | (x > knots[-1])]):
            raise DataError(
                f"The spline in {text!r} runs from {knots[0]:.10g} to {knots[-1]:.10g}, and says nothing at "
                f"{outside[0]:.10g}. Stay within that range, or fit with a wider `lower_bound=` and `upper_bound=`, "
                "or with `cr(...)`, which goes on as a straight line."
            )
    given |= {} if state["constraints"] is None else {"constraints": state["constraints"]}
    transform.memorize_chunk(*arguments, **given)
    transform.memorize_finish()
    return transform.transform(*arguments, **given)


def pandas_edges(function: Callable[..., Any], arguments: Sequence[Any], keywords: Mapping[str, Any]) -> State | None:
    """The edges that `pd.cut` or `pd.qcut` takes from the data. None if it was given them."""
    given = inspect.signature(function).bind(*arguments, **keywords).arguments
    by_quantile = function.__name__ == "qcut"
    if not by_quantile and np.ndim(given["bins"]):
        return None
    x = numbers(as_series(given.pop("x")).drop_nulls(), Origin())
    edges = np.array(function(x, **{**given, "retbins": True})[1], dtype=float)
    if by_quantile:  # the lowest and highest groups have no outer end
        edges[0] = -np.inf if edges[0] <= x.min() else np.nextafter(edges[0], -np.inf)
        edges[-1] = np.inf if edges[-1] >= x.max() else edges[-1]
    return {"edges": edges, "right": bool(given.get("right", True))}


def polars_edges(x: pl.Series, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> State:
    """The edges that polars' `x.qcut(...)` takes from the data."""
    shares = arguments[0] if arguments else keywords["quantiles"]
    shares = np.sort(shares) if np.ndim(shares) else np.arange(1, shares) / shares
    inner = np.unique([in_days(x).quantile(share, "linear") for share in shares])
    return {"edges": np.array([-np.inf, *inner, np.inf]), "right": not keywords.get("left_closed", False)}


def _bin_of(x: Any, state: State) -> Array:
    """Each value's bin: 0 below the edges, and their number above them or for a null."""
    values = numbers(as_series(x), Origin())
    return np.searchsorted(state["edges"], values, side="left" if state["right"] else "right")


def with_labels(state: State, x: Any, binned: Any) -> State:
    """Add the value that the fitted rows of each bin were given."""
    column, row = as_column(binned), np.full(len(state["edges"]) + 1, -1)
    row[_bin_of(x, state)] = np.arange(len(column.series))
    return {**state, "labels": gather_or_null(column.series, row), "declared": column.declared}


def apply_bins(state: State, x: Any) -> Any:
    series = state["labels"].gather(_bin_of(x, state))
    return series if state["declared"] is None else Categories.of(series, state["declared"])
