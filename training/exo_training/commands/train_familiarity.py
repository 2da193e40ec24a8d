"""Fit a joint-moment model's out-of-distribution check ("familiarity") to movements on which the model is accurate.

In other movements the device then withholds torque. `train moments` does this by itself. Use it
for an imported or older model. The recordings need no labels.
"""

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts.bundle_layout import FEATURES, MOMENTS
from exo_runtime.contracts.model import FORMAT, MANIFEST, ModelInterface, model_type
from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.storage import read_document, to_json, write_file, write_folder
from exo_runtime.errors import InputError
from exo_training.data import DataSet, read_data_set
from exo_training.familiarity.learn import learn_familiarity
from exo_training.moments.prepare import network_inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a joint-moment model's folder")
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="one or more data sets")
    parser.add_argument("--out", type=Path, metavar="MODEL", help="default: MODEL itself; its weights do not change")


def _legs(data_sets: list[DataSet], interface: ModelInterface) -> Iterator[tuple[str, Floats]]:
    for data in data_sets:
        for entry in data.trials:
            trial = entry.read().at_rate(interface.rate_hz)
            for inputs in network_inputs(trial, interface, data.subjects[entry.subject].mass_kg):
                yield f"{data.name}/{entry.subject}", inputs


def run(args: argparse.Namespace) -> Outcome:
    if (kind := model_type(args.model)) not in (MOMENTS, FEATURES):
        raise InputError(f"{args.model} is a {kind} model; give a joint-moment model")
    fix = "make one with `exoloop import-model`"
    body = read_document(args.model / MANIFEST, "model", FORMAT, fix)
    try:
        interface = ModelInterface.from_json(body)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{args.model}: the model is damaged ({error}); {fix}") from None
    data_sets = [read_data_set(folder) for folder in args.data]
    names = [data.name for data in data_sets]
    if not (measure := learn_familiarity(_legs(data_sets, interface), interface.rate_hz)):
        raise InputError(
            f"{', '.join(map(str, args.data))} holds too little data with all of the model's inputs; record more"
        )
    out = args.out or args.model
    with write_folder(out, MANIFEST) as part:
        shutil.copytree(args.model, part, dirs_exist_ok=True)
        write_file(part / MANIFEST, to_json({**body, "familiarity": {**measure, "learnt_from": names}}) + "\n")
    trials = sum(len(data.trials) for data in data_sets)
    text = f"fitted {out}'s out-of-distribution check to {trials} trials of {', '.join(names)}; export it again"
    return Outcome({"model": out, "trials": trials, "limit": measure["limit"]}, text)
