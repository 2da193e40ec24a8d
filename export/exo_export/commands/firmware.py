"""Generate a device's C, compile it for one target, and report the flash and RAM that it takes."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from exo_export.bundle_models import choose_models
from exo_firmware import TARGETS, build_firmware
from exo_firmware.mcu import LibraryReport, build_library, teensy
from exo_firmware.mcu.library import LACKS
from exo_firmware.mcu.plan import check_served
from exo_firmware.network import WEIGHT_BITS
from exo_firmware.targets import CORTEX_M7
from exo_runtime.command import Outcome
from exo_runtime.contracts.bundle_layout import GAIT
from exo_runtime.contracts.gait_model import GaitModel, load_gait_model
from exo_runtime.contracts.model import Model, ModelInterface, load_model, model_type
from exo_runtime.contracts.settings import SettingError
from exo_runtime.device.device import Device
from exo_runtime.device.files import PRESETS, device_text, located, parse_device
from exo_runtime.errors import InputError
from exo_runtime.pipeline.pipeline import firmware_blocks

_TEENSY_HZ = 600e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help=f"a device file, or a preset: {', '.join(PRESETS)}")
    parser.add_argument("--model", type=Path, help="a joint-moment or gait model, to generate its network as well")
    parser.add_argument(
        "--target",
        choices=list(TARGETS),
        default="host",
        help="aarch64 for a Raspberry Pi; cortex-m7 for a Teensy 4.1, as a library for Arduino and PlatformIO",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    parser.add_argument(
        "--weight-bits",
        type=int,
        choices=WEIGHT_BITS,
        help="16 halves the network's memory (default: 32; a Cortex-M7 has only 16)",
    )


def _notes(device: Device, model: Model | GaitModel | None, target: str) -> list[str]:
    if model and TARGETS[target].bare_metal:
        return ["the firmware holds only the filters and splines; the network needs a Pi or a Jetson"]
    if device.controller.NEEDS_MODEL and not isinstance(model, Model):
        return [f"with no --model there is no network, and the filters assume estimates at {device.rate_hz:g} Hz"]
    return []


def _library_lines(report: LibraryReport, unit: str) -> Iterator[str]:
    memory = report.memory
    yield "in a Teensy 4.1, before your sketch:"
    yield f"  RAM1   {memory.tight_bytes:>9,} of {teensy.TIGHT_BYTES:,} bytes (ITCM and DTCM)"
    yield f"  RAM2   {memory.ocram_bytes:>9,} of {teensy.OCRAM_BYTES:,} (OCRAM)"
    yield f"  flash  {memory.flash_bytes:>9,} of {teensy.FLASH_BYTES:,}"
    if report.network_error is not None:
        yield f"the network in integers is within {report.network_error:.1e}{unit} of floating point, on random inputs"
    if report.instructions_per_step is None:
        yield "to count the instructions of a step, run: sudo apt install qemu-system-arm"
    else:
        yield f"the worst of {report.counted_steps:,} emulated steps took {report.instructions_per_step:,} instructions"
        yield "  this is an instruction count, not a time; measure the time on your board"
    yield "it has never run on a board, and it lacks these protections of the Raspberry Pi's runtime:"
    yield from (f"  {lack}" for lack in LACKS)


def _library(args: argparse.Namespace, device: Device) -> Outcome:
    if args.weight_bits == 32:
        raise InputError("the code for a Cortex-M7 always uses 16-bit weights; leave out --weight-bits")
    check_served(device)
    models = choose_models(device, [args.model] if args.model else [])
    model = models.moments or models.gait
    if models.effort or not isinstance(model, Model | GaitModel | None):
        fix = "give one from `exoloop train moments`, `import-model` or `train gait`"
        raise InputError(f"{args.model} holds no network, and a Cortex-M7 runs no other model; {fix}")
    report = build_library(args.out, device, model)
    notes = [note for note in models.notes if "familiarity" not in note]  # it has no plausibility checks
    notes += [
        f"the torque of {name} is that at the joint: your driver must apply its gearing and motor calibration"
        for name, joint in device.joints.items()
        if joint.calibration or joint.gearing != 1
    ]
    notes += [
        f"{name} is optional, but until your sketch gives it, no limit follows the load on that foot"
        for name in report.optional_signals
    ]
    notes += device.guard.warnings()
    if (report.instructions_per_step or 0) * device.rate_hz > _TEENSY_HZ / 2:
        notes.append("a Teensy 4.1 at one instruction a cycle needs over half of each control period; lower rate_hz")
    lines = [
        f"wrote {args.out}: {device.name} as a library for Arduino and PlatformIO; start with {report.library}",
        *_library_lines(report, " Nm/kg" * isinstance(model, Model)),
        *(f"note: {note}" for note in notes),
    ]
    return Outcome({"folder": args.out, **asdict(report), "lacks": LACKS, "notes": notes}, "\n".join(lines))


def _firmware(args: argparse.Namespace, device: Device) -> Outcome:
    gait = load_gait_model(args.model) if args.model and model_type(args.model) == GAIT else None
    model = load_model(args.model) if args.model and not gait else None
    # Of a model, the blocks need only its rate.
    interface = model.interface if model else ModelInterface((), (), (), device.rate_hz, 1)
    blocks = firmware_blocks(device, interface)
    report = build_firmware(
        args.out, blocks, model.network if model else None, args.target, args.weight_bits or 32, gait
    )
    notes, width = _notes(device, model or gait, args.target), max(map(len, report.error_bounds))
    lines = [
        f"wrote {args.out / report.library} and its C: {device.name} for {args.target}",
        f"{report.flash_bytes:,} bytes of flash, {report.ram_bytes:,} of RAM",
        *(f"  {name:<{width}}  within {bound:.1e} of exact arithmetic" for name, bound in report.error_bounds.items()),
        *(f"note: {note}" for note in notes),
    ]
    return Outcome({"folder": args.out, **asdict(report), "notes": notes}, "\n".join(lines))


def run(args: argparse.Namespace) -> Outcome:
    text = device_text(args.device)
    device = parse_device(text, args.device)
    try:
        return _library(args, device) if args.target == CORTEX_M7 else _firmware(args, device)
    except SettingError as error:
        raise located(error, text, args.device) from None
