"""One colour for each method, in every plot."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart, and two greys.
_COLORS = {
    "bare": "0.65",
    "em": "0.35",
    "ec": "black",
    "ec-ps": "#CC79A7",
    "extlem": "#D55E00",
    "inv-rej": "#0072B2",
    "inv-inv": "#E69F00",
    "inv-msrej": "#56B4E9",
    "fine": "#009E73",
}


def style(method: str) -> dict[str, Any]:
    return {"color": _COLORS.get(method), "label": method}


def line_style(method: str) -> dict[str, Any]:
    # The curve of inv-inv often lies on that of inv-rej, which has to show through.
    return style(method) | {"linestyle": {"bare": "-.", "em": "-.", "inv-inv": "--"}.get(method, "-")}


def guide(ax: Axes, height: float) -> None:
    ax.axhline(height, color="0.5", linestyle=":", linewidth=1, zorder=1)


def side_legend(ax: Axes) -> None:
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
