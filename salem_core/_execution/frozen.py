"""A dictionary for the members of values that key a cache."""

from typing import Any, NoReturn, TypeVar

from salem_core._execution.keys import describes

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenDict(dict[Key, Value]):
    """It refuses every edit. Unlike a ``MappingProxyType`` it can be hashed and pickled, and prints as a ``dict``."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "this dictionary cannot be edited, since results are kept for the object that holds it: make a new "
            "object, as with dataclasses.replace(noise, overrides=noise.overrides | {'cx': 0.003})"
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


describes(FrozenDict)(dict)
