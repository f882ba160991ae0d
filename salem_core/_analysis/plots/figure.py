"""Figures that go to a file. This is the only module that needs matplotlib to be installed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from salem_core._execution import PathLike, atomic_write, check_writable

FORMATS = ("png", "pdf", "svg")

_PANEL_INCHES = (5.6, 3.9)
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def check_figure(path: PathLike) -> None:
    """Refuses a figure that could not be written, so that a run can find out before it starts."""
    path = Path(path)
    if path.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"cannot tell the format of the plot {path}: end its name in .{', .'.join(FORMATS)}")
    check_writable(path)
    require_matplotlib()


@contextmanager
def figure(path: PathLike, rows: int = 1, columns: int = 1) -> Iterator[list[Any]]:
    """The axes of a grid of panels, row by row. The file is written once they are drawn."""
    check_figure(path)
    matplotlib = require_matplotlib()
    with matplotlib.rc_context(_STYLE):
        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        # A figure made without pyplot opens no window and leaves the user's backend alone.
        drawing = matplotlib.figure.Figure(figsize=size, layout="constrained")
        yield list(drawing.subplots(rows, columns, squeeze=False).flat)
        with atomic_write(path) as file:
            drawing.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130 if columns == 1 else 85)


def require_matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise ImportError("plots need matplotlib: pip install '.[plot]'") from None
    return matplotlib
