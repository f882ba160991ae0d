"""Keys of stim's objects, and of a user's classifier or decoder, which keeps its key and its name while it is used."""

import inspect
from typing import Any

import stim

from salem_core._execution import NoKeyError, describes, key_of
from salem_stim._inputs import exact_text

_DIGITS = 12

# A circuit prints and pickles its probabilities with six digits. An error model has all of them.
describes(stim.Circuit)(exact_text)
describes(stim.DetectorErrorModel)(str)


def label(part: object) -> str:
    """An object's own ``name`` if it has one; otherwise its type's name and the start of its key."""
    name = part if isinstance(part, str) else getattr(part, "name", None)
    return name if isinstance(name, str) else f"{type(part).__name__}.{part_key(part)[:_DIGITS]}"


def part_key(part: object) -> str:
    """Of an object's code and settings. Where those cannot be read, its own ``name`` vouches for them."""
    try:
        return key_of(type(part), _settings(part))
    except NoKeyError as error:
        if isinstance(name := getattr(part, "name", None), str):
            return key_of(name)
        raise NoKeyError(
            f"results that are kept could not tell this {type(part).__name__} from another, since {error}: give it an "
            "attribute `name`, and change that whenever its answers change"
        ) from error


def _settings(part: object) -> Any:
    """The constructor's arguments. Other attributes are caches and counters, which change with use."""
    try:
        state, arguments = vars(part), inspect.signature(type(part)).parameters
        return {name: state[name if name in state else f"_{name}"] for name in arguments}
    except (KeyError, TypeError, ValueError):
        # An argument was not kept, so any attribute may stand for it.
        return part
