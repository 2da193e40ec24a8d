"""Make a run's start-up checks on this computer, without opening a bus: hashes, test vectors and the controller."""

import argparse
import contextlib
import importlib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_runtime.command import Outcome, number
from exo_runtime.commands import personalise_options as personalisation
from exo_runtime.contracts.bundle_layout import MANIFEST
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.device.bundle import load_bundle
from exo_runtime.errors import CheckError, InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.options import RunOptions
from exo_runtime.pipeline.assembly import ANY_MASS_KG, ENGINES, Assembly
from exo_runtime.processes.helper import HelperPlan, HelperProcess

# Importing them finds a library that this system cannot load, and compiles them before the first real start.
_PROCESSES = (
    "commands.run",
    "commands.release",
    "beside.watchdog_process",
    "beside.recorder_process",
    "beside.live.process",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a folder from `exoloop export`")
    parser.add_argument("--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="the wearer's body mass")
    parser.add_argument("--engine", choices=ENGINES, default="native", help="what runs the network")
    personalisation.add_arguments(parser)


def _try_search(plan: HelperPlan, profile: Path) -> None:
    """On a copy of the profile, which a search writes as it starts."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, profile.name)
        if profile.exists():
            shutil.copyfile(profile, copy)
        with contextlib.closing(HelperProcess(replace(plan, settings={**plan.settings, "path": copy}))) as helper:
            try:
                helper.await_ready()
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(profile))) from None


def _check(args: argparse.Namespace) -> dict[str, Any]:
    for module in _PROCESSES:
        importlib.import_module(f"exo_runtime.{module}")
    bundle = load_bundle(args.bundle)
    if bundle.device.personalisation:
        importlib.import_module("exo_runtime.beside.personaliser_process")
        importlib.import_module("exo_runtime.personalisation.evolution").cma_library()
    assembly = Assembly(bundle, args.engine)
    assembly.use_codecs(Hardware(bundle.device))  # it checks the encoders
    bundle.ranker(), bundle.metabolic()  # each checks its own vectors
    options = personalisation.extend(RunOptions(mass_kg=args.mass), args, bundle)
    pipeline = assembly.pipeline(options.mass_kg or ANY_MASS_KG)
    for command in options.orders:
        pipeline.obey(command)
    for plan in options.companions:
        _try_search(plan, args.personalise)
    try:
        assembly.pipeline(None)
        needs_mass = False
    except InputError:
        needs_mass = True
    return {
        "device": bundle.device.name,
        "sha256": bundle.sha256,
        "files": len(bundle.manifest["files"]),
        "blocks": len(assembly.firmware.specs),
        "models": list(bundle.manifest["models"]),
        "needs_mass": needs_mass,
        "needs_pose": bundle.device.zero == "standing",
    }


def run(args: argparse.Namespace) -> Outcome:
    try:
        found = _check(args)
    except (InputError, CheckError) as error:
        if not (args.bundle / MANIFEST).is_file():
            raise
        return Outcome({"passed": False, "error": str(error)}, f"failed: {error}", ok=False)
    checked = [f"{found['files']} hashes", f"{found['blocks']} fixed-point blocks"]
    checked += [f"the {name} model" for name in found["models"]]
    return Outcome({"passed": True, **found}, f"{found['device']} passed: {', '.join(checked)}, and the controller")
