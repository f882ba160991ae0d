"""The reference: a page for each name that docs/api.md lists, made from its docstring, and links to those pages."""

import importlib
import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from docutils import nodes
from sphinx.addnodes import desc_signature, pending_xref
from sphinx.application import Sphinx

INDEX = Path(__file__).parent.parent / "api.md"
FOLDER = INDEX.parent / "reference"

# NumPy spells out the shape and the type of an array, in some 80 characters.
_ARRAY = re.compile(r"~?numpy\.ndarray\[tuple\[~?typing\.Any, \.\.\.\], ~?numpy\.dtype\[(?:[^][]|\[[^][]*\])*\]\]")
_ARRAY_LIKE = re.compile(r"~?(?:collections\.abc\.Buffer|numpy\._typing\._array_like\._Buffer).*?bytes \| str\]")


class Entry(NamedTuple):
    """A name, the package under which it is listed, and the module from which it can be imported."""

    name: str
    package: str
    module: str

    @property
    def value(self) -> Any:
        return getattr(sys.modules[self.module], self.name)


def _module_of(name: str, package: str) -> str:
    """The package itself or, for a type that is only returned, the private module that defines it."""
    if name in importlib.import_module(package).__all__:
        return package
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("salem_") and getattr(vars(module).get(name), "__module__", "") == module_name:
            return module_name
    raise ValueError(f"{INDEX.name} lists {name} under {package}, but there is no such name")


@cache
def _entries() -> list[Entry]:
    """The names in the first column of the tables under each package's heading."""
    found = []
    for package, text in re.findall(r"^## `(\S+)`\n(.*?)(?=^## |\Z)", INDEX.read_text(encoding="utf-8"), re.M | re.S):
        names = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", text, re.MULTILINE)))
        found += [Entry(name, package, _module_of(name, package)) for name in names]
    return found


def _inherited_methods(value: type) -> Iterator[str]:
    """The public methods that a type has from this project's other types, but not those from a framework."""
    for name, method in inspect.getmembers(value, inspect.isfunction):
        if not name.startswith("_") and name not in vars(value) and method.__module__.startswith("salem_"):
            yield name


def _page(entry: Entry) -> str:
    lines = [entry.name, "=" * len(entry.name), ""]
    if entry.module == entry.package:
        lines += [f"``from {entry.package} import {entry.name}``", ""]
    else:
        lines += [f"``{entry.package}`` returns objects of this type, which you need not import.", ""]
    lines += [f".. currentmodule:: {entry.module}", ""]
    if not callable(entry.value):
        return "\n".join([*lines, f".. py:data:: {entry.name}", f"   :value: {entry.value!r}", ""])
    if not inspect.isclass(entry.value):
        return "\n".join([*lines, f".. autofunction:: {entry.name}", ""])
    lines += [f".. autoclass:: {entry.name}", "   :members:", "   :undoc-members:"]
    lines += [f"\n   .. automethod:: {name}" for name in _inherited_methods(entry.value)]
    return "\n".join([*lines, ""])


def _write_pages(app: Sphinx) -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    by_package: dict[str, list[str]] = {}
    for entry in _entries():
        # A folder for each kind, as `estimate` and `Estimate` are one file on some systems.
        path = f"{entry.package}/{'types' if inspect.isclass(entry.value) else 'functions'}/{entry.name}"
        (FOLDER / path).parent.mkdir(parents=True, exist_ok=True)
        (FOLDER / f"{path}.rst").write_text(_page(entry), encoding="utf-8")
        by_package.setdefault(entry.package, []).append(path)
    for package, paths in by_package.items():
        lines = [package, "=" * len(package), "", f".. automodule:: {package}", "", ".. toctree::", "   :titlesonly:"]
        lines += ["", *(f"   {path}" for path in sorted(paths, key=lambda path: Path(path).name.lower())), ""]
        (FOLDER / f"{package}.rst").write_text("\n".join(lines), encoding="utf-8")


def _add_packages(app: Sphinx, name: str, source: list[str]) -> None:
    if app.env.doc2path(name) == INDEX:
        packages = dict.fromkeys(f"{FOLDER.name}/{entry.package}" for entry in _entries())
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", "", *packages, "```\n"])


def _skip_member(app: Sphinx, what: str, name: str, value: Any, skip: bool, options: Any) -> bool:
    """Keeps this project's methods and properties. Fields are described in the docstring of their type."""
    function = getattr(value, "fget", None) or getattr(value, "func", value)
    return skip or not (inspect.isroutine(function) and str(function.__module__).startswith("salem_"))


def _short(types: str) -> str:
    # A dataclass shows some defaults as <factory>, which does not parse as Python.
    return _ARRAY.sub("ndarray", _ARRAY_LIKE.sub("ArrayLike", types)).replace("<factory>", "...")


def _shorten_signature(
    app: Sphinx, what: str, name: str, value: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str, str] | None:
    if not signature:
        return None
    # A type with private fields or a private name is made by the library, so its constructor is of no use to a reader.
    if inspect.isclass(value) and ("._" in name or re.search(r"(^\(|, )_[a-z]\w*:", signature)):
        return "", ""
    return _short(signature), _short(returns or "")


def _escape_formulas(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are written for help(), where |q| is a size and not the markup of a substitution."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line))
        if not in_example:
            lines[number] = re.sub(r"(``.*?``)|\|", lambda match: match[1] or r"\|", line)


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """Turns `Plan`, `Plan.overhead` and `salem_core.Plan` into links, wherever they are set as code."""
    modules = {entry.name: entry.module for entry in _entries()}
    for literal in list(tree.findall(nodes.literal)):
        match = re.fullmatch(r"(?:(?:salem_\w+|analysis|plots)\.)*((\w+)(?:\.\w+)?)(?:\(\))?", literal.astext())
        is_plain = not isinstance(literal.parent, nodes.reference | nodes.title | pending_xref | desc_signature)
        is_own_page = match and Path(app.env.docname).name == match[1]
        if match and match[2] in modules and is_plain and not is_own_page:
            target = f"{modules[match[2]]}.{match[1]}"
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target, refdoc=app.env.docname)
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _add_packages)
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("autodoc-process-signature", _shorten_signature)
    app.connect("autodoc-process-docstring", _escape_formulas, priority=400)
    app.connect("doctree-read", _link_names)
