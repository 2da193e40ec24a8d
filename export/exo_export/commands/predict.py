"""Write a model's estimates for one trial, each on the row at which it is emitted: Nm/kg, or W/kg for metabolic rate.

A gait model gives the mode, and each leg's phase from the event that was phase 0 in its training data.
A ranker takes recorded parameter sets in place of a trial, and gives each a score and a rank within its group.
"""

import argparse
import gzip
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from exo_export.bundle_models import load_moment_model
from exo_runtime.command import Outcome, number, progress
from exo_runtime.contracts import signals
from exo_runtime.contracts.bundle_layout import FEATURES, GAIT, METABOLIC, MOMENTS, RANKER
from exo_runtime.contracts.gait_model import GaitModel, load_gait_model
from exo_runtime.contracts.model import Model, model_type
from exo_runtime.contracts.network import Engine, Floats
from exo_runtime.contracts.storage import write_file
from exo_runtime.effort import body_mass_index, load_metabolic, load_ranker
from exo_runtime.errors import InputError
from exo_training.data import read_trial
from exo_training.data.subjects import HEIGHT_RANGE_M
from exo_training.data.trial import table_files

Result = tuple[pd.DataFrame, dict[str, Any]]  # the rows to write, and what else there is to say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model folder")
    add("trial", type=Path, metavar="TRIAL", help="a trial's folder; it needs no labels")
    add(
        "--mass",
        type=number(*signals.MASS_RANGE_KG, "kg"),
        metavar="KG",
        help="body mass, for moments and metabolic rate",
    )
    add("--height", type=number(*HEIGHT_RANGE_M, "m"), metavar="M", help="for the BMI that a metabolic model takes")
    add("--out", type=Path, required=True, metavar="CSV", help="the file to write")
    add("--engine", choices=("torch", *_ENGINES), default="torch", help="for a network (default: torch)")


def _onnx_engine(model: Model | GaitModel, folder: Path) -> Engine:
    from exo_export.onnx import STREAM, write_graphs
    from exo_runtime.engines.onnx import OnnxEngine

    write_graphs(model, folder)
    return OnnxEngine(folder / STREAM)


def _native_engine(model: Model | GaitModel, folder: Path) -> Engine:
    from exo_firmware import build_firmware
    from exo_runtime.firmware import Firmware

    build_firmware(folder, blocks=(), network=model.network)
    return Firmware(folder).engine()


_ENGINES = {"onnx": _onnx_engine, "native": _native_engine}


def _network_estimates(model: Model | GaitModel, inputs: Floats, engine: str) -> Floats:
    from exo_training import stream_estimates, torch_estimates

    if engine == "torch":
        return torch_estimates(model.network, inputs)
    with tempfile.TemporaryDirectory() as scratch:
        return stream_estimates(_ENGINES[engine](model, Path(scratch, engine)), model.network, inputs)


def _moments(args: argparse.Namespace) -> Result:
    from exo_training import network_inputs

    model, trial = load_moment_model(args.model), read_trial(args.trial)
    interface = model.interface
    inputs = network_inputs(trial, interface, args.mass)
    rows = trial.recorded_rows([signals.channel(name) for name in interface.inputs])
    if isinstance(model, Model):
        estimates = _network_estimates(model, inputs, args.engine)[:, rows]
    else:
        from exo_export.features import feature_estimates

        estimates = feature_estimates(model, inputs, args.engine)[:, rows]
    columns = {
        signals.MOMENTS[joint].column(side): estimates[leg, :, index].astype(np.float64).round(6)
        for leg, side in enumerate(signals.SIDES)
        for index, joint in enumerate(interface.outputs)
    }
    if unknown := int(np.isnan(estimates).any(axis=(0, 2)).sum()):
        progress(
            f"{unknown} rows have no estimate (NaN), because an input was missing within the last "
            f"{interface.window_steps} samples"
        )
    delays = dict(zip(interface.outputs, interface.label_delay_steps, strict=True))
    facts = {"engine": args.engine, "nan_rows": unknown, "label_delay_steps": delays}
    return pd.DataFrame({"time": trial.time_s[rows], **columns}), facts


def _gait(args: argparse.Namespace) -> Result:
    from exo_training.gait.labels import MODE, PHASE
    from exo_training.gait.recordings import gait_inputs, worn_sides
    from exo_training.gait.scores import gait_series

    model, trial = load_gait_model(args.model), read_trial(args.trial)
    interface, channels = model.interface, [signals.channel(name) for name in model.interface.inputs]
    if args.mass is None and any(channel.per_kg for channel in channels):
        raise InputError(
            f"{args.model} has a force among its inputs, so it needs the wearer's body mass; give --mass KG"
        )
    inputs = gait_inputs(trial, interface, args.mass or 1.0)
    series, rows = gait_series(interface, _network_estimates(model, inputs, args.engine)), trial.recorded_rows(channels)
    columns: dict[str, Any] = {
        PHASE.column(side): phase[rows].round(6) % 1 if side in worn_sides(trial, interface) else np.nan
        for side, phase in zip(signals.SIDES, series.phase, strict=True)
    }
    columns |= {MODE: series.modes[rows], "stepping": series.stepping[rows].round(4)}
    if unknown := int(np.isnan(columns["stepping"]).sum()):
        progress(
            f"{unknown} rows have no estimate (NaN), because an input was missing within the last "
            f"{interface.window_steps} samples"
        )
    facts = {"engine": args.engine, "nan_rows": unknown, "phase_zero": interface.phase_zero}
    return pd.DataFrame({"time": trial.time_s[rows], **columns}), facts


def _metabolic(args: argparse.Namespace) -> Result:
    from exo_training.effort.recordings import LABEL, emitted_w_kg

    if args.height is None:
        progress(
            "no --height was given, so the wearer is assumed to have the mean body mass index of the model's "
            "training subjects"
        )
    bmi = body_mass_index(args.mass, args.height) if args.height else None
    time_s, w_kg = emitted_w_kg(load_metabolic(args.model), read_trial(args.trial), bmi)
    progress(f"{(unknown := int(np.isnan(w_kg).sum()))} rows have NaN: too little data precedes them")
    return pd.DataFrame({"time": time_s, LABEL: w_kg.round(6)}), {"engine": "numpy", "nan_rows": unknown}


def _ranker(args: argparse.Namespace) -> Result:
    from exo_training.effort.parameter_sets import read_sets

    model = load_ranker(args.model)
    sets = read_sets(args.trial, model.inputs)
    # Groups go by number, since a spreadsheet would run a name that looks like a formula.
    groups = pd.factorize(pd.Series([recorded.group for recorded in sets]))[0] + 1
    scores = np.full(len(sets), np.nan)
    for group in set(groups):
        if own := {
            index: recorded.features
            for index, recorded in enumerate(sets)
            if groups[index] == group and recorded.features is not None
        }:
            scores[list(own)] = model.scores(list(own.values()))
    table = pd.DataFrame({"law": np.arange(len(sets)) + 1, "group": groups, "score": scores.round(6)})
    ranks = table.groupby("group").score.rank(ascending=False, method="min").astype("Int64")
    return table.assign(rank=ranks), {"engine": "numpy", "nan_rows": int(np.isnan(scores).sum())}


_BY_TYPE = {MOMENTS: _moments, FEATURES: _moments, GAIT: _gait, METABOLIC: _metabolic, RANKER: _ranker}


def run(args: argparse.Namespace) -> Outcome:
    kind = model_type(args.model, _BY_TYPE)
    if args.mass is None and kind not in (RANKER, GAIT):
        raise InputError(f"a {kind} model needs the wearer's body mass; give --mass KG")
    # Estimates have the labels' names: among the recordings they would replace them, or be taken for them.
    if args.out.resolve() in map(Path.resolve, table_files(args.trial) if args.trial.is_dir() else [args.trial]):
        raise InputError(f"{args.out} is one of the trial's files; choose an --out outside the trial's folder")
    table, facts = _BY_TYPE[kind](args)
    text = table.to_csv(index=False, na_rep="NaN")
    write_file(args.out, gzip.compress(text.encode()) if args.out.suffix == ".gz" else text)
    return Outcome({"out": args.out, "rows": len(table), **facts}, f"wrote {len(table)} rows to {args.out}")
