"""Train a causal network for each leg's gait phase and the ambulation mode. Run it again to resume."""

import argparse
from dataclasses import fields
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts.gait_model import PHASE_ZEROS, GaitModel
from exo_training.commands.options import add_names, add_network_options
from exo_training.gait.labels import PHASE_SOURCES
from exo_training.gait.scores import gait_table
from exo_training.gait.settings import LIMITS, GaitSettings
from exo_training.gait.train import train_gait
from exo_training.networks.recipe import PRECISIONS

_NUMBERS = {
    "tap_hz": "the approximate rate at which the convolutions sample their inputs",
    "crop": "taps per crop",
    "tempo_error": "spread of the speed at which a crop is played",
    "pauses": "fraction of crops that get a synthetic pause in walking",
}
_FOUND = {
    "contacts": "measured from the contacts",
    "pelvis_imu": "estimated from the jolt of the pelvis",
    "assumed": "assumed, since no sensor shows it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, defaults = parser.add_argument, GaitSettings()
    add("data", type=Path, metavar="DATA", help="a data set folder; a `mode` column gives the modes")
    add("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")
    add_names(parser, "--inputs", "NAME", "sensors or channels (default: all that every trial has)")
    add("--one-leg", action="store_true", help="find a leg's phase without the other leg's sensors")
    add("--phase-from", choices=PHASE_SOURCES, help="where the labels come from (default: the first that is there)")
    add("--phase-zero", choices=PHASE_ZEROS, help="the event at 0 of gait_phase_<s>, if the recordings do not show it")
    add("--precision", choices=PRECISIONS, help=f"(default: {defaults.precision})")
    add_network_options(parser, defaults, LIMITS, _NUMBERS)


def _counting(model: GaitModel) -> str:
    interface = model.interface
    if interface.phase_zero == "heel_strike":
        return "phase 0 is heel strike"
    places = zip(interface.heel_strike_phases, interface.modes or ["every mode"], strict=True)
    strikes = ", ".join(f"{phase:.2f} in {mode}" for phase, mode in places)
    return f"phase 0 is peak hip extension; heel strike, {_FOUND[model.origin['heel_strike_from']]}, is at {strikes}"


def run(args: argparse.Namespace) -> Outcome:
    given = {field.name: getattr(args, field.name, None) for field in fields(GaitSettings)}
    model = train_gait(args.data, args.out, GaitSettings(**{k: v for k, v in given.items() if v is not None}))
    origin, interface = model.origin, model.interface
    whom = ", ".join(origin["validation_subjects"])
    seen = whom in origin["training_subjects"]
    judged = f"the last fifth of each trial of {whom}" if seen else f"{whom}, whom it was not trained on"
    lines = [
        gait_table(origin["validation"]),
        f"wrote {args.out}; the scores are for {judged}",
        f"inputs, of {'both legs' if interface.both_legs else 'one leg'}: {', '.join(interface.inputs)}",
        f"modes: {', '.join(interface.modes) or 'none, since no trial has a `mode` column'}",
        _counting(model),
    ]
    return Outcome({"model": args.out, "scores": model.scores, **interface.to_json(), **origin}, "\n".join(lines))
