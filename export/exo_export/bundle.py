"""Builds a bundle, and keeps it only if it passes the checks that the runtime makes before it arms."""

import inspect
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from exo_firmware import FirmwareReport, build_firmware
from exo_runtime import __version__
from exo_runtime.contracts import bundle as layout
from exo_runtime.contracts.bundle import Bundle, load_bundle, seal
from exo_runtime.contracts.model import Model, load_model
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.storage import write_file, write_folder
from exo_runtime.control.hardware import Hardware
from exo_runtime.control.pipeline import Pipeline, firmware_blocks
from exo_runtime.device.bus_load import bus_loads, check_buses
from exo_runtime.device.device import Device
from exo_runtime.device.files import device_text, located, parse_device
from exo_runtime.engines import server
from exo_runtime.engines.estimator import LocalEstimator
from exo_runtime.errors import CheckError, InputError
from exo_runtime.firmware import Firmware

TOLERANCE_NM_KG = {32: 1e-3, 16: 1e-2}  # of the native engine, by weight bits
_ANY_MASS_KG = 70.0


@dataclass(frozen=True)
class ExportReport:
    bundle: Bundle
    firmware: FirmwareReport
    bus_loads: dict[str, float]
    errors_nm_kg: dict[str, float]  # of each engine, from PyTorch
    notes: list[str]


def export_bundle(
    device: str | Path, models: Sequence[Path], out: Path, target: str = "host", weight_bits: int = 32
) -> ExportReport:
    """`device` is a device file or the name of a preset."""
    text = device_text(device)
    try:
        return _export(parse_device(text, str(device)), text, models, out, target, weight_bits)
    except SettingError as error:
        raise located(error, text, str(device)) from None


def _export(device: Device, text: str, models: Sequence[Path], out: Path, target: str, bits: int) -> ExportReport:
    hardware = Hardware(device)
    check_buses(device)
    model, notes = _choose_model(device, models)
    network, interface = (model.network, model.interface) if model else (None, None)
    blocks = firmware_blocks(device, interface)
    with write_folder(out, layout.MANIFEST) as folder, tempfile.TemporaryDirectory() as scratch:
        write_file(folder / layout.DEVICE_FILE, text)
        report = build_firmware(folder / layout.FIRMWARE, blocks, network, target, bits)
        # Another processor's library cannot run here, so the same C is checked in a build for this one.
        runnable = folder / layout.FIRMWARE if target == "host" else Path(scratch)
        if target != "host":
            build_firmware(runnable, blocks, network, "host", bits)
        firmware = Firmware(runnable)
        firmware.check()
        Pipeline(hardware, firmware, LocalEstimator(firmware.engine(), interface) if interface else None, _ANY_MASS_KG)

        errors_nm_kg = {"onnx": _write_model(model, folder)} if model else {}
        seal(folder, _description(device, model, target, bits))
        if model:
            errors_nm_kg["native"] = error_nm_kg = load_bundle(folder).vectors_error_nm_kg(firmware.engine())
            if not error_nm_kg <= TOLERANCE_NM_KG[bits]:
                fix = "use --weight-bits 32" if bits == 16 else "check the model with `exoloop evaluate`"
                raise CheckError(f"the generated network differs from PyTorch by {error_nm_kg:.2g} Nm/kg; {fix}")
    return ExportReport(load_bundle(out), report, bus_loads(device), errors_nm_kg, notes)


def _choose_model(device: Device, folders: Sequence[Path]) -> tuple[Model | None, list[str]]:
    models = [load_model(folder) for folder in folders]
    if len(models) > 1:
        raise InputError(f"{folders[0]} and {folders[1]} are both joint-moment models; give one")
    if not device.controller.NEEDS_MODEL:
        return None, [f"{folder} is left out: this controller uses no model" for folder in folders]
    if not models:
        sources = "`exoloop train moments` or `exoloop import-model`"
        raise InputError(f"{device.name} needs a joint-moment model; add --model MODEL, from {sources}")
    (model,) = models
    synthetic = "synthetic" in str(model.origin.get("source", ""))
    return model, ["the model was trained on synthetic data: do not use it on a person"] * synthetic


def _write_model(model: Model, bundle_folder: Path) -> float:
    """Returns how far ONNX is from PyTorch, in Nm/kg."""
    from exo_export.onnx import write_graphs  # these load torch, which a bundle with no model does not need
    from exo_training import torch_estimates

    folder, network = bundle_folder / layout.MOMENTS, model.network
    error_nm_kg = write_graphs(model, folder)
    write_file(folder / "serve.py", inspect.getsource(server))
    noise = np.random.default_rng(0).standard_normal((2, network.window_steps + 50, network.input_count), np.float32)
    inputs = network.center + network.scale * noise
    outputs = torch_estimates(network, inputs)
    np.savez(bundle_folder / layout.VECTORS, inputs=inputs.swapaxes(0, 1), outputs=outputs.swapaxes(0, 1))
    return error_nm_kg


def _description(device: Device, model: Model | None, target: str, bits: int) -> dict[str, Any]:
    models = {layout.MOMENTS: {**vars(model.interface), "origin": model.origin}} if model else {}
    return {
        "exoloop": __version__,
        "device": device.name,
        "target": target,
        "tolerance_nm_kg": TOLERANCE_NM_KG[bits],
        "models": models,
    }
