"""What an Estimator keeps from one call to the next."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")

# An optimizer may alternate between a few kinds of call, such as for its cost and for its gradient.
_CALLS = 4


class Kept:
    """It holds what the last few calls have used, so its memory is bounded by what those needed anyway."""

    def __init__(self) -> None:
        self._by_call: deque[dict[Hashable, Any]] = deque([{}], maxlen=_CALLS)
        self._circumstances: str | None = None

    def begin_call(self, circumstances: str | None = "") -> None:
        """``circumstances`` is a key of what all values depend on. If it has changed or is None, they are dropped."""
        if circumstances is None or circumstances != self._circumstances:
            self._by_call.clear()
        self._circumstances = circumstances
        self._by_call.appendleft({})

    def get(
        self, key: Hashable, build: Callable[[], Value], is_valid: Callable[[Value], bool] = lambda _: True
    ) -> Value:
        """``is_valid`` is asked once in each call, of what an earlier one has built."""
        current, *earlier = self._by_call
        if (found := current.get(key)) is None:
            found = next((value for each in earlier if (value := each.get(key)) is not None), None)
            found = current[key] = found if found is not None and is_valid(found) else build()
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return Kept, ()
