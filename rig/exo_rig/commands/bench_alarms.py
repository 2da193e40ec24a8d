"""Count the plausibility checks' false alarms on recordings of working sensors, and how much torque they withhold."""

import argparse
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_rig.benchmarks.alarms import Played, play
from exo_rig.synthetic import write_data_set
from exo_runtime.command import Outcome, progress
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface, load_model
from exo_runtime.errors import InputError
from exo_runtime.plausibility.out_of_distribution import range_familiarity
from exo_training.data import read_data_set

_LEAST_KEPT = 0.95
_ALARMS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, nargs="*", metavar="DATA", help="a data set (default: three synthetic people)"
    )
    parser.add_argument("--subjects", metavar="A,B", help="use only these subjects")
    parser.add_argument("--side", choices=signals.SIDES, help="use only this leg's sensors")
    parser.add_argument("--model", type=Path, metavar="MODEL", help="add its out-of-distribution check")
    parser.add_argument(
        "--movement",
        choices=("any", "steps", "level_steps"),
        default="any",
        help="the activities that the controller supports: `spline` needs steps; `ankle` and `knee`, level ones",
    )


def _interface(folder: Path) -> ModelInterface:
    model = load_model(folder)
    ranges = range_familiarity(model.network.center, model.network.scale)
    return replace(model.interface, familiarity=model.interface.familiarity or ranges)


def _score(folder: Path, args: argparse.Namespace) -> dict[str, Any]:
    data, total, alarmed = read_data_set(folder), Played(), 0
    entries = data.trials_of(args.subjects.split(",")) if args.subjects else data.trials
    model = _interface(args.model) if args.model else None
    progress(f"playing {len(entries)} trials of {data.name}")
    for entry in entries:
        trial = entry.read()
        sides = [args.side] if args.side else trial.sides(signals.CHANNELS.values())
        played = play(trial, data.subjects[entry.subject].mass_kg, sides, args.movement, model)
        total.add(replace(played, alarms=[f"{entry.subject}/{entry.name} {alarm}" for alarm in played.alarms]))
        alarmed += bool(played.alarms)
    if not total.seconds:
        raise InputError(
            f"{folder} has no insoles, switches or shank gyros from which to detect steps, and --movement needs "
            "steps; leave out --movement"
        )
    return {
        "minutes": total.seconds / 60,
        "trials": len(entries),
        "trials_with_alarms": alarmed,
        "alarms_per_hour": len(total.alarms) * 3600 / total.seconds,
        "torque_kept": total.kept_s / total.wanted_s if total.wanted_s else math.nan,
        "alarms": total.alarms,
    }


def run(args: argparse.Namespace) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        if not (folders := args.data):
            write_data_set(synthetic := Path(scratch, "synthetic"), subjects=3, seconds=8)
            folders = [synthetic]
        scores = {folder.resolve().name: _score(folder, args) for folder in folders}
    lines = []
    for name, score in scores.items():
        alarms = f"{len(score['alarms'])} alarms ({score['alarms_per_hour']:.1f} an hour)"
        where = f"{score['trials_with_alarms']} of {score['trials']} trials and {score['minutes']:.1f} minutes"
        lines.append(f"{name}: {alarms} in {where}; {score['torque_kept']:.1%} of the torque was kept")
        lines += [f"  {alarm}" for alarm in score["alarms"][:_ALARMS_SHOWN]]
    passed = not any(score["alarms"] or score["torque_kept"] < _LEAST_KEPT for score in scores.values())
    return Outcome({"passed": passed, "data_sets": scores}, "\n".join(lines), passed)
