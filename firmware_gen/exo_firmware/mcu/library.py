"""Writes a device's library, and keeps it only if it links into a Teensy 4.1's memory and is true to its model."""

import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_firmware import sources
from exo_firmware.blocks import Design, design_blocks
from exo_firmware.build import FirmwareReport
from exo_firmware.mcu import replay, teensy
from exo_firmware.mcu.plan import ANY_MASS_KG, LibraryPlan
from exo_firmware.mcu.quantise import IntegerNetwork
from exo_firmware.targets import CORTEX_M7, Target, compile_and_link, find_target
from exo_runtime import __version__
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.signals import GRAVITY_M_S2, MASS_RANGE_KG
from exo_runtime.contracts.storage import check_replaceable, sha256, write_document, write_folder
from exo_runtime.device.device import Device
from exo_runtime.errors import CheckError
from exo_runtime.firmware.loader import FORMAT, MANIFEST
from exo_runtime.gait import contact
from exo_runtime.motors.protocols import ENABLE_TICKS
from exo_runtime.safety import ankle, bounds, fade, feet, guard, runaway

HEADER, IMAGE = "src/exoloop.h", "extras/replay.elf"
TOLERANCE = 0.02  # of a network's outputs, which for moments are in Nm/kg
LACKS = (
    "the plausibility checks: nothing detects a swapped, reversed or slipped sensor, a wrong mass or a new movement",
    "the watchdog: if the sketch hangs, only each drive's own command time-out ends the torque",
    "the thermal model, and the checks of a drive's errors, temperature and delivered torque",
    "the check of the standing pose, and that of a sensor at the end of its range",
    "a stop button, a log, live changes and personalisation",
)
_ALWAYS = ("exoloop.c", "exo_inputs.h", "exo_inputs.c", "exo_law.h", "exo_numbers.h")
_BOUNDS = ("exo_bounds.h", "exo_bounds.c", "exo_contact.h", "exo_contact.c")
_MODULES = {each.__name__.rpartition(".")[2]: each for each in (guard, fade, bounds, feet, runaway, ankle, contact)}
_EXTRAS = ("replay.h", "replay.c", "mps2_an500.c", "teensy41.ld")


@dataclass(frozen=True)
class LibraryReport(FirmwareReport):
    """What `build_library` made. Its `library` is the header, and its sizes are those in a Teensy 4.1."""

    memory: teensy.TeensyMemory
    network_error: float | None  # the largest difference from floating point, on random inputs
    instructions_per_step: int | None  # the worst step's count under emulation; None without QEMU
    counted_steps: int
    optional_signals: tuple[str, ...] = ()  # the foot sensors that only the guard reads


def _c_string(text: str) -> str:
    """Octal escapes have a fixed length, and leave no quote, comment or trigraph."""
    plain = {*range(48, 58), *range(65, 91), *range(97, 123), *b" _-."}
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in text.encode()) + '"'


def _c_rows(numbers: NDArray[np.int64]) -> str:
    if numbers.ndim == 1:
        return textwrap.fill(", ".join(map(str, numbers)), 116, initial_indent="    ", subsequent_indent="    ")
    quads = ["Q({:6},{:6},{:6},{:6}),".format(*quad) for quad in numbers.tolist()]
    return "\n".join("    " + " ".join(quads[start : start + 3]) for start in range(0, len(quads), 3))


def _render(folder: Path, names: Sequence[str], **values: Any) -> None:
    sources.write(folder, (), [f"mcu/{name}" for name in names], c_string=_c_string, c_rows=_c_rows, **values)


def _copy(folder: Path, names: Sequence[str]) -> None:
    sources.write(folder, [f"mcu/{name}" for name in names])


def write_network(folder: Path, network: IntegerNetwork) -> None:
    _copy(folder, ["exo_network.h", "exo_network.c"])
    _render(folder, ["exo_weights.h", "exo_weights.c"], network=network, in_ocram=teensy.layers_in_ocram(network))


def write_library(folder: Path, plan: LibraryPlan, designs: Sequence[Design], network: IntegerNetwork | None) -> None:
    source, example, extras = folder / "src", folder / "examples" / "Assist", folder / "extras"
    for part in (source, example, extras):
        part.mkdir(parents=True)
    if network:
        write_network(source, network)
    sources.write_block_sources(source, designs)
    _copy(source, [*_ALWAYS, *_BOUNDS, *plan.law.files])
    _copy(extras, _EXTRAS)
    values = {"plan": plan, "device": plan.device, "lacks": LACKS, "faults": replay.LibraryFault}
    values |= {"masses_kg": MASS_RANGE_KG, "enable_steps": ENABLE_TICKS, "version": __version__}
    _render(source, ["exo_constants.h"], modules=_MODULES, gravity_m_s2=GRAVITY_M_S2)
    _render(source, ["exoloop.h", "exo_device.h", "exo_device.c"], limit_names=replay.LibraryLimit, **values)
    _render(example, ["Assist.ino"], **values)
    _render(folder, ["library.properties", "library.json"], **values)


def link_library(target: Target, folder: Path) -> Path:
    """As for a Teensy 4.1, with replay.c in place of a sketch."""
    paths = sorted(str(path.relative_to(folder)) for path in folder.glob("*/*.c"))
    compile_and_link(target, folder, [(path, "-Isrc", "-D__IMXRT1062__") for path in paths], IMAGE)
    return folder / IMAGE


def _count_instructions(plan: LibraryPlan, image: Path) -> tuple[int | None, int]:
    if not shutil.which(replay.EMULATOR):
        return None, 0
    answers = replay.emulate(plan, image, replay.exercise(plan), ANY_MASS_KG)
    if fault := answers["fault"][-1]:
        name = replay.LibraryFault(fault).name
        raise CheckError(f"a test run of the library raised EXOLOOP_FAULT_{name}; check the model's inputs")
    return int(answers["instructions"].max()), len(answers)


def build_library(folder: Path, device: Device, model: Model | GaitModel | None = None) -> LibraryReport:
    """Replace `folder` with a library that runs the device's controller on a Cortex-M7, with `model` if it uses one."""
    target = find_target(CORTEX_M7)
    check_replaceable(folder, MANIFEST)
    plan = LibraryPlan(device, model)
    designs, network = design_blocks(plan.blocks), IntegerNetwork(plan.feed.network) if plan.feed else None
    with write_folder(folder, MANIFEST) as part:
        write_library(part, plan, designs, network)
        error = network.probe_error() if network else None
        if error is not None and not error <= TOLERANCE:
            fix = "train it again, or run it on a Raspberry Pi"
            raise CheckError(
                f"converting the network to integers changes its output by {error:.2g}, "
                f"over the limit of {TOLERANCE}; {fix}"
            )
        image = link_library(target, part)
        memory, counted = teensy.measure(target, image), _count_instructions(plan, image)
        ram_bytes = memory.itcm_bytes + memory.dtcm_bytes + memory.ocram_bytes
        description = {
            "platform": target.platform,
            "library": IMAGE,
            "library_sha256": sha256(image),
            "flash_bytes": memory.flash_bytes,
            "ram_bytes": ram_bytes,
            "blocks": [{"spec": design.spec.to_json(), "error_bound": design.error_bound} for design in designs],
            "network": None,  # it has no weights file
        }
        write_document(part / MANIFEST, "firmware", FORMAT, description)
    errors = {design.name: design.error_bound for design in designs}
    optional = tuple(signal.name for signal in plan.optional_signals)
    return LibraryReport(CORTEX_M7, HEADER, memory.flash_bytes, ram_bytes, errors, memory, error, *counted, optional)
