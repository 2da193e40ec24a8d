"""Read one of the networks published with Molinaro 2024 as a model. None of the checkpoint's code is run."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import save_model
from exo_training.moments.checkpoint import import_checkpoint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkpoint", type=Path, metavar="CHECKPOINT", help="such as trained_tcn.tar")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")


def run(args: argparse.Namespace) -> Outcome:
    model = import_checkpoint(args.checkpoint)
    save_model(model, args.out)
    interface = model.interface
    sensors = dict.fromkeys(signals.channel(name).sensor for name in interface.inputs)
    return Outcome(
        {"model": args.out, **vars(interface)},
        f"wrote {args.out}: {' and '.join(interface.outputs)} moments from {', '.join(sensors)} "
        f"({len(interface.inputs)} channels at {interface.rate_hz:g} Hz)",
    )
