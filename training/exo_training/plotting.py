"""The one style of studies' and reports' figures. Nothing here touches pyplot, so no display is needed."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

GREY, BLUE, ORANGE, GREEN, PURPLE, RED = "#8a949e", "#0b6bcb", "#e07b00", "#1a7f45", "#8b3fb3", "#c02b2b"


def grid(count: int, columns: int, height_in: float, colours: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure = Figure((10, height_in), layout="constrained")
    axes = [figure.add_subplot(-(-count // columns), columns, index + 1) for index in range(count)]
    for each in axes:
        each.set_prop_cycle(color=colours)
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="#eceff2")
        each.set_axisbelow(True)
        each.tick_params(labelsize=9)
    return figure, axes


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", parse_math=False)
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
