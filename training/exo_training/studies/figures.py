"""The studies' panels, bars and marks."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from exo_training import plotting
from exo_training.plotting import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

_CYCLE = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY, "#00a0b0", "#7a5230")


def panels(rows: int, columns: int, height_in: float = 3.4) -> tuple[Figure, list[Axes]]:
    return plotting.grid(rows * columns, columns, height_in * rows, _CYCLE)


def label(axes: Axes, title: str, x: str, y: str) -> None:
    plotting.label(axes, title, x, y)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.85, edgecolor="none")


def name_ticks(axes: Axes, names: Iterable[str]) -> None:
    """Users' names stay text, whatever signs they hold."""
    names = list(names)
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor", parse_math=False)


def mark(axes: Axes, x: float, y: float, name: str, colour: str = RED) -> None:
    axes.plot(x, y, "o", markersize=13, markerfacecolor="none", markeredgewidth=1.8, color=colour, label=name)


def bars(axes: Axes, names: Iterable[str], series: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
    """Groups of bars. Each series is its means and their standard deviations."""
    width = 0.8 / len(series)
    for index, (name, (means, spreads)) in enumerate(series.items()):
        x = np.arange(np.size(means)) + (index + 0.5) * width - 0.4
        axes.bar(x, means, width, yerr=spreads, label=name * (len(series) > 1), error_kw={"linewidth": 0.8})
    name_ticks(axes, names)


def star(axes: Axes, positions: ArrayLike) -> None:
    """Marks the groups in which a difference is significant."""
    for x in np.atleast_1d(positions):
        axes.text(x, 0.94, "*", ha="center", fontsize=13, transform=axes.get_xaxis_transform())
