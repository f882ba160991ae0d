import ast
import graphlib
import importlib
import re
import shlex
from pathlib import Path

import pytest

from salem_stim._cli.main import make_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports():
    """The modules that each module of the project imports."""
    graph = {}
    for path in ROOT.glob("salem_*/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        graph[".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")] = names
    return graph


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("salem_core", {"qiskit", "stim", "sinter", "pymatching", "cirq", "salem_stim", "salem_qiskit"}),
        ("salem_stim", {"qiskit", "salem_qiskit"}),
        ("salem_qiskit", {"stim", "cirq", "salem_stim"}),
    ],
)
def test_packages_keep_to_their_frameworks(package, forbidden):
    used = {name.split(".")[0] for module, names in imports().items() if module.startswith(package) for name in names}
    assert "numpy" in used or "salem_core" in used
    assert not used & forbidden


def test_there_is_no_import_cycle():
    assert "salem_core" in list(graphlib.TopologicalSorter(imports()).static_order())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 2


def test_the_commands_in_the_docs_parse():
    lines = [line for page in PAGES for line in re.findall(r"^salem (.*)", page.read_text(), re.MULTILINE)]
    commands = {make_parser().parse_args(shlex.split(line, comments=True)).command for line in lines}
    assert commands == {"memory", "estimate", "characterize", "plan", "reproduce"}


@pytest.mark.parametrize(
    ("module", "page"),
    [
        ("salem_core", "api"),
        ("salem_qiskit", "api"),
        ("salem_stim", "api"),
        ("salem_core.analysis", "planning"),
        ("salem_core.plots", "planning"),
    ],
)
def test_every_public_name_is_in_the_manual(module, page):
    listed = set(re.findall(r"`(\w+)`", (ROOT / f"docs/{page}.md").read_text()))
    assert set(importlib.import_module(module).__all__) <= listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"`.*?`", "", page.read_text())):
        assert (page.parent / target).exists(), target
