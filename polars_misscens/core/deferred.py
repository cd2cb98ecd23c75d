"""Fields that are worked out when they are first read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")


class Deferred(Generic[_T]):
    """A field of a dataclass, which may be given as a function of no arguments. That is called once, on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> _T:
        if instance is None:
            raise AttributeError(self._name)  # which tells `dataclass` that there is no default
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value

    def __set__(self, instance: Any, value: _T | Callable[[], _T]) -> None:
        vars(instance)[self._name] = value
