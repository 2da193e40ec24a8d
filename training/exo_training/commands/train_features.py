"""Train Camargo 2022's models of joint moments: a few features of a 250 ms window, chosen by forward selection."""

import argparse
from dataclasses import fields
from pathlib import Path

from exo_runtime.command import Outcome, integer, number
from exo_training.commands.options import add_names
from exo_training.features.learners import LEARNERS
from exo_training.features.train import MAX_ANTICIPATION_MS, MAX_FEATURES, FeatureSettings, train_features
from exo_training.moments.scores import score_table

_NUMBERS = {
    "max_features": (1, MAX_FEATURES, "for each joint; the fewest within 5 %% of the best are kept"),
    "candidates": (0, 10_000, "features that are cross-validated at each step; 0 is all of them, as in the paper"),
    "windows": (20, 10_000_000, "per subject, for the selection"),
    "folds": (2, 100, "of subjects; of trials, for one subject's model"),
    "rounds": (1, 2000, "trees, or pairs of the network's iterations"),
    "seed": (0, 2**31 - 1, "decides the windows that are drawn, and the first weights"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, defaults = parser.add_argument, FeatureSettings()
    add("data", type=Path, metavar="DATA", help="a data set folder")
    add("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")
    add("--learner", choices=list(LEARNERS), help="trees of depth 6, or the 2 x 10 tanh network (default: xgboost)")
    ahead = number(-MAX_ANTICIPATION_MS, MAX_ANTICIPATION_MS, "ms")
    add("--anticipation-ms", type=ahead, metavar="MS", help="predict this far ahead; negative is a delay (default: 0)")
    add("--rate-hz", type=number(50, 10_000, "Hz"), metavar="HZ", help="resample to this (default: 200, or the EMG's)")
    add("--per-subject", action="store_true", help="as in the paper: shared features, and MODEL/<subject> for each")
    add_names(parser, "--inputs", "NAME", "imu, goniometer, emg, sensors or channels (default: found from the data)")
    add_names(parser, "--outputs", "JOINT", "any of hip, knee and ankle (default: those that have labels)")
    add_names(parser, "--subjects", "SUBJECT", "train on only these")
    add_names(parser, "--exclude-subjects", "SUBJECT", "left out altogether", dest="excluded_subjects")
    add_names(parser, "--tasks", "TASK", "train on only these")
    for name, (low, high, summary) in _NUMBERS.items():
        default = "by the number of subjects" if getattr(defaults, name) is None else getattr(defaults, name)
        add(f"--{name.replace('_', '-')}", type=integer(low, high), metavar="N", help=f"{summary} (default: {default})")


def run(args: argparse.Namespace) -> Outcome:
    given = {field.name: getattr(args, field.name) for field in fields(FeatureSettings)}
    models = train_features(args.data, args.out, FeatureSettings(**{k: v for k, v in given.items() if v is not None}))
    first = next(iter(models.values()))
    features = {name: joint.features for name, joint in first.joints.items()}
    by_folder = {str(folder): dict(model.scores) for folder, model in models.items()}
    lines = [
        *(
            f"{name}: " + ", ".join(f"{feature} of {channel}" for channel, feature in own)
            for name, own in features.items()
        ),
        score_table(by_folder.items()),
        f"wrote {args.out}; these scores are from feature selection's cross-validation, by {first.origin['folds_by']}",
    ]
    found = {"models": by_folder} if args.per_subject else {"scores": first.scores, **first.origin}
    return Outcome({"model": args.out, "features": features, **found}, "\n".join(lines))
