"""The README as the home page, with the navigation that docs/index.md lists."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

CONTENTS = "docs/index"


def _navigation(root: Path) -> str:
    """A table of contents for each heading of the contents page, with the page that each item links first."""
    page, trees = root / f"{CONTENTS}.md", []
    for section in re.split(r"^## ", page.read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]:
        entries = []
        for title, target in re.findall(r"^- \[(.*?)\]\((.*?)\)", section, re.MULTILINE):
            path = (page.parent / target).resolve().relative_to(root)
            entries.append(f"{title} </{path.with_suffix('').as_posix()}>")
            if path.parent.name == "notebooks":
                entries.append("/notebooks/[0-9]*")
        trees.append(_toctree(entries, f":caption: {section.splitlines()[0]}"))
    return _toctree([f"Contents </{CONTENTS}>"]) + "".join(trees)


def _toctree(entries: list[str], option: str = "") -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", ":glob:", option, "", *entries, "```\n"])


def _edit(app: Sphinx, name: str, source: list[str]) -> None:
    # A repository's browser shows a folder's README in its place.
    source[0] = re.sub(r"\]\(((?:\.\./)?notebooks)/?\)", r"](\1/README.md)", source[0])
    if name == app.config.root_doc:
        source[0] += _navigation(Path(app.srcdir))


def _copy_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _edit)
    app.connect("build-finished", _copy_home_page)
