"""Build the runtime as one executable file. The device needs only Python: no pip, compiler or network."""

import argparse
from pathlib import Path

from exo_export.binary.archive import PLATFORMS, build_binary
from exo_export.binary.packages import THIS_PYTHON
from exo_runtime.command import Outcome
from exo_runtime.contracts.storage import sha256

_PI_PYTHON = "3.11"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--target", choices=list(PLATFORMS), default="host", help="aarch64 for a Raspberry Pi")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    parser.add_argument(
        "--python",
        metavar="VERSION",
        help=f"the device's Python: 3.11 on bookworm, 3.13 on trixie (default: {_PI_PYTHON} for aarch64, else yours)",
    )
    parser.add_argument(
        "--include",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="add a package, by name or as a wheel: onnxruntime, a CAN adapter's driver, your own controller",
    )


def run(args: argparse.Namespace) -> Outcome:
    python = args.python or (THIS_PYTHON if args.target == "host" else _PI_PYTHON)
    binary = build_binary(args.out, args.target, python, args.include)
    size = args.out.stat().st_size
    text = f"wrote {args.out}: {size / 1e6:.0f} MB, for {binary.platform} with Python {binary.python}"
    return Outcome({**vars(binary), "bytes": size, "sha256": sha256(args.out)}, text)
