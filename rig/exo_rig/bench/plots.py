"""The picture of each test."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from exo_rig.bench.analysis.dynamics import Dynamics, frequency_response
from exo_rig.bench.analysis.recording import BenchRecording, Series
from exo_rig.bench.analysis.shaft import Shaft
from exo_rig.bench.analysis.static import Static
from exo_rig.bench.analysis.steps import SETTLED_BAND, StepResponse
from exo_training.plotting import COLOURS, draw, label, panels

_GREY, _BLUE, _ORANGE, *_, _RED = COLOURS
_HEIGHT_IN = 2.9
_MOST_STEPS = 12


def _legend(axes: Axes) -> None:
    axes.legend(fontsize=8, frameon=False)


def _in_time(axes: Axes, recording: BenchRecording, title: str = "Torque") -> None:
    at_s = recording.sample_s
    draw(axes, at_s, {"commanded": recording.held_nm(at_s), "measured": recording.measured_nm})
    label(axes, title, "time, s", "Nm")


def plot_recording(recording: BenchRecording, marks_s: Mapping[str, float] | None = None) -> Figure:
    figure, (axes,) = panels(1, height_in=_HEIGHT_IN)
    _in_time(axes, recording)
    for name, time_s in (marks_s or {}).items():
        axes.axvline(time_s, color=_RED, linewidth=0.8, linestyle="--")
        where = (time_s, 0.55)
        axes.annotate(name, where, (-4, 0), ("data", "axes fraction"), "offset points", ha="right", color=_RED, size=9)
    return figure


def plot_static(static: Static, recording: BenchRecording | None = None) -> Figure:
    figure, axes = panels(3 if recording else 2, 3, _HEIGHT_IN)
    *_, curve, errors = axes
    if recording:
        _in_time(axes[0], recording, "")
    command_nm, few = static.command_nm, len(static.command_nm) < 50
    line_nm = np.linspace(command_nm.min(), command_nm.max(), 200)
    curve.plot(line_nm, line_nm, color=_GREY, linestyle=":", label="ideal")
    curve.plot(command_nm, static.measured_nm, "o", color=_BLUE, markersize=4 if few else 2.5, label="measured")
    fit_nm = static.gain * np.clip(line_nm, -static.knee_nm, static.knee_nm) + static.offset_nm
    curve.plot(line_nm, fit_nm, color=_ORANGE, linewidth=1.1, label="fit")
    label(curve, "Measured against commanded", "commanded, Nm", "Nm")
    _legend(curve)
    off_nm = static.measured_nm - np.interp(command_nm, line_nm, fit_nm)
    errors.plot(command_nm, off_nm, "o-" if few else "o", color=_BLUE, markersize=4 if few else 2.5, linewidth=0.8)
    label(errors, "Residual of the fit", "commanded, Nm", "Nm")
    return figure


def plot_steps(recording: BenchRecording, steps: list[StepResponse]) -> Figure:
    figure, (whole, close) = panels(2, height_in=_HEIGHT_IN)
    _in_time(whole, recording)
    shown_s = 2.5 * max([0.02, *(step.settling_s for step in steps)])
    close.axhspan(1 - SETTLED_BAND, 1 + SETTLED_BAND, color=_GREY, alpha=0.2, linewidth=0)
    for step in steps[:_MOST_STEPS]:
        shown, colour = step.time_s <= shown_s, _BLUE if step.size_nm > 0 else _ORANGE
        close.plot(1e3 * step.time_s[shown], step.response[shown], ".-", color=colour, linewidth=0.9, markersize=4)
    label(close, "Each step: blue up, orange down", "after the command, ms", "fraction of its final change")
    return figure


def plot_bode(dynamics: Dynamics, start_s: float = -math.inf) -> Figure:
    """Of the part from `start_s` on. The fit goes through the same transform as the measurement."""
    figure, (size, phase) = panels(2, height_in=_HEIGHT_IN)
    model = dynamics.model
    measured, fitted = (frequency_response(r.between(start_s, math.inf)) for r in (dynamics.recording, dynamics.fitted))
    line_hz = np.geomspace(measured.frequency_hz[0], 1.3 * measured.frequency_hz[-1], 300)
    for name, hz, ratio, style, colour in (
        ("fit without friction", line_hz, model.response(line_hz), "-", _GREY),
        ("fit", *fitted, "-", _ORANGE),
        ("measured", *measured, "o", _BLUE),
    ):
        # Unwrapped about the model, since a long delay turns the phase by more than half a turn between points.
        phase_rad = np.interp(hz, line_hz, np.unwrap(np.angle(model.response(line_hz))))
        phase_rad += np.angle(ratio / model.response(hz))
        for axes, values in ((size, 20 * np.log10(np.abs(ratio) + 1e-9)), (phase, np.degrees(phase_rad))):
            axes.semilogx(hz, values, style, color=colour, markersize=4, linewidth=1.2, label=name)
    if model.bandwidth_hz < line_hz[-1]:
        size.axvline(model.bandwidth_hz, color=_RED, linewidth=0.8, linestyle="--", label="bandwidth")
    for axes, title, unit in ((size, "Gain", "dB"), (phase, "Phase", "degrees")):
        label(axes, title, "frequency, Hz", unit)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    _legend(size)
    return figure


def plot_tracking(recording: BenchRecording, error_nm: Series) -> Figure:
    figure, (whole, errors) = panels(2, height_in=_HEIGHT_IN)
    _in_time(whole, recording)
    errors.set_prop_cycle(color=[_BLUE])
    draw(errors, recording.sample_s, {"error": error_nm})
    label(errors, "Measured less commanded", "time, s", "Nm")
    return figure


def plot_shaft(shaft: Shaft, time_s: Series, torque_nm: Series, speed_rad_s: Series) -> Figure:
    figure, (motion, losses) = panels(2, height_in=_HEIGHT_IN)
    draw(motion, time_s, {"speed, rad/s": speed_rad_s, "torque, Nm": torque_nm})
    label(motion, "Motion", "time, s", "")
    losses.plot(shaft.speed_rad_s, shaft.loss_nm, ".", color=_BLUE, markersize=3, label="measured")
    line_rad_s = np.abs(shaft.speed_rad_s).max() * np.array([-1, -1e-9, 1e-9, 1])
    fit_nm = shaft.friction_nm * np.sign(line_rad_s) + shaft.viscous_nm_s_rad * line_rad_s
    losses.plot(line_rad_s, fit_nm, color=_ORANGE, linewidth=1.2, label="fit")
    label(losses, "Friction torque", "speed, rad/s", "Nm")
    _legend(losses)
    return figure
