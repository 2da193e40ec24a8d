"""What the ranker has learnt, as in Slade 2022's Extended Data Fig. 1."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exo_runtime.effort import Ranker
from exo_training.effort.pairs import Pairs
from exo_training.plotting import BLUE, GREY, RED, grid, label


def weight_table(ranker: Ranker, pairs: Pairs) -> pd.DataFrame:
    """A row for each feature. `mean_difference` is the lower-cost set's value minus the other's.

    `contribution` is |weight x difference| summed over all pairs, as a fraction of that sum over all features.
    """
    inputs, sizes = ranker.inputs, np.abs(pairs.differences * ranker.weights).sum(axis=0)
    phases = np.tile((np.arange(inputs.bins) + 0.5) / inputs.bins, len(inputs.signals))
    return pd.DataFrame(
        {
            "feature": inputs.names,
            "input": [*np.repeat(inputs.signals, inputs.bins), *inputs.parameters],
            "phase": [*phases, *[np.nan] * len(inputs.parameters)],
            "weight": ranker.weights,
            "mean_difference": (pairs.differences * np.where(pairs.first_cheaper, 1, -1)[:, None]).mean(axis=0),
            "contribution": sizes / sizes.sum(),
        }
    )


def contributions(table: pd.DataFrame) -> dict[str, float]:
    """Of each signal and parameter, largest first."""
    shares = table.groupby("input").contribution.sum().sort_values(ascending=False)
    return {str(name): float(share) for name, share in shares.items()}


def weight_figure(table: pd.DataFrame) -> Figure:
    binned, parameters = table[table.phase.notna()], table[table.phase.isna()]
    signals = list(binned.groupby("input", sort=False))
    figure, axes = grid(2 * len(signals) + 1, 2, 2.3 * (len(signals) + 1), [GREY])
    for (name, rows), shares, differences in zip(signals, axes[::2], axes[1::2], strict=False):
        percent = 100 * rows.phase
        shares.bar(percent, 100 * rows.contribution, 90 / len(rows), color=np.where(rows.weight > 0, BLUE, RED))
        label(shares, f"{name}: more is better (blue) or worse (red)", "% of the stride", "contribution, %")
        differences.plot(percent, rows.mean_difference, color="black")
        differences.axhline(0, color=GREY, linewidth=0.8)
        label(differences, "lower-cost set minus higher-cost set", "% of the stride", "mean difference")
    places = np.arange(len(parameters))
    axes[-1].bar(places, 100 * parameters.contribution, color=[BLUE if each > 0 else RED for each in parameters.weight])
    axes[-1].set_xticks(places, parameters.input.tolist(), parse_math=False)
    label(axes[-1], "the control law's parameters", "", "contribution, %")
    return figure
