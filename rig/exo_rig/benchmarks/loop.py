"""The control loop: what a tick costs, how late it starts, which rates it holds, and its memory."""

import contextlib
import gc
import re
import tempfile
from pathlib import Path
from typing import Any

from exo_export import export_bundle
from exo_export.onnx import WINDOW
from exo_rig.benchmarks.inference import paper_model
from exo_rig.benchmarks.inference_peers import onnx_window
from exo_rig.benchmarks.instructions import instructions_per_tick
from exo_rig.benchmarks.latency import captured_frames, sensor_to_torque_us
from exo_rig.benchmarks.lateness import lateness_us
from exo_rig.benchmarks.tick import WholeTick
from exo_rig.benchmarks.timing import cpu_name, time_in_turns
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import run_apart
from exo_runtime.command import progress
from exo_runtime.contracts.bundle_layout import MOMENTS
from exo_runtime.contracts.model import Model, save_model
from exo_runtime.contracts.storage import write_file
from exo_runtime.device.bundle import Bundle
from exo_runtime.device.files import preset_text
from exo_runtime.errors import InputError
from exo_runtime.processes.realtime import memory_mb, realtime
from exo_runtime.readers.log import read_log

_RUNS = (("hip-knee", 200), ("hip-knee", 500), ("spring", 1000))
_WARM_UP_S = 10.0  # simulated
_ARMING_S, _GUEST_S = 1.5, 6.0
_KEPT = ("ticks", "missed_ticks", "lateness_us", "tick_us", "start_s", "peak_memory_mb", "faults", "realtime")


def _export(preset: str, rate_hz: int, folder: Path) -> Bundle:
    write_file(folder / "device.toml", re.sub(r"(?m)^rate_hz = \d+", f"rate_hz = {rate_hz}", preset_text(preset)))
    return export_bundle(folder / "device.toml", [folder / "model"], folder / f"{preset}-{rate_hz}").bundle


def _tick_cost(bundle: Bundle, model: Model, seconds: float) -> dict[str, dict[str, float]]:
    window = onnx_window(model.network, bundle.folder / MOMENTS / WINDOW)
    with contextlib.closing(WholeTick(bundle)) as tick:
        tick.run_for(_WARM_UP_S)
        timings = time_in_turns({"tick": tick, "onnx_window": window.step}, seconds)
    return {name: vars(timing) for name, timing in timings.items()}


def _growth_mb(bundle: Bundle, simulated_s: float) -> float:
    gc.collect()
    with contextlib.closing(WholeTick(bundle)) as tick, realtime(wanted=False):
        tick.run_for(_WARM_UP_S)
        before_mb = memory_mb()
        tick.run_for(simulated_s)
        return round(memory_mb() - before_mb, 2)


def _live(bundle: Bundle, folder: Path, seconds: float) -> dict[str, Any]:
    progress(f"running {bundle.device.name} at {bundle.device.rate_hz:g} Hz on the virtual exoskeleton")
    with VirtualExoskeleton(bundle.device_text, Scene(trace_s=0)) as exoskeleton:
        ran = run_apart(exoskeleton, bundle.folder, folder / "run.mcap", seconds)
    return {"motors": len(bundle.device.joints), "rate_hz": bundle.device.rate_hz, **{key: ran[key] for key in _KEPT}}


def _latency_us(bundle: Bundle, folder: Path, seconds: float) -> dict[str, dict[str, float]]:
    """A run of its own, since listening in gives the virtual bus more to do."""
    progress("timing the delay from a sensor's frame to the torque command")
    with (
        VirtualExoskeleton(bundle.device_text, Scene(trace_s=0)) as exoskeleton,
        captured_frames(exoskeleton.device.buses["main"]) as frames,
    ):
        run_apart(exoskeleton, bundle.folder, folder / "latency.mcap", _ARMING_S + seconds)
    return sensor_to_torque_us(bundle.device, read_log(folder / "latency.mcap"), frames)


def _instructions(bundle: Bundle, wanted: bool) -> dict[str, Any]:
    if not wanted:
        return {"not_run": "--no-guest was given"}
    progress("running the control loop in an emulator, to count its processor instructions; this takes a few minutes")
    try:
        return instructions_per_tick(bundle, _GUEST_S)
    except InputError as error:
        return {"not_run": str(error)}


def bench_loop(seconds: float, simulated_s: float, guest: bool = False) -> dict[str, Any]:
    """`seconds` is for each timed part, and `simulated_s` for the growth of memory."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, model = Path(scratch), paper_model()
        progress("exporting")
        save_model(model, folder / "model")
        bundles = [_export(preset, rate_hz, folder) for preset, rate_hz in _RUNS]
        progress("timing one pass of the control loop, and comparing it with one inference on the whole input window")
        cost = _tick_cost(bundles[0], model, seconds)
        progress(
            "measuring how late the control loop wakes from sleep, and comparing that with other libraries' loop timers"
        )
        late_us = lateness_us(bundles[0].device.rate_hz, 4 * seconds)
        runs = [_live(bundle, folder, seconds) for bundle in bundles]
        armed = {
            "sensor_to_torque_us": _latency_us(bundles[0], folder, seconds),
            "instructions_per_tick": _instructions(bundles[0], guest),
        }
        progress(f"simulating {simulated_s / 60:g} minutes")
        memory = {"simulated_s": simulated_s, "growth_mb": _growth_mb(bundles[0], simulated_s)}
    ratios = {"tick_vs_onnx_window": cost["onnx_window"]["median_us"] / cost["tick"]["median_us"]}
    for name in [name for name in late_us if name != "exoloop"]:
        ratios[f"lateness_p99_vs_{name}"] = late_us[name]["p99"] / late_us["exoloop"]["p99"]
    ratios["armed_tick_vs_onnx_window"] = cost["onnx_window"]["median_us"] / runs[0]["tick_us"]["median"]
    measured = {"cost": cost, "lateness_us": late_us, "runs": runs, "memory": memory, **armed}
    return {"cpu": cpu_name(), "ratios": ratios, **measured}
