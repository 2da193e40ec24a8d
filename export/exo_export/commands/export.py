"""Build a bundle: the device file, the network as ONNX, generated C and its library, with hashes and test vectors."""

import argparse
from dataclasses import asdict
from pathlib import Path

from exo_export.bundle import TOLERANCE_NM_KG, export_bundle
from exo_firmware import TARGETS
from exo_runtime.command import Outcome
from exo_runtime.device.files import PRESETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help=f"a device file, or a preset: {', '.join(PRESETS)}")
    parser.add_argument(
        "--model",
        type=Path,
        action="append",
        default=[],
        help="a joint-moment model, a gait model, a ranker or a metabolic model; repeat it for each",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="BUNDLE", help="the folder to write")
    parser.add_argument("--target", choices=list(TARGETS), default="host", help="aarch64 for a Raspberry Pi")
    parser.add_argument(
        "--weight-bits", type=int, choices=list(TOLERANCE_NM_KG), default=32, help="16 halves the network's memory"
    )


def run(args: argparse.Namespace) -> Outcome:
    report = export_bundle(args.device, args.model, args.out, args.target, args.weight_bits)
    lines = [
        f"wrote {args.out}: {report.bundle.device.name} for {args.target}",
        f"firmware: {report.firmware.flash_bytes:,} bytes of flash, {report.firmware.ram_bytes:,} of RAM",
        *(f"{slot} model: included" for slot in report.bundle.manifest["models"]),
        *(f"bus {name}: load up to {load:.0%}" for name, load in report.bus_loads.items()),
        *(
            f"{engine} engine: within {error:.1e} Nm/kg of the training code"
            for engine, error in report.errors_nm_kg.items()
        ),
        *(f"cannot detect: {fault}" for fault in report.blind_spots),
        *(f"warning: {note}" for note in report.notes),
    ]
    data = {**vars(report), "bundle": args.out, "sha256": report.bundle.sha256, "firmware": asdict(report.firmware)}
    data["models"] = {slot: model["type"] for slot, model in report.bundle.manifest["models"].items()}
    return Outcome(data, "\n".join(lines))
