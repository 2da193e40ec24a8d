"""Builds a bundle, and keeps it only if it passes the checks that the runtime makes before it arms."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from exo_export.bundle_models import choose_models
from exo_firmware import FirmwareReport, build_firmware
from exo_runtime import __version__
from exo_runtime.contracts import bundle_layout as layout
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.storage import write_file, write_folder
from exo_runtime.device.bundle import Bundle, load_bundle, seal
from exo_runtime.device.bus_load import bus_loads, check_buses
from exo_runtime.device.device import Device
from exo_runtime.device.files import device_text, located, parse_device
from exo_runtime.errors import CheckError
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.plan import use_generated_codecs, wire_plan
from exo_runtime.loop.pins import chip_problem
from exo_runtime.personalisation.measures import readiness_warnings
from exo_runtime.pipeline.assembly import ANY_MASS_KG, Assembly
from exo_runtime.pipeline.pipeline import firmware_blocks
from exo_runtime.safety.timing import timing_warnings

TOLERANCE_NM_KG = {32: 1e-3, 16: 1e-2}  # of the native engine, by weight bits
_BENCH_ONLY = 'the controller has MOVEMENT = "bench", which turns off every check of a wearer; nobody may wear it'


@dataclass(frozen=True)
class ExportReport:
    """What an export made, and what its user should know."""

    bundle: Bundle
    firmware: FirmwareReport
    bus_loads: dict[str, float]
    errors_nm_kg: dict[str, float]  # each engine's largest difference from the training code
    notes: list[str]  # warnings for the user
    blind_spots: list[str] = field(default_factory=list)  # faults that the device's sensors cannot detect


def export_bundle(
    device: str | Path, models: Sequence[Path], out: Path, target: str = "host", weight_bits: int = 32
) -> ExportReport:
    """Build and check a bundle in `out`. `device` is a device file or the name of a preset."""
    text = device_text(device)
    try:
        return _export(parse_device(text, str(device)), text, models, out, target, weight_bits)
    except SettingError as error:
        raise located(error, text, str(device)) from None


def _export(device: Device, text: str, folders: Sequence[Path], out: Path, target: str, bits: int) -> ExportReport:
    hardware = Hardware(device)
    check_buses(device)
    models = choose_models(device, folders)
    with write_folder(out, layout.MANIFEST) as folder, tempfile.TemporaryDirectory() as scratch:
        write_file(folder / layout.DEVICE_FILE, text)
        errors_nm_kg = models.write(folder)
        blocks = firmware_blocks(device, models.moments.interface if models.moments else None)
        wire = wire_plan(hardware)
        report = build_firmware(folder / layout.FIRMWARE, blocks, models.network, target, bits, models.gait, wire)
        # Another processor's library cannot run here, so the same C is checked in a build for this one.
        runnable = folder / layout.FIRMWARE if target == "host" else Path(scratch)
        if target != "host":
            build_firmware(runnable, blocks, models.network, "host", bits, models.gait, wire)
        firmware = Firmware(runnable)
        firmware.check()
        use_generated_codecs(hardware, firmware)

        description = {"exoloop": __version__, "device": device.name, "target": target}
        seal(folder, {**description, "tolerance_nm_kg": TOLERANCE_NM_KG[bits], "models": models.description()})
        bundle = load_bundle(folder)
        fix = "use --weight-bits 32" if bits == 16 else "check the model with `exoloop evaluate`"
        if models.network:
            errors_nm_kg["native"] = error_nm_kg = bundle.vectors_error_nm_kg(firmware.engine())
            if not error_nm_kg <= TOLERANCE_NM_KG[bits]:
                raise CheckError(f"the generated network differs from PyTorch by {error_nm_kg:.2g} Nm/kg; {fix}")
        if firmware.gait:
            error = bundle.vectors_error(firmware.gait.firmware.engine(), layout.GAIT)
            if not error <= bundle.tolerance(layout.GAIT):
                raise CheckError(f"the generated gait network differs from PyTorch by {error:.2g}; {fix}")
        pipeline = Assembly(bundle).pipeline(ANY_MASS_KG, hardware)
        models.check_signals(device, pipeline.samples.slots)
        notes = [
            *models.notes,
            *device.controller.warnings(device),
            *timing_warnings(device.guard, device.rate_hz, [feed.spec for feed in hardware.samples.feeds]),
            *device.guard.warnings(),
            *([_BENCH_ONLY] if device.controller.MOVEMENT == "bench" else []),
            *filter(None, [chip_problem(device.guard)]),
            *(warning for name, joint in device.joints.items() for warning in joint.warnings(name)),
        ]
        if device.personalisation:
            notes += readiness_warnings(
                device.personalisation, device, pipeline.controller, bundle.ranker(), bundle.metabolic()
            )
    blind_spots = [*pipeline.monitor.blind_spots(), *pipeline.guard.bounds.blind_spots()]
    return ExportReport(load_bundle(out), report, bus_loads(device), errors_nm_kg, notes, blind_spots)
