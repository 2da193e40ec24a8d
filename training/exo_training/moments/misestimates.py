"""How far an estimator asks for too much, too little, or the wrong direction.

As in Molinaro 2024, the excess at a sample is |estimate| - |label|, over the label's range in that trial and leg.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from exo_runtime.contracts.network import Floats

LEAST_RANGE_NM_KG = 0.2  # sitting still has almost no range to divide by
CLEAR_NM_KG = 0.1  # a smaller moment has no sign worth speaking of
_EDGES = np.linspace(-1, 1, 41)


class Misestimates:
    """Pools the samples of every trial."""

    def __init__(self) -> None:
        self._legs: dict[str, list[tuple[str, Floats, Floats]]] = defaultdict(list)

    def add(self, joint: str, trial: str, estimate: Floats, truth: Floats) -> None:
        excess = (np.abs(estimate) - np.abs(truth)) / max(float(np.ptp(truth)), LEAST_RANGE_NM_KG)
        opposed = (estimate * truth < 0) & (np.abs(estimate) > CLEAR_NM_KG) & (np.abs(truth) > CLEAR_NM_KG)
        self._legs[joint].append((trial, excess, np.abs(estimate[opposed])))

    def summary(self) -> dict[str, dict[str, Any]]:
        """By joint. All but the last figure are fractions."""
        summary = {}
        for joint, legs in self._legs.items():
            trials, excesses, opposed = zip(*legs, strict=True)
            excess, wrong_nm_kg = np.concatenate(excesses), np.concatenate(opposed)
            counts = np.histogram(excess.clip(-1, 1), _EDGES)[0]
            summary[joint] = {
                "mean": float(excess.mean(dtype=np.float64)),
                "sd": float(excess.std(dtype=np.float64)),
                "histogram": {"edges": _EDGES.round(2).tolist(), "shares": (counts / len(excess)).tolist()},
                "most_under": float(excess.min()),
                "most_under_in": trials[np.argmin([each.min() for each in excesses])],
                "most_over": float(excess.max()),
                "most_over_in": trials[np.argmax([each.max() for each in excesses])],
                "wrong_sign": len(wrong_nm_kg) / len(excess),
                "most_wrong_sign_nm_kg": float(wrong_nm_kg.max(initial=0)),
            }
        return summary


def misestimate_lines(summary: Mapping[str, Mapping[str, Any]]) -> str:
    lines = ["Magnitude of the estimate minus that of the label, as a fraction of the label's range:"]
    for joint, row in summary.items():
        lines += [
            f"{joint:<5}  mean {row['mean']:+.1%}, SD {row['sd']:.1%}; from {row['most_under']:+.0%} "
            f"({row['most_under_in']}) to {row['most_over']:+.0%} ({row['most_over_in']})",
            f"       wrong sign in {row['wrong_sign']:.1%} of samples, "
            f"with an estimate of up to {row['most_wrong_sign_nm_kg']:.2f} Nm/kg",
        ]
    return "\n".join(lines)
