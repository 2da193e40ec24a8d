"""Start the virtual exoskeleton by itself, for `run`, `doctor` and `calibrate` in another terminal.

Type "TARGET FAULT", such as "left_hip silent", to inject a fault, and "TARGET none" to remove it. Any fault that
`--mishap` takes works too, such as "swap:insole". Ctrl-C ends it.
"""

import argparse
import contextlib
import shlex
import signal
import sys
from dataclasses import replace

from exo_rig.commands.scene_options import add_scene_arguments, scene
from exo_rig.virtual import VirtualExoskeleton
from exo_runtime.command import Outcome, progress
from exo_runtime.device.bundle import any_device_text
from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="a bundle, device file or preset")
    add_scene_arguments(parser)


def run(args: argparse.Namespace) -> Outcome:
    text = any_device_text(args.device)
    device = parse_device(text, args.device)  # so that a mistake is told with the file's name
    with (
        VirtualExoskeleton(text, replace(scene(args), trace_s=0)) as exoskeleton,
        contextlib.suppress(KeyboardInterrupt),
    ):
        progress(f"to connect to this virtual exoskeleton, add these options: {shlex.join(exoskeleton.arguments)}")
        if device.zero == "standing":
            progress(
                "before you run this device, store the simulated wearer's standing pose: run `exoloop calibrate "
                f"{shlex.quote(args.device)} {shlex.join(exoskeleton.arguments)}` in another terminal. The simulated "
                "wearer makes the movements that the command asks for"
            )
        for note in exoskeleton.notes:
            progress(note)
        if exoskeleton.mass_kg:
            progress(f"its wearer has --mass {exoskeleton.mass_kg:.1f}")
        for line in filter(str.strip, sys.stdin):
            target, _, fault = line.strip().partition(" ")
            told = len(exoskeleton.notes)
            try:
                exoskeleton.inject(target, fault.strip())
            except InputError as error:
                progress(str(error))
            for note in exoskeleton.notes[told:]:
                progress(note)
        signal.pause()
    return Outcome({}, "stopped")
