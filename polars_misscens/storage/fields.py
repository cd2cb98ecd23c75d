"""The field types that the schema is written in. Each writes an object as plain values, and checks what it reads."""

from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from types import NoneType
from typing import Any

import numpy as np

Sizes = dict[str, int]  # of the named axes, as far as they have been met


def _require(holds: Any, path: str, expected: str) -> None:
    if not holds:
        raise ValueError(f"{path} should be {expected}")


class Value:
    """A plain value of some types, or one of some choices."""

    def __init__(self, types: Any = object, choices: tuple[Any, ...] = ()) -> None:
        self.types, self.choices = types, choices

    def write(self, value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        _require(isinstance(value, self.types), path, f"of {self.types}")
        _require(not self.choices or value in self.choices, path, f"one of {self.choices}")
        return value


class Numbers(Value):
    """An array. Axes of one name have one length, and each leading `*` allows an axis of causes."""

    def __init__(self, axes: str, dtypes: str = "f") -> None:
        self.axes, self.dtypes = axes.split(), dtypes

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        _require(isinstance(value, np.ndarray) and value.dtype.kind in self.dtypes, path, "an array of its type")
        axes = self.axes[min(max(len(self.axes) - value.ndim, 0), self.axes.count("*")) :]
        expected = [int(a) if a.isdigit() else sizes.setdefault(a, n) for a, n in zip(axes, value.shape, strict=False)]
        _require(value.ndim == len(axes) and list(value.shape) == expected, path, f"of shape {axes}")
        return value


class Bounds(Value):
    """The offsets that cut one axis into the segments of another."""

    def __init__(self, axis: str, segments: str) -> None:
        self.axis, self.segments = axis, segments

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        n = len(Numbers("offsets", "iu").read(value, {}, path)) - 1
        ends = n == sizes.setdefault(self.segments, n) and value[0] == 0 and value[-1] == sizes[self.axis]
        _require(ends and (value[1:] >= value[:-1]).all(), path, f"the bounds of {self.segments} in {self.axis}")
        return value


class Maybe(Value):
    """A field, or else None or a plain value of the given types."""

    def __init__(self, kind: Value, otherwise: Any = NoneType) -> None:
        self.kind, self.otherwise = kind, otherwise

    def write(self, value: Any) -> Any:
        return value if isinstance(value, self.otherwise) else self.kind.write(value)

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        return value if isinstance(value, self.otherwise) else self.kind.read(value, sizes, path)


class Apart(Value):
    """A field whose axes are its own, whatever their names."""

    def __init__(self, kind: Value) -> None:
        self.kind = kind

    def write(self, value: Any) -> Any:
        return self.kind.write(value)

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        return self.kind.read(value, {}, path)


class OnGrid(Value):
    """A field that may have been moved to a grid. Then that is what is saved, and `refined` makes the rest again."""

    def __init__(self, kind: Value, grid: Value, refined: Callable[[Any, Any], Any]) -> None:
        self.kind, self.grid, self.refined = kind, grid, refined

    def write(self, value: Any) -> Any:
        if value.coarse is None:
            return self.kind.write(value)
        return {"coarse": self.kind.write(value.coarse[0]), "points": self.grid.write(value.coarse[1])}

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        if Value(dict).read(value, sizes, path).keys() != {"coarse", "points"}:
            return self.kind.read(value, sizes, path)
        return self.refined(self.kind.read(value["coarse"], sizes, path), self.grid.read(value["points"], sizes, path))


class Several(Value):
    """A tuple of any number of one field, or of one each of several fields."""

    def __init__(self, *kinds: Value) -> None:
        self.kinds = kinds

    def _with_kinds(self, values: Any) -> Any:
        return zip(self.kinds * (len(values) if len(self.kinds) == 1 else 1), values, strict=True)

    def write(self, value: Any) -> Any:
        return [kind.write(each) for kind, each in self._with_kinds(value)]

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        pairs = self._with_kinds(Value(list | tuple).read(value, sizes, path))
        return tuple(kind.read(each, dict(sizes) if len(self.kinds) == 1 else sizes, path) for kind, each in pairs)


class Named(Value):
    """A dict of one field, under names from the data."""

    def __init__(self, kind: Value) -> None:
        self.kind = kind

    def write(self, value: Any) -> Any:
        return {name: self.kind.write(each) for name, each in value.items()}

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        items = Value(dict).read(value, sizes, path).items()
        return {name: self.kind.read(each, dict(sizes), f"{path}.{name}") for name, each in items}


class Keys(Value):
    """An object, under exactly these keys. Where its attribute has another name, give that after the field."""

    def __init__(self, make: Callable[..., Any], /, **keys: Value | tuple[Value, str]) -> None:
        self.make = make
        self.keys = {key: each if isinstance(each, tuple) else (each, key) for key, each in keys.items()}

    def write(self, value: Any) -> Any:
        return {key: kind.write(attrgetter(name)(value)) for key, (kind, name) in self.keys.items()}

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        strays = Value(dict).read(value, sizes, path).keys() ^ self.keys.keys()
        _require(not strays, path, f"with the keys that the format gives it, but differs in {sorted(strays)}")
        parts = {name: kind.read(value[key], sizes, f"{path}.{key}") for key, (kind, name) in self.keys.items()}
        return self.make(**{name.rpartition(".")[2]: part for name, part in parts.items()})


class OneOf(Value):
    """An object of one of several classes, which the key `kind` tells apart."""

    def __init__(self, **kinds: Keys) -> None:
        self.kinds = kinds

    def _kinds(self) -> dict[str, Keys]:
        return self.kinds

    def write(self, value: Any) -> Any:
        for kind in type(value).__mro__:
            for name, keys in self._kinds().items():
                if getattr(keys.make, "__self__", keys.make) is kind:
                    return {"kind": name, **keys.write(value)}
        raise TypeError(f"A {type(value).__name__} has no entry in the schema, and cannot be saved.")

    def read(self, value: Any, sizes: Sizes, path: str) -> Any:
        rest, kinds = dict(Value(dict).read(value, sizes, path)), self._kinds()
        return kinds[Value(str, tuple(kinds)).read(rest.pop("kind", None), sizes, path)].read(rest, sizes, path)


class Subclasses(OneOf):
    """Any dataclass that extends `base` and names its own `kind`. Fields other than the `known` are plain values."""

    def __init__(self, base: type, **known: Value) -> None:
        self.base, self.known = base, known

    def _kinds(self) -> dict[str, Keys]:
        classes: list[Any] = [self.base]
        for each in classes:
            classes += each.__subclasses__()
        named = (each for each in classes if "kind" in vars(each))
        return {x.kind: Keys(x, **{own.name: self.known.get(own.name, Value()) for own in fields(x)}) for x in named}
