"""Score a model on a data set: RMSE, R2, MAE and normalised MAE per joint, task and subject."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts.model import load_model
from exo_training.commands.options import add_names
from exo_training.data import read_data_set
from exo_training.moments.scores import evaluate, score_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model folder")
    parser.add_argument("data", type=Path, metavar="DATA", help="a data set folder")
    add_names(parser, "--subjects", "SUBJECT", "score only these (default: all)")
    add_names(parser, "--without", "SENSOR", "score as if this sensor, such as insole, read zero")


def run(args: argparse.Namespace) -> Outcome:
    model, data, without = load_model(args.model), read_data_set(args.data), args.without or ()
    result = evaluate(model, data, args.subjects, without)
    text = score_table(
        [
            *((f"subject {name}", scores) for name, scores in result["by_subject"].items()),
            *((f"task {name}", scores) for name, scores in result["by_task"].items()),
            ("all", result["scores"]),
        ]
    )
    seen = [name for name in result["by_subject"] if name in model.origin.get("training_subjects", ())]
    if seen:
        text += (
            f"\nThe model was trained on subjects named {', '.join(seen)}; on them it does better than on new people."
        )
    return Outcome({**result, "without": without, "trained_on": seen}, text)
