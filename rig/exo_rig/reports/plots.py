"""The reports' panels and lines."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from exo_training.plotting import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, grid
from exo_training.plotting import label as label

Series = NDArray[np.floating]
COLOURS = (GREY, BLUE, ORANGE, GREEN, PURPLE, RED)  # the first is for the reference
_MOST_POINTS = 4000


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
