"""Option types that the training commands share."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from exo_runtime.command import integer, number
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_training.data.sources import LAYOUTS

_NETWORK_NUMBERS = {
    "rate_hz": "the model's rate; trials at other rates are resampled",
    "blocks": "residual blocks; each doubles the dilation",
    "channels": "filters per layer",
    "kernel": "taps per filter",
    "dropout": "fraction of channels dropped from a crop",
    "steps": "optimiser steps",
    "batch": "crops (short stretches of a trial) per step",
    "learning_rate": "the peak of the learning-rate schedule",
    "weight_decay": "decoupled weight decay, as in AdamW",
    "patience": "validation checks without a new best before stopping",
    "mounting_error_deg": "spread of the random IMU rotations and encoder offsets",
    "gain_error": "spread of the random sensor gains",
    "seed": "decides the split, the first weights and the crops",
}


def add_names(parser: argparse.ArgumentParser, flag: str, metavar: str, summary: str, dest: str | None = None) -> None:
    """An option that takes names, between commas or spaces, and may be repeated. It is None if it is not given."""
    parser.add_argument(flag, nargs="+", action=_Names, metavar=metavar, help=summary, dest=dest)


class _Names(argparse.Action):
    def __call__(self, parser: object, namespace: argparse.Namespace, values: object, option: object = None) -> None:
        assert isinstance(values, list)
        names = [name.strip() for value in values for name in value.split(",") if name.strip()]
        if not names:
            raise argparse.ArgumentError(self, "expected at least one name")
        setattr(namespace, self.dest, (*(getattr(namespace, self.dest) or ()), *names))


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """DATA, and what `read_data_set` needs for a folder that does not describe itself."""
    parser.add_argument("data", type=Path, metavar="DATA", help="a folder of recordings")
    parser.add_argument(
        "--mapping", metavar="FILE", help=f"a mapping, or one of {', '.join(LAYOUTS)} (default: recognised)"
    )
    masses = parser.add_mutually_exclusive_group()
    masses.add_argument("--subjects", type=Path, metavar="CSV", help="body masses, in place of DATA/subjects.csv")
    masses.add_argument(
        "--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="the body mass of the only subject"
    )


def add_network_options(
    parser: argparse.ArgumentParser, defaults: object, limits: Mapping[str, tuple[float, float]], own: Mapping[str, str]
) -> None:
    """The options of every network's training, and the help of this one's `own` numbers."""
    add_names(parser, "--validation-subjects", "SUBJECT", "held out to validate (default: a tenth, at least one)")
    add_names(parser, "--exclude-subjects", "SUBJECT", "left out altogether", dest="excluded_subjects")
    for name, summary in {**_NETWORK_NUMBERS, **own}.items():
        default, (low, high) = getattr(defaults, name), limits[name]
        whole = name == "steps" or isinstance(default, int)
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=integer(int(low), int(high)) if whole else number(low, high),
            metavar="N",
            help=f"{summary} (default: {'chosen from the data' if default is None else default})",
        )
