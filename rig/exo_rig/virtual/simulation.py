"""A run against the virtual exoskeleton."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_rig.virtual.exoskeleton import VirtualExoskeleton
from exo_rig.virtual.world import STAND_S
from exo_runtime.errors import CheckError
from exo_runtime.loop.run import RunOptions


@contextmanager
def aimed_at(exoskeleton: VirtualExoskeleton, options: RunOptions) -> Iterator[RunOptions]:
    """The options with its links and a fresh pose; by default with its wearer's mass, for one pass of the trial."""
    with tempfile.TemporaryDirectory() as scratch:
        yield replace(
            options,
            can=exoskeleton.can,
            ports=exoskeleton.ports,
            pose=exoskeleton.calibrate(Path(scratch, "pose.json")),
            mass_kg=options.mass_kg or exoskeleton.mass_kg,
            seconds=options.seconds or STAND_S + exoskeleton.trial_s,
        )


def run_apart(exoskeleton: VirtualExoskeleton, bundle: Path, log: Path, seconds: float) -> dict[str, Any]:
    """An armed `exoloop run` in a process of its own, as on a device. Returns its result."""
    with aimed_at(exoskeleton, RunOptions(seconds=seconds)) as aimed:
        values = {"--log": log, "--seconds": seconds, "--pose": aimed.pose, "--mass": aimed.mass_kg}
        options = [f"{name}={value}" for name, value in values.items() if value is not None]
        command = [sys.executable, "-m", "exo_runtime", "run", str(bundle.absolute()), "--arm", "--json", *options]
        ended = subprocess.run([*command, *exoskeleton.arguments], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    result: dict[str, Any] = json.loads(ended.stdout or '{"error": "the control process was killed"}')
    if "error" in result:
        raise CheckError(f"the run on the virtual exoskeleton failed: {result['error']}")
    return result
