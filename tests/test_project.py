import graphlib
import importlib
import re
import shlex
from pathlib import Path

import grimp
import pytest

from salem_cli._main import make_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_there_is_no_import_cycle():
    """Among modules. The layers of packages and stages are checked by import-linter."""
    graph = grimp.build_graph(*(path.name for path in ROOT.glob("salem_*/")), cache_dir=None)
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "salem_core" in list(graphlib.TopologicalSorter(imported).static_order())


def test_the_diagram_of_the_architecture_shows_the_folders_of_the_core():
    (diagram,) = re.findall(r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    folders = {path.parent.name for path in ROOT.glob("salem_core/*/__init__.py")}
    assert set(re.findall(r"\b_[a-z]+", diagram)) == folders
    assert {f"_{path.parent.name}" for path in ROOT.glob("tests/core/*/__init__.py")} == folders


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
