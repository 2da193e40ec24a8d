"""From specs and a network to a firmware folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from exo_firmware import sources
from exo_firmware.blocks import Design, design_blocks
from exo_firmware.blocks.design import Stimulus
from exo_firmware.network import NetworkPlan
from exo_firmware.targets import CORTEX_M7, Target, compile_and_link, find_target, image_size
from exo_runtime.contracts.bundle_layout import GAIT
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.layouts import WirePlan
from exo_runtime.contracts.network import Network
from exo_runtime.contracts.storage import sha256, write_document, write_folder
from exo_runtime.errors import InputError
from exo_runtime.firmware import BlockSpec
from exo_runtime.firmware.loader import FORMAT, MANIFEST, VECTORS, WEIGHTS

IMAGE = "firmware.elf"


@dataclass(frozen=True)
class FirmwareReport:
    """What was compiled, its size, and how exact its fixed-point blocks are."""

    target: str
    library: str  # the file in the folder: a shared library, or a microcontroller's image
    flash_bytes: int  # the image, or the library and the weights
    ram_bytes: int  # one state of each block; then the image's stack, or one engine's weights and history
    error_bounds: Mapping[str, float]  # by block, in SI units


def _build_image(target: Target, folder: Path, units: sources.Units, vectors: Mapping[str, list[Stimulus]]) -> Path:
    compile_and_link(target, folder, units + sources.write_image(folder, vectors), IMAGE)
    return folder / IMAGE


def _build_library(target: Target, folder: Path, units: sources.Units, plan: NetworkPlan | None) -> Path:
    network = sources.write_network(folder, plan, target.kernels) if plan else []
    built = folder / "libfirmware.so"
    compile_and_link(target, folder, network + units + sources.write_bindings(folder), built.name)
    # A process that opens a path twice is given the library that it already has, even if the file has changed.
    return built.rename(built.with_stem(f"{built.stem}-{sha256(built)[:16]}"))


def _library_size(library: Path, designs: Sequence[Design], plan: NetworkPlan | None) -> tuple[int, int]:
    weights, history = (len(plan.weights), plan.state_bytes) if plan else (0, 0)
    return library.stat().st_size + weights, sum(design.state_bytes for design in designs) + weights + history


def build_firmware(
    folder: Path,
    blocks: Sequence[BlockSpec] = (),
    network: Network | None = None,
    target: str = "host",
    weight_bits: int = 32,
    gait: GaitModel | None = None,
    wire: WirePlan | None = None,
) -> FirmwareReport:
    """Replace `folder` with generated C, its compiled form and a manifest. A microcontroller gets no network."""
    if target == CORTEX_M7:
        fix = f"make its library with `exoloop firmware DEVICE --target {CORTEX_M7}`"
        raise InputError(f"a Cortex-M7 takes a library, not a bundle or separate filters and splines; {fix}")
    machine = find_target(target)
    designs = design_blocks(blocks)
    plan = NetworkPlan(network, weight_bits) if network and not machine.bare_metal else None
    vectors = {design.name: design.runs() for design in designs}
    with write_folder(folder, MANIFEST) as part:
        units = sources.write_blocks(part, designs)
        if machine.bare_metal:
            built = _build_image(machine, part, units, vectors)
            flash_bytes, ram_bytes = image_size(machine, built)
        else:
            units += sources.write_wire(part, wire) if wire else []
            built = _build_library(machine, part, units, plan)
            flash_bytes, ram_bytes = _library_size(built, designs, plan)
        stored = {name: [run._asdict() for run in runs] for name, runs in vectors.items()}
        write_document(part / VECTORS, "firmware vectors", FORMAT, {"blocks": stored})
        description = {
            "platform": machine.platform,
            "library": built.name,
            "library_sha256": sha256(built),
            "flash_bytes": flash_bytes,
            "ram_bytes": ram_bytes,
            "blocks": [{"spec": design.spec.to_json(), "error_bound": design.error_bound} for design in designs],
            "wire_sha256": wire.sha256 if wire and not machine.bare_metal else None,
            "network": plan and {"weight_bits": weight_bits, "weights_sha256": sha256(part / WEIGHTS)},
        }
        if gait and not machine.bare_metal:
            own = build_firmware(part / GAIT, (), gait.network, target, weight_bits)
            flash_bytes, ram_bytes = flash_bytes + own.flash_bytes, ram_bytes + own.ram_bytes
            description |= {GAIT: gait.interface.to_json(), "flash_bytes": flash_bytes, "ram_bytes": ram_bytes}
        write_document(part / MANIFEST, "firmware", FORMAT, description)
    bounds = {design.name: design.error_bound for design in designs}
    return FirmwareReport(target, built.name, flash_bytes, ram_bytes, bounds)
