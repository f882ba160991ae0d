import configparser
import graphlib
import importlib
import inspect
import re
import shlex
import sys
import typing
from collections import Counter, defaultdict
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import grimp
import nbformat
import pytest
import yaml
from markdown_it import MarkdownIt

from salem_cli._main import make_parser

ROOT = Path(__file__).parent.parent
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL, *sorted(ROOT.glob("notebooks/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SLOW_PAGES = {"devices.md", "large-codes.md", "qiskit.md"}
PUBLIC = ["salem_core", "salem_core.analysis", "salem_core.plots", "salem_qiskit", "salem_stim"]

NUMBER = r"(?<![\w.])-?(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?|nan\b|inf\b)"
ESTIMATE = re.compile(rf"({NUMBER}) \+- ({NUMBER})")
ERROR_BARS = 4
# With a wider error bar, a badly biased value would agree too.
WIDEST_ERROR_BAR = 0.1
ABOUT = 0.1


def parsed(page):
    if page.suffix == ".ipynb":
        cells = nbformat.read(page, as_version=4).cells
        text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    else:
        text = page.read_text(encoding="utf-8")
    return MarkdownIt().enable("table").parse(text)


def blocks(page, *languages):
    return [token for token in parsed(page) if token.type == "fence" and token.info in languages]


def links(page):
    spans = [span for token in parsed(page) for span in token.children or []]
    return [unquote(target) for span in spans if (target := span.attrs.get("href") or span.attrs.get("src"))]


def anchors(page):
    """As GitHub and the site make them from the headings. A repeated one gets a number."""
    tokens, seen = parsed(page), Counter()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(span.content for span in heading.children)
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def dead_links(page):
    """Among those within the repository, as the tests use no network."""
    for link in links(page):
        url = urlsplit(link)
        target = page.parent / url.path if url.path else page
        if not url.scheme and not (target.exists() and (not url.fragment or url.fragment in anchors(target))):
            yield link


def run_examples(page):
    """Runs a page's blocks in one namespace, and gives what each line that has a ``print`` printed, by its number."""
    printed = defaultdict(list)

    def record(*values):
        printed[sys._getframe(1).f_lineno].append(" ".join(map(str, values)))

    namespace = {"__name__": "docs", "print": record}
    for block in blocks(page, "python"):
        # The blank lines make a traceback point at the line of the page.
        code = "\n" * (block.map[0] + 1) + block.content
        printed.update({number: [] for number, line in enumerate(code.split("\n"), 1) if "print(" in line})
        exec(compile(code, str(page), "exec"), namespace)
    return printed


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(NUMBER, text)]


def is_exact(estimate, exact):
    value, stderr = numbers(" ".join(estimate))
    last_digit = 10.0 ** -len(estimate[0].partition(".")[2])
    return stderr <= WIDEST_ERROR_BAR and abs(value - exact) <= ERROR_BARS * stderr + min(last_digit, 0.01)


def is_about(value, stated):
    return abs(value - stated) <= ABOUT * abs(stated)


def all_agree(agrees, found, stated):
    """One stated number stands for all that were found. Neither may be there without the other."""
    if len(stated) == 1 and found:
        stated = stated * len(found)
    return len(found) == len(stated) and all(map(agrees, found, stated))


def prints_what_it_says(line, outputs):
    """By the convention in CONTRIBUTING.md."""
    exact, _, about = line.partition("  # ")[2].partition("about")
    exact_values = numbers(exact.partition("exact:")[2].rpartition("=")[2])
    unlabelled = "\n".join(re.sub(r"^(?:(?!\+-).)*?: ", "", output) for output in outputs)
    estimates, others = ESTIMATE.findall(unlabelled), numbers(ESTIMATE.sub("", unlabelled))
    return (
        bool(estimates or others)
        and all_agree(is_exact, estimates, exact_values)
        and all_agree(is_about, others, numbers(about))
    )


def misprints(page):
    """The lines of a page's examples that print something other than their comment says, with what they printed."""
    lines = dict(enumerate(page.read_text(encoding="utf-8").split("\n"), 1))
    printed = run_examples(page)
    return {lines[at]: outputs for at, outputs in printed.items() if not prints_what_it_says(lines[at], outputs)}


def in_repository(page):
    return page.relative_to(ROOT).as_posix()


def results_of(value):
    """The annotations of what a function returns, or of what a type's public methods and own properties return."""
    if inspect.isfunction(value):
        annotation = inspect.signature(value).return_annotation
        if isinstance(annotation, str):
            # A name that the module imports only for type checking is a framework's.
            return [value.__globals__.get(name) for name in re.findall(r"\w+", annotation)]
        return [annotation]
    if not inspect.isclass(value):
        return []
    members = dict(inspect.getmembers(value, inspect.isroutine))
    for name, member in vars(value).items():
        members[name] = getattr(member, "fget", None) or getattr(member, "func", members.get(name))
    functions = [getattr(member, "__func__", member) for name, member in members.items() if not name.startswith("_")]
    return [annotation for function in functions for annotation in results_of(function)]


def our_types(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("salem_"):
        yield annotation
    for part in typing.get_args(annotation):
        yield from our_types(part)


def public_names_and_their_results():
    modules = map(importlib.import_module, PUBLIC)
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    waiting = list(found.values())
    while waiting:
        for each in (each for annotation in results_of(waiting.pop()) for each in our_types(annotation)):
            if each.__name__ not in found:
                found[each.__name__] = each
                waiting.append(each)
    return set(found)


def test_there_is_no_import_cycle():
    """Among modules. The layers of packages and stages are checked by import-linter."""
    graph = grimp.build_graph(*(path.name for path in ROOT.glob("salem_*/")), cache_dir=None)
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "salem_core" in list(graphlib.TopologicalSorter(imported).static_order())


@pytest.mark.parametrize("package", ["salem_qiskit", "salem_stim"])
def test_the_architecture_lists_the_layers_of_a_plugin_as_they_are_checked(package):
    contracts = configparser.ConfigParser()
    contracts.read(ROOT / ".importlinter")
    layers = contracts[f"importlinter:contract:{package.removeprefix('salem_')}-folders"]["layers"].strip()
    table = (ROOT / "docs/architecture.md").read_text().split(f"| In `{package}` |")[1].split("\n\n")[0]
    listed = [re.findall(r"`(\w+)`", row.split("|")[1]) for row in table.splitlines()[2:]]
    assert listed == [layer.split(" | ") for layer in layers.splitlines()]


def test_no_two_classes_share_a_name():
    """A reader can then find each by its name, and a key, which leaves out the module, tells them apart."""
    texts = (path.read_text() for path in ROOT.glob("salem_*/**/*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_the_diagram_of_the_architecture_shows_the_folders_of_the_core():
    (diagram,) = re.findall(r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    folders = {path.parent.name for path in ROOT.glob("salem_core/*/__init__.py")}
    assert set(re.findall(r"\b_[a-z]+", diagram)) == folders
    assert {f"_{path.parent.name}" for path in ROOT.glob("tests/core/*/__init__.py")} == folders


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page.name in SLOW_PAGES else [], id=in_repository(page))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_the_code_in_the_docs_prints_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert misprints(page) == {}


def test_an_example_that_prints_something_else_is_found(tmp_path):
    right = [
        'print("0.93 +- 0.01")  # exact: cos(0.4) = 0.921',
        'print("L0 - 2: -1.02 +- 0.01, decoded 0.9")  # exact: -1, and about 0.88',
        'for each in (0.5, 0.0): print(f"{each} +- 0.01")  # exact: 0.5, 0',
        'print("12,345 shots", 2e-7)  # about 12,000 and 2.1e-7',
    ]
    wrong = [
        'print("0.95 +- 0.01")  # exact: 1',
        'print("0.9 +- 0.5")  # exact: 1',
        'print("nan +- nan")  # exact: 1',
        'print("1.00 +- 0.01")',
        'print("1.00 +- 0.01")  # about 1',
        'print("1.00")  # exact: 1',
        'print("0.50 +- 0.01, trusted: 1.00 +- 0.01")  # exact: 1',
        'for each in (1.0, 0.5): print(f"{each} +- 0.01")  # exact: 1',
        'print("1.00 +- 0.01, decoded 0.9")  # exact: 1',
        "print(0.7)  # about 0.88",
        "print(1, 2)  # about 1, 2 and 3",
        "if False: print(1)  # about 1",
    ]
    (tmp_path / "page.md").write_text("".join(f"Text.\n\n```python\n{line}\n```\n" for line in right + wrong))
    assert list(misprints(tmp_path / "page.md")) == wrong


@pytest.mark.parametrize("page", PAGES, ids=in_repository)
def test_no_code_escapes_the_tests_under_another_label(page):
    languages = {token.info for token in parsed(page) if token.type in ("fence", "code_block")}
    assert languages <= {"python", "sh", "text", "json", "bibtex"}


def test_the_commands_in_the_docs_parse():
    scripts = "".join(block.content for page in PAGES + NOTEBOOKS for block in blocks(page, "sh"))
    lines = re.findall(r"^salem (.*)", scripts.replace("\\\n", " "), re.MULTILINE)
    commands = {make_parser().parse_args(shlex.split(line, comments=True)).command for line in lines}
    assert commands == {"memory", "estimate", "characterize", "plan", "reproduce"}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"^make ([\w-]+)", scripts, re.MULTILINE)) <= set(targets)


def test_the_reference_has_every_public_name_and_every_type_that_is_returned():
    """The site makes a page for each name in the first column of these tables."""
    first_column = "".join(re.findall(r"^\|[^|]*", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_column)) == sorted(public_names_and_their_results())


def test_the_contents_list_every_page():
    contents = ROOT / "docs/index.md"
    assert {*PAGES} - {(contents.parent / link).resolve() for link in links(contents)} == {contents}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=in_repository)
def test_links_lead_somewhere(page):
    assert not list(dead_links(page))


def test_dead_files_and_dead_anchors_are_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `gap`, again?\n\n```sh\n# a comment\n```\n")
    live, dead = ["other.md#the-gap-again", "#here", "https://example.org"], ["gone.md", "other.md#a-comment", "#gone"]
    (tmp_path / "page.md").write_text("# Here\n" + " ".join(f"[a\nlink]({link})" for link in live + dead))
    assert list(dead_links(tmp_path / "page.md")) == dead


def test_the_version_is_the_same_everywhere():
    versions = {importlib.import_module(path.name).__version__ for path in ROOT.glob("salem_*/")}
    versions.add(yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"])
    versions.add(re.search(r"^## (\d\S*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1])
    assert versions == {version("salem-qec")}
