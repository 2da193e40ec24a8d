"""How well estimates of metabolic rate agree with calorimetry. Windows are pooled, whoever they belong to."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.storage import write_file
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError

Names = NDArray[np.str_]
PLOT_TYPES = (".png", ".svg", ".pdf")
_LIMIT_SDS = 1.96


def metabolic_scores(estimate_w_kg: Doubles, measured_w_kg: Doubles) -> dict[str, float]:
    """Errors are in W/kg and ratios are fractions. R2 and nMAE are NaN where the measurement does not vary."""
    error, spread = estimate_w_kg - measured_w_kg, float(np.ptp(measured_w_kg))
    mean_square, mae, varies = float(np.mean(error**2)), float(np.abs(error).mean()), spread > 1e-9
    return {
        "rmse": mean_square**0.5,
        "r2": 1 - mean_square / float(measured_w_kg.var()) if varies else np.nan,
        "mae": mae,
        "nmae": mae / spread if varies else np.nan,
        "mape": float(np.abs(error / measured_w_kg).mean()),
    }


def bland_altman(estimate_w_kg: Doubles, measured_w_kg: Doubles) -> dict[str, float]:
    """Of estimate minus measurement: its mean, and the limits that hold 95 % of windows."""
    error = estimate_w_kg - measured_w_kg
    bias, reach = float(error.mean()), _LIMIT_SDS * float(error.std(ddof=1)) if len(error) > 1 else np.nan
    return {"bias_w_kg": bias, "lower_w_kg": bias - reach, "upper_w_kg": bias + reach}


def agreement(estimate_w_kg: Doubles, measured_w_kg: Doubles, **groupings: Names) -> dict[str, Any]:
    """`scores.metabolic`, `bland_altman`, and the scores again for each name in each grouping."""

    def scores(kept: NDArray[np.bool_] | slice) -> dict[str, dict[str, float]]:
        return {"metabolic": metabolic_scores(estimate_w_kg[kept], measured_w_kg[kept])}

    return {
        "windows": len(measured_w_kg),
        "scores": scores(slice(None)),
        "bland_altman": bland_altman(estimate_w_kg, measured_w_kg),
        **{key: {str(name): scores(names == name) for name in np.unique(names)} for key, names in groupings.items()},
    }


def agreement_table(result: Mapping[str, Any]) -> str:
    rows = [(f"{by} {name}", each) for by in ("subject", "task") for name, each in result.get(f"by_{by}", {}).items()]
    rows.append(("all", result["scores"]))
    width = max(len(name) for name, _ in rows)
    layout = "{rmse:9.2f}  {mae:8.2f}  {mape:6.1%}  {r2:6.2f}"
    limits = "Bland-Altman: bias {bias_w_kg:+.2f} W/kg, limits of agreement {lower_w_kg:+.2f} to {upper_w_kg:+.2f}"
    return "\n".join(
        [
            f"{'':<{width}}  RMSE W/kg  MAE W/kg    MAPE      R2",
            *(f"{name:<{width}}  {layout.format(**scores['metabolic'])}" for name, scores in rows),
            limits.format(**result["bland_altman"]),
        ]
    )


def write_bland_altman(path: Path, estimate_w_kg: Doubles, measured_w_kg: Doubles, tasks: Names, title: str) -> None:
    from matplotlib.figure import Figure  # slow to import

    if path.suffix.lower() not in PLOT_TYPES:
        raise InputError(f"{path}: end the plot's name in {', '.join(PLOT_TYPES)}")
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.add_subplot()
    mean, error, names = (estimate_w_kg + measured_w_kg) / 2, estimate_w_kg - measured_w_kg, np.unique(tasks)
    dots = [axes.scatter(mean[tasks == name], error[tasks == name], s=12, alpha=0.7, linewidths=0) for name in names]
    if 1 < len(names) <= 10:  # as many as there are colours
        for text in figure.legend(dots, list(names), loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)
    for key, value in bland_altman(estimate_w_kg, measured_w_kg).items():
        if np.isfinite(value):
            word = key.removesuffix("_w_kg")
            axes.axhline(value, color="0.3", linewidth=1, linestyle="-" if word == "bias" else "--")
            axes.text(1, value, f"{word} {value:+.2f}", transform=axes.get_yaxis_transform(), ha="right", va="bottom")
    axes.set(xlabel="Mean of estimate and measurement (W/kg)", ylabel="Estimate minus measurement (W/kg)")
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_file(path, picture.getvalue())
