"""Install the runtime and a bundle over SSH: upload, verify, self-test, then switch. An armed device is refused."""

import argparse
import shlex
from pathlib import Path

from exo_export.binary import read_binary
from exo_export.commands.flash_options import add_site_arguments, describe, read_token, site, there
from exo_export.flash import flash_device
from exo_export.flash.install import LIVE_ADDRESS
from exo_export.flash.service import DeviceService
from exo_runtime.command import Outcome, number
from exo_runtime.commands.live_options import DEFAULT_ADDRESS
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.device.bundle import load_bundle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a folder from `exoloop export`")
    parser.add_argument("--binary", type=Path, metavar="FILE", help="default: build one that suits the device")
    parser.add_argument("--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="store a new wearer's mass")
    parser.add_argument(
        "--live", default=LIVE_ADDRESS, metavar="[HOST:]PORT", help="the service's live view (default: %(default)s)"
    )
    parser.add_argument(
        "--run-options",
        type=shlex.split,
        default=[],
        metavar="TEXT",
        help='more options for its `exoloop run`, such as --run-options="--level 0.5 --server jetson.local"',
    )
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="the model server's token, to store there")
    add_site_arguments(parser, "~/exoloop-device")


def run(args: argparse.Namespace) -> Outcome:
    where, bundle = site(args), load_bundle(args.bundle)
    host, port = DeviceService(bundle, args.live, args.run_options).args.live
    report = flash_device(
        where,
        bundle,
        read_binary(args.binary) if args.binary else None,
        mass_kg=args.mass,
        live=args.live,
        run_options=args.run_options,
        server_token=read_token(args.token_file) if args.token_file else b"",
    )
    hints = [f"once it runs, this prints the live view's link: {there(where, report.script, 'tell', 'link')}"]
    if host == DEFAULT_ADDRESS[0] and port:
        tunnel = there(where, flags=["-N", "-L", f"{port}:{host}:{port}"])
        hints.append(f"only the device itself can reach the page; to open it here, keep this running: {tunnel}")
    return describe(where, report, hints)
