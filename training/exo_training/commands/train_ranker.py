"""Train Slade 2022's ranker: lasso logistic regression on the differences between two parameter sets' features."""

import argparse
from dataclasses import fields
from pathlib import Path

import numpy as np

from exo_runtime.command import Outcome, integer, number
from exo_runtime.contracts.model import MANIFEST
from exo_runtime.contracts.storage import check_replaceable
from exo_runtime.effort import RankerInputs, save_ranker
from exo_runtime.effort.ranker import MAX_BINS
from exo_runtime.errors import CheckError
from exo_training.commands.options import add_names
from exo_training.effort.lasso import PENALTY, train_ranker
from exo_training.effort.pairs import pair_summary
from exo_training.effort.parameter_sets import read_pairs
from exo_training.effort.weights import contributions, weight_figure, weight_table
from exo_training.outcomes.sheets import write_picture, write_sheet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, paper = parser.add_argument, RankerInputs()
    add("data", type=Path, metavar="DATA", help="a folder with the published .npy files, with laws.csv, or with logs")
    add("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")
    add("--penalty", type=number(1e-3, 1e4), default=PENALTY, help="the lasso's weight (default: 1, the paper's)")
    add("--standardise", action="store_true", help="penalise all features alike, whatever their units")
    add("--analysis", type=Path, metavar="DIR", help="write weights.csv and weights.png: what each feature decides")
    add_names(parser, "--signals", "SIGNAL", f"to bin over the stride (default: {', '.join(paper.signals)})")
    add_names(parser, "--parameters", "NAME", f"the control law's parameters (default: {', '.join(paper.parameters)})")
    add("--strides", metavar="SIGNAL", help=f"the signal that counts heel strikes (default: {paper.strides})")
    add("--bins", type=integer(1, MAX_BINS), metavar="N", help=f"bins per stride (default: {paper.bins})")
    add(
        "--skip-strides",
        type=integer(0, 1000),
        metavar="N",
        help=f"strides to skip after each change (default: {paper.skip_strides})",
    )


def run(args: argparse.Namespace) -> Outcome:
    check_replaceable(args.out, MANIFEST)
    given = {field.name: getattr(args, field.name) for field in fields(RankerInputs)}
    inputs = RankerInputs(**{name: value for name, value in given.items() if value is not None})
    pairs = read_pairs(args.data, inputs)
    model = train_ranker(pairs, args.penalty, args.standardise)
    if not (used := int(np.count_nonzero(model.weights))):
        raise CheckError(
            "every weight of the trained model is zero, so it would score all parameter sets the same; record more "
            "data, or lower --penalty, which pushes the weights towards zero"
        )
    save_ranker(model, args.out)
    lines = [
        f"{model.origin['pairs']} pairs in {model.origin['groups']} groups; {used} of {len(inputs.names)} features used"
    ]
    if model.validation:
        lines.append(
            f"on groups left out, in {model.validation['folds']} folds: {pair_summary(model.validation['scores'])}"
        )
    else:
        lines.append("a single group cannot be cross-validated: its pairs have parameter sets in common")
    table = weight_table(model, pairs)
    shares = contributions(table)
    lines.append("what decides: " + ", ".join(f"{name} {share:.0%}" for name, share in shares.items()))
    if args.analysis:
        write_sheet(args.analysis / "weights.csv", table)
        write_picture(args.analysis / "weights.png", weight_figure(table))
    data = {"model": args.out, **model.origin, "features_used": used, "contributions": shares, **model.validation}
    return Outcome(data, "\n".join([*lines, f"wrote {args.out}"]))
