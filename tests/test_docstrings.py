import importlib
import inspect
import re
import typing

import pytest

MODULES = ["salem_core", "salem_core.analysis", "salem_core.plots", "salem_qiskit", "salem_stim"]


def public_interface(module):
    """Each exported function and type, and each public method that such a type has from this project."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value):
            if not issubclass(value, Exception):
                yield name, value
            for attribute, method in inspect.getmembers(value, inspect.isroutine):
                if not attribute.startswith("_") and getattr(method, "__module__", "").startswith("salem_"):
                    yield f"{name}.{attribute}", method
        elif callable(value):
            yield name, value


def arguments(value):
    if inspect.isclass(value):
        if typing.Protocol in value.__bases__:
            return []
        # The metaclass of a transpiler pass hides the signature of its constructor.
        if inspect.isfunction(value.__init__):
            value = value.__init__
    return [name for name in inspect.signature(value).parameters if name != "self" and not name.startswith("_")]


def gaps(name, value):
    # Unlike inspect.getdoc, this does not fall back on the docstring of a framework's method.
    text = inspect.cleandoc(value.__doc__ or "")
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: .*\n)+)", text + "\n", re.MULTILINE))
    entries = ", ".join(re.findall(r"^ {4}(\w[\w, ]*):", sections, re.MULTILINE)).split(", ")
    if not text:
        yield "a docstring"
    yield from (f"the argument {argument}" for argument in arguments(value) if argument not in entries)
    returns = not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None")
    if returns and "\nReturns:\n" not in text:
        yield "a Returns section"
    if "." not in name and ">>>" not in text:
        yield "an example"


@pytest.mark.parametrize("module", MODULES)
def test_the_public_interface_is_documented(module):
    interface = dict(public_interface(importlib.import_module(module)))
    assert interface
    missing = [f"{name} lacks {gap}" for name, value in interface.items() for gap in gaps(name, value)]
    assert not missing, "\n".join(missing)
