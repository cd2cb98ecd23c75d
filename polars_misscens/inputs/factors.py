"""Evaluate the factors of a formula's right side, on the fitted rows and again on new ones."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array
from ..errors import DataError, listing
from ..ordering import compact, mean_and_spread
from .formula import Context
from .syntax import FETCH, Code, called
from .values import LARGEST, Origin, is_text, levels, numbers


@dataclass(frozen=True)
class Factor:
    """What is remembered of a factor, so that new rows are coded as the fitted ones were."""

    code: str
    columns: tuple[str, ...]
    levels: tuple[Any, ...] | None = None  # None for numbers
    states: tuple[dict[str, Any], ...] = ()  # of each call to center(), bs() and the like, in order
    text_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Categories:
    """The value of a categorical factor."""

    codes: Array
    levels: tuple[Any, ...]
    contrast: Any = None


def namespace_of(context: Context) -> dict[str, Any]:
    import patsy.builtins

    builtins = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return {**builtins, "np": np, "C": _categorical, **context}


def read_codes(texts: Sequence[str], names: Collection[str] | None, context: Context) -> tuple[Code, ...]:
    return tuple(Code.read(text, names, namespace_of(context)) for text in texts)


def is_rowwise(code: Code) -> bool:
    """Whether a row's value is sure not to depend on how many copies of the other rows there are."""
    safe = {FETCH, "C", "I", "Treatment", "Sum", "Poly", "Helmert", "Diff", "center", "standardize", "scale"}
    for node in ast.walk(code.tree):
        if isinstance(node, ast.Call) and called(node) not in safe:
            module, _, name = ast.unparse(node.func).partition(".")
            if module != "np" or not isinstance(getattr(np, name, None), np.ufunc):
                return False
        if isinstance(node, ast.Subscript) or (isinstance(node, ast.Name) and node.id not in safe | {"np"}):
            return False
    return True


def fit_factor(
    code: Code, columns: Mapping[str, pl.Series], weight: Array | None, context: Context, origin: Origin
) -> tuple[Factor, Array | Categories]:
    """Evaluate a factor on the fitted rows. Numbers come back with one row for each of its columns."""
    states: list[dict[str, Any]] = []

    def learn(kind: type, *arguments: Any, **keywords: Any) -> Any:
        transform = kind(weight) if kind in (_Center, _Standardize) else kind()
        transform.memorize_chunk(*arguments, **keywords)
        transform.memorize_finish()
        states.append(dict(vars(transform)))
        return transform.transform(*arguments, **keywords)

    value = _evaluate(code, columns, context, learn, origin)
    text_columns = tuple(name for name in code.columns if is_text(columns[name].dtype))
    factor = Factor(code.text, code.columns, None, tuple(states), text_columns)
    if isinstance(value, Categories):
        codes, used = compact(value.codes, len(value.levels))
        value = replace(value, codes=codes, levels=tuple(value.levels[index] for index in used))
        factor = replace(factor, levels=value.levels)
    return factor, value


def apply_factor(factor: Factor, columns: Mapping[str, pl.Series], context: Context) -> Array:
    """Evaluate a factor on new rows: numbers as above, or codes into the fitted levels."""
    states: Iterator[dict[str, Any]] = iter(factor.states)

    def recall(kind: Any, *arguments: Any, **keywords: Any) -> Any:
        transform = kind.__new__(kind)
        vars(transform).update(next(states))
        return transform.transform(*arguments, **keywords)

    missing = dict.fromkeys(node.id for node in ast.walk(ast.parse(factor.code)) if isinstance(node, ast.Name))
    code = Code.read(factor.code, factor.columns, {**missing, **namespace_of(context)})
    for name in set(factor.columns) - set(factor.text_columns):
        if is_text(columns[name].dtype) and factor.levels is None:
            raise DataError(
                f"{name!r} was fitted as a number, but the new data hold text, such as {columns[name][0]!r}."
            )
    value = _evaluate(code, columns, context, recall, Origin())
    if factor.levels is None:
        if isinstance(value, Categories):
            raise DataError(f"{factor.code!r} was fitted as a number, but the new data hold {listing(value.levels)}.")
        return value
    value = value if isinstance(value, Categories) else _categorical(value[0])
    return recode(factor.code, value.codes, value.levels, factor.levels)


def recode(name: str, codes: Array, given: Sequence[Any], fitted: Sequence[Any]) -> Array:
    """Turn codes into `given` into codes into `fitted`."""
    position = {level: index for index, level in enumerate(fitted)}
    lookup = np.array([position.get(level, -1) for level in given], dtype=np.intp)
    if (unseen := lookup[codes] < 0).any():
        level = given[codes[unseen.argmax()]]
        raise DataError(
            f"{name!r} has the level {level!r}, which the fit did not see. Its levels are {listing(fitted)}."
        )
    return lookup[codes]


def _evaluate(
    code: Code, columns: Mapping[str, pl.Series], context: Context, transform: Callable[..., Any], origin: Origin
) -> Array | Categories:
    namespace = namespace_of(context)
    for name, function in namespace.items():
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if kind is not None:
            kind = kind if name in context else _WEIGHTED.get(name, kind)
            namespace[name] = lambda *arguments, _kind=kind, **keywords: transform(_kind, *arguments, **keywords)
    with np.errstate(all="ignore"):
        value = code.run(lambda name, as_levels=False: _fetch(columns[name], as_levels, origin), namespace)
    if not isinstance(value, Categories):
        is_categorical = hasattr(value, "categories") or np.asarray(value).dtype.kind in "bOUS"
        value = _categorical(value) if is_categorical else np.asarray(value, dtype=float).T
    n = len(next(iter(columns.values()))) if columns else -1
    shape = value.codes.shape if isinstance(value, Categories) else value.shape
    if not code.columns or len(shape) not in (1, 2) or shape[-1] != n:
        raise DataError(f"{code.text!r} must give one value for each row, from the columns of the data.")
    if isinstance(value, Categories):
        bad = value.codes < 0
    else:
        value = np.atleast_2d(value)
        if value.min(initial=0) > -LARGEST and value.max(initial=0) < LARGEST:
            return value
        bad = ~(np.abs(value) < LARGEST).all(axis=0)
    if bad.any():
        source = columns[code.columns[0]]
        raise DataError(
            f"{code.text!r} is infinite or undefined, given {source.name!r}, in {origin.describe(bad, source)}. "
            "Correct those rows, or change the term."
        )
    return value


def _fetch(series: pl.Series, as_levels: bool, origin: Origin) -> Any:
    import pandas as pd

    if not as_levels and series.dtype == pl.Boolean and not series.null_count():
        return series.to_numpy()
    if not (as_levels or is_text(series.dtype) or series.dtype == pl.Boolean):
        return numbers(series, origin)
    codes, seen = levels(series)
    names = [_plain(level) for level in seen.to_list()]
    if as_levels:
        return Categories(codes, tuple(names))
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), ordered=isinstance(series.dtype, pl.Enum))


def _plain(level: Any) -> Any:
    """A level as a value that can be saved."""
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, str | int | float | bool) else str(level)


def _categorical(data: Any, contrast: Any = None, levels: Sequence[Any] | None = None) -> Categories:
    """patsy's `C`, on codes rather than on one Python object for each row."""
    import pandas as pd

    if not isinstance(data, Categories):
        categories = pd.Categorical(data)
        data = Categories(categories.codes.astype(np.intp), tuple(map(_plain, categories.categories)))
    if levels is not None:
        levels = tuple(map(_plain, levels))
        if strays := [level for level in data.levels if level not in levels]:
            raise DataError(f"C() was given the levels {listing(levels)}, but the data also hold {listing(strays)}.")
        data = Categories(recode("C()", data.codes, data.levels, levels), levels)
    return replace(data, contrast=contrast)


class _Center:
    """patsy's `center`, with weights counted as copies."""

    def __init__(self, weight: Array | None) -> None:
        self.weight = weight

    def memorize_chunk(self, x: Any, *_: Any, **__: Any) -> None:
        columns = np.atleast_2d(np.asarray(x, dtype=float).T)
        self.mean, self.deviation = np.array([mean_and_spread(column, self.weight) for column in columns]).T
        self.size = float(columns.shape[1] if self.weight is None else self.weight.sum())

    def memorize_finish(self) -> None:
        self.weight = None

    def transform(self, x: Any) -> Array:
        return np.asarray(x, dtype=float) - self.mean


class _Standardize(_Center):
    """patsy's `standardize`, likewise."""

    def transform(self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> Array:
        values = super().transform(x) if center else np.asarray(x, dtype=float)
        return values / (self.deviation * np.sqrt(self.size / (self.size - ddof))) if rescale else values


_WEIGHTED = {"center": _Center, "standardize": _Standardize, "scale": _Standardize}
