"""What the page shows for a device. It follows from the signals that the run has, whatever its controller."""

from collections.abc import Mapping, Sequence
from typing import Any

from exo_runtime.contracts.signals import JOINTS, SIDES

# Of a joint's torque: each signal's ending, its label, and its style on the page.
_TORQUES = (("target_nm", "target", "target"), ("wanted_nm", "wanted", "wanted"), ("sent_nm", "sent", "sent"))
_SENSED, _REPORTED = ("torque_nm", "measured", "measured"), ("reported_nm", "motor reports", "measured")


def _chart(title: str, unit: str, lines: Sequence[tuple[str, str, str]], **more: Any) -> dict[str, Any]:
    named = [{"signal": signal, "label": label, "style": style} for signal, label, style in lines]
    return {"title": title, "unit": unit, "lines": named, **more}


def _torque_chart(joint: str, limit_nm: float, signals: Sequence[str]) -> dict[str, Any]:
    found = _SENSED if f"{joint}_{_SENSED[0]}" in signals else _REPORTED
    lines = [(f"{joint}_{ending}", label, style) for ending, label, style in (*_TORQUES, found)]
    return _chart(f"{joint.replace('_', ' ')} torque", "Nm", lines, least=limit_nm / 10)


def _both_legs(ending: str) -> list[tuple[str, str, str]]:
    return [(f"{side}_{ending}", side, side) for side in SIDES]


def _kind(joint: str) -> str:
    return joint.removeprefix("left_").removeprefix("right_")


def _angle_chart(kind: str, signals: Sequence[str]) -> dict[str, Any]:
    """Where there is a cable, the motor's angle is its drum's, and the joint has an encoder."""
    encoded = any(_kind(signal) == f"{kind}_encoder_rad" for signal in signals)
    ending = f"{kind}_encoder_rad" if encoded else f"{kind}_angle_rad"
    lines = [*_both_legs(ending), (ending, "measured", "sent")]
    return _chart(f"{kind.replace('_', ' ')} angle", "rad", lines, least=0.2)


def _charts(joints: Mapping[str, Any], signals: Sequence[str]) -> list[dict[str, Any]]:
    """`least` is the smallest range of a chart's axis, so that noise does not fill it."""
    # The same joint of both legs goes side by side.
    names = sorted(joints, key=_kind)
    charts = [
        *(_torque_chart(name, joints[name]["limit_nm"], signals) for name in names),
        *(_chart(f"{name} moment estimate", "Nm/kg", _both_legs(f"{name}_moment_nm_kg"), least=0.2) for name in JOINTS),
        _chart("gait phase", "strides", _both_legs("gait_phase"), least=1, wraps=True),
        _chart("trust", "torque scale (plausibility)", _both_legs("trust_share"), least=1),
        *(_angle_chart(kind, signals) for kind in dict.fromkeys(map(_kind, names))),
        _chart("walking speed", "m/s", [("gait_speed_m_s", "estimated", "sent")], least=1),
    ]
    for chart in charts:
        chart["lines"] = [line for line in chart["lines"] if line["signal"] in signals]
    return [chart for chart in charts if chart["lines"]]


def page_layout(header: Mapping[str, Any], signals: Sequence[str], personalising: bool) -> dict[str, Any]:
    device = header["device"]
    charts = _charts(device["joints"], signals)
    return {
        "run": header["started_unix_s"],  # tells this run from the last, to a page that was left open
        "device": device["name"],
        "virtual": header.get("virtual", False),
        "rate_hz": device["rate_hz"],
        "mass_kg": header["mass_kg"],
        "modes": header["modes"],
        "parameters": header["parameters"],
        "personalising": personalising,
        "hold_to_run": header.get("hold_to_run", False),
        "warnings": header.get("warnings", []),
        "trip_c": {part: device["guard"][f"{part}_trip_c"] for part in ("driver", "winding")},
        "charts": charts,
        "plotted": ["time_s", *(line["signal"] for chart in charts for line in chart["lines"])],
    }
