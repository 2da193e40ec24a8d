"""Write a model as stream.onnx and window.onnx, with no device: opset 13, checked before it is written."""

import argparse
from pathlib import Path

from exo_export import features, onnx
from exo_runtime.command import Outcome
from exo_runtime.contracts.bundle_layout import FEATURES, GAIT, MOMENTS
from exo_runtime.contracts.gait_model import load_gait_model
from exo_runtime.contracts.model import load_model, model_type
from exo_runtime.errors import InputError
from exo_training.features.model import load_feature_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a network's or a feature model's folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to put the two files in")


def run(args: argparse.Namespace) -> Outcome:
    kind = model_type(args.model)
    if kind == FEATURES:
        error_nm_kg = features.write_graphs(load_feature_model(args.model), args.out)
    elif kind == MOMENTS:
        error_nm_kg = onnx.write_graphs(load_model(args.model), args.out)
    elif kind == GAIT:
        error_nm_kg = onnx.write_graphs(load_gait_model(args.model), args.out)
    else:
        raise InputError(
            f"{args.model} is a {kind} model, which cannot be exported to ONNX; give a joint-moment or gait model"
        )
    files = [args.out / onnx.STREAM, args.out / onnx.WINDOW]
    text = f"wrote {files[0]} and {files[1]}, within {error_nm_kg:.1e}{' Nm/kg' * (kind != GAIT)} of the training code"
    return Outcome({"files": files, "error_nm_kg": error_nm_kg}, text)
