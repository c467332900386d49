"""Mappings and arrays that cannot be changed."""

from typing import Any, NoReturn, TypeVar

from numpy.typing import NDArray

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenDict(dict[Key, Value]):
    """A dictionary that refuses changes. Unlike a `MappingProxyType` it can be pickled, and so can what holds it."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("this mapping cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Value]]]:
        return FrozenDict, (dict(self),)


def read_only(array: NDArray) -> NDArray:
    """Return a view of the array that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view
