"""Check on this computer all that a run checks before it opens a bus: hashes, test vectors and the controller."""

import argparse
import importlib
from pathlib import Path
from typing import Any

from exo_runtime.command import Outcome, number
from exo_runtime.contracts.bundle import FIRMWARE, MANIFEST, load_bundle
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.control.hardware import Hardware
from exo_runtime.control.pipeline import Pipeline
from exo_runtime.engines.local import ENGINES, local_estimator
from exo_runtime.errors import CheckError, InputError
from exo_runtime.firmware import Firmware

_ANY_MASS_KG = 70.0
# Importing them finds a library that this system cannot load, and compiles them before the first real start.
_PROCESSES = ("commands.run", "commands.release", "safety.watchdog_process", "logs.recorder_process", "live.process")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE")
    parser.add_argument("--mass", type=number(*MASS_RANGE_KG, "kg"), default=_ANY_MASS_KG, metavar="KG")
    parser.add_argument("--engine", choices=ENGINES, default="native", help="what runs the network")


def _check(folder: Path, engine: str, mass_kg: float) -> dict[str, Any]:
    for module in _PROCESSES:
        importlib.import_module(f"exo_runtime.{module}")
    bundle = load_bundle(folder)
    firmware = Firmware(folder / FIRMWARE)
    firmware.check()
    estimator = local_estimator(bundle, firmware, engine)
    bundle.ranker(), bundle.metabolic()  # each checks its own vectors
    Pipeline(Hardware(bundle.device), firmware, estimator, mass_kg)
    try:
        Pipeline(Hardware(bundle.device), firmware, estimator)
        needs_mass = False
    except InputError:
        needs_mass = True
    return {
        "device": bundle.device.name,
        "sha256": bundle.sha256,
        "files": len(bundle.manifest["files"]),
        "blocks": len(firmware.specs),
        "models": list(bundle.manifest["models"]),
        "needs_mass": needs_mass,
        "needs_pose": bundle.device.zero == "standing",
    }


def run(args: argparse.Namespace) -> Outcome:
    try:
        found = _check(args.bundle, args.engine, args.mass)
    except (InputError, CheckError) as error:
        if not (args.bundle / MANIFEST).is_file():
            raise
        return Outcome({"passed": False, "error": str(error)}, f"failed: {error}", ok=False)
    checked = [f"{found['files']} hashes", f"{found['blocks']} fixed-point blocks"]
    checked += [f"the {name} model" for name in found["models"]]
    return Outcome({"passed": True, **found}, f"{found['device']} passed: {', '.join(checked)}, and the controller")
