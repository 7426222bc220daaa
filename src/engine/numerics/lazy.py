"""A property that is worked out on first use, and then kept."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Kept = TypeVar("Kept")


class lazy_property(Generic[Kept]):
    """`functools.cached_property` as it is from Python 3.12.

    Before that, all instances shared one lock, so that two threads could not work on two maps at once.
    """

    def __init__(self, compute: Callable[[Any], Kept]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Kept:
        value = self._compute(instance)
        vars(instance)[self._compute.__name__] = value  # which Python finds before this property from now on
        return value
