"""Write a model's joint-moment estimates for one trial, in Nm/kg, each on the row at which it is emitted."""

import argparse
import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from exo_runtime.command import Outcome, number, progress
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model, load_model
from exo_runtime.contracts.network import Engine, Floats
from exo_runtime.contracts.storage import write_file
from exo_runtime.errors import InputError
from exo_training import network_inputs, stream_estimates, torch_estimates
from exo_training.data import read_trial
from exo_training.data.trial import table_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model folder")
    parser.add_argument("trial", type=Path, metavar="TRIAL", help="a trial's folder; it needs no labels")
    mass = number(*signals.MASS_RANGE_KG, "kg")
    parser.add_argument("--mass", type=mass, required=True, metavar="KG", help="the wearer's body mass")
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="the file to write")
    parser.add_argument("--engine", choices=("torch", *_ENGINES), default="torch", help="(default: torch)")


def _onnx_engine(model: Model, folder: Path) -> Engine:
    from exo_export.onnx import STREAM, write_graphs
    from exo_runtime.engines.onnx import OnnxEngine

    write_graphs(model, folder)
    return OnnxEngine(folder / STREAM)


def _native_engine(model: Model, folder: Path) -> Engine:
    from exo_firmware import build_firmware
    from exo_runtime.firmware import Firmware

    build_firmware(folder, blocks=(), network=model.network)
    return Firmware(folder).engine()


_ENGINES = {"onnx": _onnx_engine, "native": _native_engine}


def _estimates(model: Model, inputs: Floats, engine: str) -> Floats:
    if engine == "torch":
        return torch_estimates(model.network, inputs)
    with tempfile.TemporaryDirectory() as scratch:
        return stream_estimates(_ENGINES[engine](model, Path(scratch, engine)), model.network, inputs)


def run(args: argparse.Namespace) -> Outcome:
    model, trial = load_model(args.model), read_trial(args.trial)
    # Estimates have the labels' names: among the recordings they would replace them, or be taken for them.
    if args.out.resolve() in map(Path.resolve, table_files(args.trial) if args.trial.is_dir() else [args.trial]):
        raise InputError(f"{args.out} is one of the trial's files; choose an --out outside the trial's folder")
    interface = model.interface
    inputs = network_inputs(trial, interface, args.mass)
    rows = trial.recorded_rows([signals.channel(name) for name in interface.inputs])
    estimates = _estimates(model, inputs, args.engine)[:, rows]
    columns = {
        signals.MOMENTS[joint].column(side): estimates[leg, :, index].astype(np.float64).round(6)
        for leg, side in enumerate(signals.SIDES)
        for index, joint in enumerate(interface.outputs)
    }
    text = pd.DataFrame({"time": trial.time_s[rows], **columns}).to_csv(index=False, na_rep="NaN")
    write_file(args.out, gzip.compress(text.encode()) if args.out.suffix == ".gz" else text)
    if unknown := int(np.isnan(estimates).any(axis=(0, 2)).sum()):
        progress(f"{unknown} rows have NaN: an input was missing within the last {interface.window_steps} samples")
    delays = dict(zip(interface.outputs, interface.label_delay_steps, strict=True))
    return Outcome(
        {"out": args.out, "engine": args.engine, "rows": len(rows), "nan_rows": unknown, "label_delay_steps": delays},
        f"wrote {len(rows)} rows to {args.out}",
    )
