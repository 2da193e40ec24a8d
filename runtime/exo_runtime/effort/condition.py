"""One condition of an experiment, as Slade 2022 reports it: steady state, cumulative cost and cost of transport."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exo_runtime.effort.respirometry import TAU_S, Breaths, energy_j, fit_first_order, time_average
from exo_runtime.effort.rows import TooLittleDataError
from exo_runtime.errors import InputError

AVERAGED_S = 180.0
_SLACK_S = 20.0  # by which a span may pass the ends of a recording; more if the cart's rows are further apart


@dataclass(frozen=True, kw_only=True)
class Condition:
    start_s: float | None = None  # by default, the recording's
    end_s: float | None = None
    steady: str = "average"  # or "fit"
    last_s: float | None = None  # that are averaged: by default AVERAGED_S, or the second half if that is shorter
    tau_s: float = TAU_S
    standing_w: float | None = None
    recovery_s: float = 0.0  # after the end, in which the cost above standing still counts
    distance_m: float | None = None
    speed_m_s: float | None = None


def span_s(breaths: Breaths, start_s: float | None, end_s: float | None) -> tuple[float, float]:
    """With its defaults filled in. A row has the time of its end, so the recording starts one step before the first."""
    times = breaths.time_s
    step_s = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    first_s, last_s, slack_s = times[0] - max(step_s, 1e-3), times[-1], max(_SLACK_S, step_s)
    first_s = 0.0 if first_s < 0 < times[0] else first_s
    start_s, end_s = first_s if start_s is None else start_s, last_s if end_s is None else end_s
    if not first_s - slack_s <= start_s < end_s <= last_s + slack_s:
        raise InputError(f"{start_s:g} to {end_s:g} s is not within this recording, of {first_s:g} to {last_s:g} s")
    return float(start_s), float(end_s)


def steady_average_w(breaths: Breaths, start_s: float, end_s: float, last_s: float | None = None) -> float:
    length_s = end_s - start_s
    if last_s is not None and last_s > length_s:
        raise InputError(f"the last {last_s:g} s cannot be averaged in a span of {length_s:g} s; give a shorter --last")
    from_s = end_s - (last_s or min(AVERAGED_S, length_s / 2))
    late = breaths.between(from_s, end_s)
    if not np.isfinite(late.power_w).any():
        raise TooLittleDataError(f"no breath from {from_s:g} to {end_s:g} s has both VO2 and VCO2; give another span")
    return time_average(late.time_s, late.power_w, from_s)


def summarise(breaths: Breaths, condition: Condition) -> dict[str, Any]:
    """Means of rows, then the figures that the condition and the body mass allow."""
    start_s, end_s = span_s(breaths, condition.start_s, condition.end_s)
    own = breaths.between(start_s, end_s)
    if not len(own):
        raise TooLittleDataError(f"no breath lies between {start_s:g} and {end_s:g} s; give another span")
    found: dict[str, Any] = {"samples": len(own), "start_s": start_s, "end_s": end_s, "mass_kg": breaths.mass_kg}
    found["mean_vo2_ml_s"] = float(own.vo2_ml_s.mean())
    found["longest_gap_s"] = float(np.diff(own.time_s, prepend=start_s, append=end_s).max())
    if not (whole := np.isfinite(own.vco2_ml_s)).any():
        return found
    found["mean_vco2_ml_s"] = float(own.vco2_ml_s[whole].mean())
    found["rer"] = float(own.vco2_ml_s[whole].sum() / (own.vo2_ml_s[whole].sum() or np.nan))
    found["mean_power_w"] = float(own.power_w[whole].mean())
    if condition.steady == "fit":
        fit = fit_first_order(own.time_s, own.power_w, condition.tau_s, start_s)
        found |= {"steady_power_w": fit.steady, "steady_standard_error_w": fit.standard_error}
    else:
        found["steady_power_w"] = steady_average_w(own, start_s, end_s, condition.last_s)
    found |= _totals(breaths, condition, start_s, end_s)
    if condition.standing_w is not None:
        found["standing_power_w"] = condition.standing_w
        found |= {f"net_{key}": found[key] - condition.standing_w for key in ("mean_power_w", "steady_power_w")}
    if breaths.mass_kg:
        found |= {f"{key}_kg": found[key] / breaths.mass_kg for key in found if key.endswith(("power_w", "_j"))}
    distance_m = condition.distance_m or (condition.speed_m_s or 0.0) * (end_s - start_s)
    if distance_m:
        if not breaths.mass_kg:
            raise InputError("the cost of transport is per kg, and the file states no body mass; give --mass KG")
        found["distance_m"] = distance_m
        for net in ("", "net_") if condition.standing_w is not None else ("",):
            found[f"{net}cost_of_transport_j_kg_m"] = found[f"{net}cumulative_j_kg"] / distance_m
            if condition.speed_m_s:
                found[f"{net}steady_cost_of_transport_j_kg_m"] = found[f"{net}steady_power_w_kg"] / condition.speed_m_s
    return found


def _totals(breaths: Breaths, condition: Condition, start_s: float, end_s: float) -> dict[str, float]:
    standing_w, recovery_s = condition.standing_w, condition.recovery_s
    if recovery_s and standing_w is None:
        raise InputError(
            "--recovery needs the metabolic power of quiet standing, as a baseline; give --standing, --standing-file "
            "or --standing-w"
        )
    span_s(breaths, start_s, end_s + recovery_s)
    total_j = energy_j(breaths.time_s, breaths.power_w, start_s, end_s + recovery_s)
    if standing_w is None:
        return {"cumulative_j": total_j}
    total_j -= standing_w * recovery_s
    return {"cumulative_j": total_j, "net_cumulative_j": total_j - standing_w * (end_s - start_s)}
