"""Train the causal network of Molinaro 2024 to estimate joint moments. Run it again to resume after an interruption."""

import argparse
from dataclasses import fields
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts.network import ACTIVATIONS
from exo_runtime.errors import InputError
from exo_training.commands.options import add_names, add_network_options
from exo_training.moments.ridge import KEY as RIDGE
from exo_training.moments.scores import score_table
from exo_training.moments.settings import LIMITS, OPTIMISERS, SHAPE, TrainingSettings, device_needs, names_device
from exo_training.moments.train import train_moments
from exo_training.networks.recipe import DROPOUT_TYPES, NORMS, PRECISIONS

_NUMBERS = {
    "crop": "labelled samples per crop",
    "l1_kernel": "penalty on the sum of the weights' magnitudes",
    "l2_kernel": "penalty on the sum of the weights' squares",
    "l2_bias": "penalty on the sum of the biases' squares",
    "sensor_dropout": "fraction of crops that lose a sensor",
}
_CHOICES = {
    "activation": ACTIVATIONS,
    "norm": NORMS,
    "dropout_type": DROPOUT_TYPES,
    "precision": PRECISIONS,
    "optimiser": OPTIMISERS,
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = TrainingSettings()
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="one or more data set folders")
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="each data set's fraction of the crops (default: equal)"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")
    parser.add_argument("--fine-tune", metavar="MODEL", help="start from this model, or from a published checkpoint")
    add_names(
        parser,
        "--inputs",
        "NAME",
        f"sensors or channels, or a device file or preset (default: {' '.join(defaults.inputs)})",
    )
    add_names(parser, "--outputs", "JOINT", "any of hip, knee and ankle (default: hip knee)")
    add_names(parser, "--label-delay-ms", "JOINT=MS", "estimate the moment this long ago; negative is ahead (hip=50)")
    for name, choices in _CHOICES.items():
        parser.add_argument(_flag(name), choices=choices, help=f"(default: {getattr(defaults, name)})")
    add_network_options(parser, defaults, LIMITS, _NUMBERS)


def _delay_ms(text: str) -> tuple[str, float]:
    joint, _, delay_ms = text.partition("=")
    try:
        return joint, float(delay_ms)
    except ValueError:
        raise InputError(f"--label-delay-ms {text!r} is not JOINT=MS; write, for example, hip=50") from None


def run(args: argparse.Namespace) -> Outcome:
    given = {field.name: getattr(args, field.name) for field in fields(TrainingSettings)}
    if args.fine_tune and (fixed := [name for name in SHAPE if given[name] is not None]):
        raise InputError(f"{_flag(fixed[0])} is decided by the model that --fine-tune starts from; leave it out")
    if devices := [name for name in args.inputs or () if names_device(name)]:
        if len(args.inputs) > 1:
            raise InputError(
                f"--inputs {devices[0]} stands for all of a device's sensors; give no other name with --inputs"
            )
        needs = device_needs(devices[0])
        given["inputs"], given["outputs"] = needs.inputs, args.outputs or needs.outputs
        given["rate_hz"] = args.rate_hz or min(needs.rate_hz, TrainingSettings.rate_hz)
    given["label_delay_ms"] = dict(map(_delay_ms, args.label_delay_ms or ()))
    settings = TrainingSettings(**{name: value for name, value in given.items() if value is not None})
    model = train_moments(args.data, args.out, settings)
    origin, tolerates = {key: value for key, value in model.origin.items() if key != RIDGE}, model.interface.tolerates
    rows = [("before fine-tuning", origin["scores_before"])] if args.fine_tune else []
    rows += [(f"without {loss}", scores) for loss, scores in origin["scores_without"].items()]
    rows += origin["scores_by_data_set"].items() if len(args.data) > 1 else ()
    whom = ", ".join(origin["validation_subjects"])
    judged = f"other trials of {whom}" if whom in origin["training_subjects"] else f"{whom}, whom it was not trained on"
    lines = [
        score_table([*rows, ("validation", dict(model.scores))]),
        f"wrote {args.out}; the scores are for {judged}",
        f"it can do without any one of: {', '.join(tolerates)}" if tolerates else "it needs every sensor",
    ]
    return Outcome({"model": args.out, "scores": model.scores, "tolerates": tolerates, **origin}, "\n".join(lines))
