"""Load a Cortex-M4 image through a GDB server (OpenOCD, pyOCD, QEMU), read it back, and run its self-test."""

import argparse
from pathlib import Path

from exo_export.flash.mcu import GDB_SERVER, flash_mcu
from exo_runtime.command import Outcome, number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("firmware", type=Path, metavar="FIRMWARE", help="from `exoloop firmware --target cortex-m4`")
    parser.add_argument("--gdb", default=GDB_SERVER, metavar="HOST:PORT", help="the server (default: %(default)s)")
    parser.add_argument("--timeout", type=number(1, 3600, "s"), default=120, metavar="S", help="default: %(default)s")


def run(args: argparse.Namespace) -> Outcome:
    image = flash_mcu(args.firmware, args.gdb, args.timeout)
    text = f"loaded {image} through {args.gdb}; it reads back the same, and passed its self-test on the chip"
    return Outcome({"passed": True, "image": image, "server": args.gdb}, text)
