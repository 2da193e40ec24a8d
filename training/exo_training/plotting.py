"""The one style of studies' and reports' figures. Nothing here touches pyplot, so no display is needed."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

GREY, BLUE, ORANGE, GREEN, PURPLE, RED = "#8a949e", "#0b6bcb", "#e07b00", "#1a7f45", "#8b3fb3", "#c02b2b"
Series = NDArray[np.floating]
COLOURS = (GREY, BLUE, ORANGE, GREEN, PURPLE, RED)  # the first is for the reference
_MOST_POINTS = 4000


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


def panels(count: int, columns: int = 2, height_in: float = 2.3) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    return grid(count, columns, 0.4 + height_in * -(-count // columns), COLOURS)


def draw(axes: Axes, x: Series, series: Mapping[str, Series]) -> None:
    """Lines over one x; the first is drawn wide, under the rest. Long ones are thinned with their peaks kept."""
    for index, (name, values) in enumerate(series.items()):
        axes.plot(*_thin(x, values), label=name, linewidth=2.4 if index == 0 and len(series) > 1 else 1.1)
    if len(series) > 1:
        axes.legend(fontsize=8, ncols=len(series), loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)


def _thin(x: Series, values: Series) -> tuple[Series, Series]:
    if len(x) <= _MOST_POINTS:
        return x, values
    starts = np.arange(0, len(x), 2 * len(x) // _MOST_POINTS)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()
