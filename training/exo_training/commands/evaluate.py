"""Score a model: joint moments or metabolic rate by task and subject, or a ranker on pairs of parameter sets."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from exo_runtime.command import Outcome
from exo_runtime.contracts.bundle_layout import FEATURES, GAIT, METABOLIC, MOMENTS, RANKER
from exo_runtime.contracts.gait_model import load_gait_model
from exo_runtime.contracts.model import load_model, model_type
from exo_runtime.effort import load_metabolic, load_ranker
from exo_runtime.errors import InputError
from exo_training.commands.options import add_names
from exo_training.data import read_data_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model folder")
    parser.add_argument("data", type=Path, metavar="DATA", help="a data set; for a ranker, parameter sets and costs")
    add_names(parser, "--subjects", "SUBJECT", "score only these (default: all)")
    add_names(parser, "--without", "SENSOR", "score as if this sensor, such as insole, read zero")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="a metabolic model's Bland-Altman plot: png, svg, pdf"
    )


# Each imports its own libraries: torch alone takes seconds to load.
def _moments(args: argparse.Namespace) -> Outcome:
    from exo_training.moments.scores import evaluate

    model = load_model(args.model)
    return _by_joint(args, model.origin, evaluate(model, read_data_set(args.data), args.subjects, args.without or ()))


def _features(args: argparse.Namespace) -> Outcome:
    from exo_training.features.model import load_feature_model
    from exo_training.moments.scores import evaluate_with

    model, data = load_feature_model(args.model), read_data_set(args.data)
    result = evaluate_with(model.estimates, model.interface, data, args.subjects, args.without or ())
    return _by_joint(args, model.origin, result)


def _by_joint(args: argparse.Namespace, origin: Mapping[str, Any], result: Mapping[str, Any]) -> Outcome:
    from exo_training.moments.misestimates import misestimate_lines
    from exo_training.moments.scores import score_table

    baseline = result["baseline"]
    rows = [(f"subject {name}", scores) for name, scores in result["by_subject"].items()]
    for task, scores in result["by_task"].items():
        rows += [(f"task {task}", scores), *([("  by ridge", baseline["by_task"][task])] if baseline else [])]
    rows += [("all", result["scores"]), *([("  by ridge", baseline["scores"])] if baseline else [])]
    lines = [score_table(rows), misestimate_lines(result["misestimates"])]
    if baseline:
        lines.append("Ridge is a linear baseline, fitted to the data that the network was trained on.")
    if short := result["short_trials"]:
        lines.append(f"{short} trials are too short for the model's input window, so edge samples were repeated.")
    return _outcome(args, origin, result, "\n".join(lines))


def _gait(args: argparse.Namespace) -> Outcome:
    from exo_training.gait.scores import evaluate_gait, gait_table

    model = load_gait_model(args.model)
    result = evaluate_gait(model, read_data_set(args.data), args.subjects, args.without or ())
    return _outcome(args, model.origin, result, gait_table(result))


def _metabolic(args: argparse.Namespace) -> Outcome:
    from exo_training.effort.agreement import agreement, agreement_table, write_bland_altman
    from exo_training.effort.recordings import read_windows

    model, data = load_metabolic(args.model), read_data_set(args.data)
    windows = read_windows(data, data.trials_of(args.subjects or data.subjects), [model.inputs], args.without or ())
    estimates = model.predict(windows.features[model.inputs])
    result = agreement(estimates, windows.w_kg, by_subject=windows.subjects, by_task=windows.tasks)
    if args.plot:
        write_bland_altman(args.plot, estimates, windows.w_kg, windows.tasks, data.name)
    ending = f"wrote {args.plot}" if args.plot else "--plot FILE draws them"
    return _outcome(args, model.origin, {**result, "plot": args.plot}, f"{agreement_table(result)}; {ending}")


def _outcome(args: argparse.Namespace, origin: Mapping[str, Any], result: Mapping[str, Any], text: str) -> Outcome:
    seen = [name for name in result["by_subject"] if name in origin.get("training_subjects", ())]
    if seen:
        text += (
            f"\nThe model was trained on subjects named {', '.join(seen)}; on them it does better than on new people."
        )
    return Outcome({**result, "without": args.without or (), "trained_on": seen}, text)


def _ranker(args: argparse.Namespace) -> Outcome:
    from exo_training.effort.pairs import pair_scores, pair_summary
    from exo_training.effort.parameter_sets import read_pairs

    if args.subjects or args.without:
        raise InputError(
            f"{args.model} is a ranker, a model that is always scored on every pair of parameter sets in the data; "
            "leave out --subjects and --without"
        )
    model = load_ranker(args.model)
    pairs = read_pairs(args.data, model.inputs)
    scores = {RANKER: pair_scores(pairs.log_odds(model), pairs.groups)}
    seen = all(model.origin.get(key) == value for key, value in pairs.origin.items())
    text = f"{len(pairs)} pairs: {pair_summary(scores)}"
    text += "\nThe model was trained on data of this name and size, so expect a lower score on new data." * seen
    return Outcome({"pairs": len(pairs), "scores": scores, "trained_on": [pairs.origin["data"]] * seen}, text)


_BY_TYPE = {MOMENTS: _moments, FEATURES: _features, GAIT: _gait, METABOLIC: _metabolic, RANKER: _ranker}


def run(args: argparse.Namespace) -> Outcome:
    kind = model_type(args.model, _BY_TYPE)
    if args.plot and kind != METABOLIC:
        raise InputError(f"{args.model} is a {kind} model, and only a metabolic one has a plot; leave out --plot")
    return _BY_TYPE[kind](args)
