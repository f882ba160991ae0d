"""The one key of all that is kept: a hash of values, which is the same in every process.

Two keys may differ where the results would not, which costs time. They are never equal where the results differ.
"""

import copyreg
import hashlib
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

Description = TypeVar("Description", bound=Callable[[Any], Any])

_OWN_PACKAGES = ("salem_cli", "salem_core", "salem_qiskit", "salem_stim")
_FOLDERS_OF_PACKAGES = {"site-packages", "dist-packages"}
# Python fills these members of a class with its place in a file, or with caches.
_BOOKKEEPING = {"__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_DESCRIPTIONS: dict[type, Callable[[Any], Any]] = {}


class NoKeyError(TypeError):
    """A value holds something whose content cannot be read, such as an open file."""


def key_of(*values: object) -> str:
    """The SHA-256 of the values' types and contents, in hexadecimal.

    Floats count exactly, and sets and mappings in any order. An object counts by its class and by all that a copy of it
    would get. A class or function of an installed package counts by its name. Any other counts by its code, and by the
    values that this reads.

    Raises:
        NoKeyError: If some content cannot be read.

    >>> key_of({"a": 1, "b": 2}) == key_of({"b": 2, "a": 1}), key_of("a", "b") == key_of("ab")
    (True, False)
    """
    return _hash(values, {}).hex()


def describes(kind: type) -> Callable[[Description], Description]:
    """Registers the function that gives what counts of a type's values, where a copy holds too much or too little."""

    def register(description: Description) -> Description:
        _DESCRIPTIONS[kind] = description
        return description

    return register


def _hash(value: Any, enclosing: dict[int, int]) -> bytes:
    """``enclosing`` has the depth of each value that this one is a part of, by its id."""
    if (plain := _plain(value)) is not None:
        return _tagged(*plain)
    if id(value) in enclosing:
        return _tagged("cycle", str(len(enclosing) - enclosing[id(value)]).encode())
    enclosing[id(value)] = len(enclosing)
    tag, parts = _parts(value)
    hashes = [_hash(part, enclosing) for part in parts]
    del enclosing[id(value)]
    return _tagged(tag, b"".join(sorted(hashes) if tag in ("set", "mapping") else hashes))


def _tagged(tag: str, content: bytes) -> bytes:
    return hashlib.sha256(tag.encode() + b"\0" + content).digest()


def _plain(value: Any) -> tuple[str, bytes] | None:
    """The tag and the content of a value that has no parts."""
    if isinstance(value, np.bool_ | np.integer | np.floating | np.complexfloating | np.str_):
        value = value.item()
    kind = type(value)
    if kind is str:
        return "str", value.encode(errors="surrogatepass")
    if kind is int:
        return "int", hex(value).encode()
    if kind in (bytes, bytearray):
        return "bytes", bytes(value)
    if value is None or value is Ellipsis or kind in (bool, float, complex):
        return kind.__name__, repr(value).encode()
    if kind is np.ndarray and not value.dtype.hasobject:
        return f"array {value.dtype.descr} {value.shape}", value.tobytes()
    return None


def _parts(value: Any) -> tuple[str, Iterable[Any]]:
    """A tag, and the values that this one is made of."""
    kind = type(value)
    if kind in (tuple, list):
        return kind.__name__, value
    if kind in (dict, MappingProxyType):
        return "mapping", value.items()
    if kind in (set, frozenset):
        return "set", value
    for base in kind.__mro__:
        if base in _DESCRIPTIONS:
            return "described", (base.__name__, _DESCRIPTIONS[base](value))
    if isinstance(value, type | FunctionType) and (name := _installed_name(value)):
        return "installed", (name,)
    if isinstance(value, type):
        return "class", (value.__qualname__, value.__bases__, _members(value))
    if isinstance(value, FunctionType):
        return "function", (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), values_read(value))
    if is_dataclass(value) and _package(kind.__module__) in _OWN_PACKAGES:
        return "dataclass", (kind, {field.name: getattr(value, field.name) for field in fields(value)})
    if callable(value) and hasattr(value, "__wrapped__"):
        return "wrapper", (kind, value.__wrapped__)
    return "object", _copied(value)


def _copied(value: Any) -> tuple[Any, ...]:
    """What ``copy`` would make another from, without the values of cached properties."""
    kind = type(value)
    try:
        recipe = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
    except Exception as error:
        raise NoKeyError(f"the content of a {kind.__qualname__} cannot be read ({error})") from error
    if isinstance(recipe, str):
        return getattr(value, "__module__", None), recipe
    build, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if isinstance(state, dict):
        state = {name: each for name, each in state.items() if not _is_cached(kind, name)} or None
    if isinstance(value, Set):
        arguments = frozenset(value)
    return build, arguments, state, list(items or ()), list(pairs or ())


def _is_cached(kind: type, name: object) -> bool:
    return isinstance(name, str) and isinstance(getattr(kind, name, None), cached_property)


def values_read(function: FunctionType) -> dict[str, Any]:
    """By name, the globals and the enclosed variables that a function's code mentions, and those of modules in them."""
    names = set(_names(function.__code__))
    found = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
    pending, opened = sorted(found.items()), set()
    while pending:
        path, module = pending.pop()
        if isinstance(module, ModuleType) and module not in opened and not is_third_party(module.__name__):
            opened.add(module)
            members = {f"{path}.{name}": vars(module)[name] for name in names & vars(module).keys()}
            found |= members
            pending += sorted(members.items())
    return found


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _members(kind: type) -> Mapping[str, Any]:
    """The methods and constants of a class, without what ``dataclass`` and ``typing`` note about it."""
    return {
        name: member
        for name, member in vars(kind).items()
        if name not in _BOOKKEEPING and (not name.startswith("__") or _is_written_method(member))
    }


def _is_written_method(member: object) -> bool:
    return isinstance(member, FunctionType) and not hasattr(member, "__wrapped__")


def _installed_name(value: Any) -> str | None:
    """Ours go without their module, so that moving one leaves the keys as they are."""
    module = value.__module__ or ""
    is_own = _package(module) in _OWN_PACKAGES
    if not is_own and not is_third_party(module):
        return None
    found: Any = sys.modules.get(module)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    is_compiled_class = isinstance(value, type) and "<locals>" not in value.__qualname__ and module == "builtins"
    if found is not value and not is_compiled_class:
        return None
    return f"{'salem' if is_own else module}:{value.__qualname__}"


def _package(module: str) -> str:
    return module.partition(".")[0]


@cache
def is_third_party(module: str) -> bool:
    """Whether a module is Python's own or an installed package's, and so is neither ours nor one that a user edits."""
    package = _package(module)
    if package in (*_OWN_PACKAGES, "__main__", "__mp_main__"):
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or getattr(sys.modules.get(package), "__file__", None)
    if file is None:
        return package in sys.stdlib_module_names
    return bool(_FOLDERS_OF_PACKAGES & set(Path(file).parts)) or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


describes(np.random.SeedSequence)(lambda seed: (np.ravel(seed.entropy).tolist(), seed.spawn_key, seed.pool_size))
describes(Enum)(lambda member: (type(member).__qualname__, member.name, member.value))
describes(ModuleType)(lambda module: module.__name__)
describes(MethodType)(lambda method: (method.__func__, method.__self__))
describes(staticmethod)(lambda method: method.__func__)
describes(classmethod)(lambda method: method.__func__)
describes(property)(lambda member: member.fget)
describes(cached_property)(lambda member: member.func)
# Without its file and lines, so that code may move.
describes(CodeType)(lambda code: (code.co_code, code.co_consts, code.co_names, code.co_varnames, code.co_argcount))
