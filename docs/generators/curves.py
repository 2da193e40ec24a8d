"""Each preset's torque curve, from its real controller and generated C, with ideal hardware and a synthetic walker."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exo_firmware import build_firmware
from exo_rig.synthetic import Person, walk
from exo_rig.virtual.personalisation.exoskeleton import MOMENTS, TRUE, IdealExoskeleton, ideal_model
from exo_rig.virtual.wearer import SAME
from exo_runtime.contracts import signals
from exo_runtime.controllers.ankle import BINS, Ankle
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.device.files import load_device
from exo_runtime.effort.rows import Doubles
from exo_runtime.firmware import Firmware
from exo_runtime.pipeline.pipeline import firmware_blocks
from exo_training.plotting import COLOURS, label, panels

_WALKER = Person(sensor_seed=None)
_USUAL_M_S, _WALK_S, _SWITCH_N = 1.25, 20.0, 25.0
_STRIDE = "% of the stride, from heel strike"


def ideal_exoskeleton(device: Device) -> IdealExoskeleton:
    with tempfile.TemporaryDirectory() as scratch:
        build_firmware(Path(scratch), firmware_blocks(device, ideal_model(device)))
        return IdealExoskeleton(device, Firmware(Path(scratch)), _WALKER.mass_kg)


def _play(exoskeleton: IdealExoskeleton, body: Mapping[str, Doubles]) -> tuple[Doubles, dict[str, Doubles]]:
    """The torques, as [ticks, joints], and every signal."""
    slots, rows = exoskeleton.samples.slots, []
    names = [name for name in body if name in slots]
    played = np.transpose([body[name] for name in names]).tolist()
    torques_nm = exoskeleton.play([slots[name] for name in names], played, lambda values: rows.append(list(values)))
    return torques_nm, dict(zip(slots, np.transpose(rows), strict=True))


def _last_stride(device: Device, speed_m_s: float = _USUAL_M_S, mode: str = "") -> dict[str, Doubles]:
    """The right leg's signals, with `percent` of its stride."""
    exoskeleton = ideal_exoskeleton(device)
    if mode:
        exoskeleton.pipeline.obey({"do": "mode", "name": mode})
    motion = walk(_WALKER, np.full(round(_WALK_S * device.rate_hz), speed_m_s), device.rate_hz)
    body = {TRUE * (name in MOMENTS) + name: values for name, values in motion.signals.items()}
    for side in signals.SIDES:
        body[f"{side}_foot_switch"] = np.where(body[f"{side}_insole_force_y_n"] > _SWITCH_N, 1.0, 0.0)
    _, logged = _play(exoskeleton, body | {name: body[same] for name, same in SAME.items()})
    phase = logged["right_gait_phase"] if isinstance(device.controller, GaitBased) else motion.phase["right"]
    start, end = np.flatnonzero(np.diff(phase) < -0.5)[-2:] + 1
    return {name: values[start:end] for name, values in (logged | {"percent": 100 * phase}).items()}


def _figure(count: int = 1) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(count)
    figure.set_size_inches(7.5, 3.2)
    for each in axes:
        each.set_prop_cycle(color=COLOURS[1:])
        each.axhline(0, color=COLOURS[0], linewidth=0.8)
        each.margins(x=0)
    return figure, axes


def _spring() -> Figure:
    device = load_device("spring")
    angle_rad = np.linspace(-1, 1, 401)
    torques_nm, _ = _play(
        ideal_exoskeleton(device), {"shaft_angle_rad": angle_rad, "shaft_velocity_filt_rad_s": 0 * angle_rad}
    )
    figure, (axes,) = _figure()
    axes.plot(angle_rad, torques_nm[:, 0])
    label(axes, f"spring, up to its limit of {device.joints['shaft'].limit_nm:g} Nm", "the shaft's angle, rad", "Nm")
    return figure


def _hip_knee() -> Figure:
    stride, (figure, axes) = _last_stride(load_device("hip-knee")), _figure(2)
    for each, (joint, positive) in zip(axes, (("hip", "flexion"), ("knee", "extension")), strict=True):
        moment_nm = _WALKER.mass_kg * stride[TRUE + signals.MOMENTS[joint].signal("right")]
        each.plot(stride["percent"], moment_nm, color=COLOURS[0], label="the wearer's moment")
        each.plot(stride["percent"], stride[f"right_{joint}_sent_nm"], label="torque, with a perfect estimate")
        label(each, f"{joint}, {_WALKER.mass_kg:g} kg at {_USUAL_M_S} m/s", _STRIDE, f"Nm, {positive} positive")
    figure.legend(*each.get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=9, frameon=False)
    return figure


def _curves(title: str, joint: str, positive: str, strides: Mapping[str, Mapping[str, Doubles]]) -> Figure:
    figure, (axes,) = _figure()
    for name, stride in strides.items():
        axes.plot(stride["percent"], stride[f"right_{joint}_target_nm"], label=name)
    if len(strides) > 1:
        axes.legend(fontsize=9, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set_xlim(0, 100)
    label(axes, title, _STRIDE, f"Nm, {positive} positive")
    return figure


def _hip() -> Figure:
    device = load_device("hip")
    modes = ideal_exoskeleton(device).pipeline.controller.modes[:-1]  # the last gives no torque
    return _curves("hip, in each mode", "hip", "flexion", {mode: _last_stride(device, mode=mode) for mode in modes})


def _ankle() -> Figure:
    device = load_device("ankle")
    assert isinstance(device.controller, Ankle)
    speeds_m_s = [getattr(device.controller, name).speed_m_s for name in BINS]
    strides = {f"{speed_m_s:g} m/s": _last_stride(device, speed_m_s) for speed_m_s in speeds_m_s}
    return _curves(f"ankle, for a wearer of {_WALKER.mass_kg:g} kg", "ankle", "dorsiflexion", strides)


def _knee() -> Figure:
    device = load_device("knee")
    assert isinstance(device.controller, GaitBased)
    speed_m_s = device.controller.gait.speed_m_s or _USUAL_M_S
    return _curves(f"knee, at {speed_m_s:g} m/s", "knee", "extension", {"": _last_stride(device, speed_m_s)})


CURVES: Mapping[str, Callable[[], Figure]] = {
    "torque-spring": _spring,
    "torque-hip-knee": _hip_knee,
    "torque-hip": _hip,
    "torque-ankle": _ankle,
    "torque-knee": _knee,
}
