"""Run a bundle against the virtual exoskeleton, for one pass of the wearer's trial. No torque without --arm."""

import argparse
import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_rig.commands.scene_options import add_scene_arguments, scene
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import FileRecorder
from exo_rig.virtual.clock.run import VirtualRun
from exo_rig.virtual.mishap import Mishap, mass_factor
from exo_rig.virtual.simulation import KilledError, aimed_at
from exo_runtime.command import Outcome, progress
from exo_runtime.commands.run import add_loop_arguments, loop_options, run_and_describe
from exo_runtime.contracts.storage import write_file
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.errors import InputError
from exo_runtime.loop.options import RunOptions

_NEED_REAL_TIME = ("live", "listen", "cart", "server", "pins")
_Trace = Mapping[str, NDArray[np.float64]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop_arguments(parser)
    add_scene_arguments(parser)
    parser.add_argument(
        "--virtual-clock",
        action="store_true",
        help="run as fast as possible, and the same each time",
    )
    parser.add_argument("--trace", type=Path, metavar="CSV", help="save the motors' commands and true torques")


def run(args: argparse.Namespace) -> Outcome:
    bundle = load_bundle(args.bundle)
    if args.virtual_clock and (given := [name for name in _NEED_REAL_TIME if getattr(args, name)]):
        raise InputError(f"--{given[0]} works only in real time; leave out either --{given[0]} or --virtual-clock")
    simulate = _on_the_virtual_clock if args.virtual_clock else _in_real_time
    options = loop_options(args, bundle, reachable=not args.virtual_clock)
    outcome, trace = simulate(bundle, options, replace(scene(args), trace_s=600.0 * bool(args.trace)))
    if args.trace:
        text = io.StringIO()
        np.savetxt(text, np.column_stack(list(trace.values())), "%.6f", ",", header=",".join(trace), comments="")
        write_file(args.trace, text.getvalue())
    return outcome


def _on_the_virtual_clock(bundle: Bundle, options: RunOptions, played: Scene) -> tuple[Outcome, _Trace]:
    host = VirtualHost(bundle.device, played, FileRecorder())
    for note in host.world.wearer.notes:
        progress(note)
    try:
        outcome = run_and_describe(bundle, options, lambda bundle, options: VirtualRun(bundle, options, host).finish())
    except KilledError as error:  # the trace shows what became of the torque
        outcome = Outcome({"passed": False, "error": str(error)}, str(error), ok=False)
    return outcome, host.clock.trace()


def _in_real_time(bundle: Bundle, options: RunOptions, played: Scene) -> tuple[Outcome, _Trace]:
    mishaps = {text: Mishap.read(text) for text in played.all_mishaps}
    sound = replace(played, body="worn", mishaps=())  # they come after the pose has been stored
    with VirtualExoskeleton(bundle.device_text, sound) as exoskeleton, aimed_at(exoskeleton, options) as aimed:
        for text in played.all_mishaps:
            if mishaps[text].kind != "mass":
                exoskeleton.inject(text)
        for note in exoskeleton.notes:
            progress(note)
        mass_kg = aimed.mass_kg and aimed.mass_kg * mass_factor(mishaps.values())
        outcome = run_and_describe(bundle, replace(aimed, mass_kg=mass_kg))
        trace = exoskeleton.trace()
    return outcome, trace | {"time_s": trace["time_s"] - outcome.data["started_monotonic_s"]}  # the log's clock
