"""Option types that the training commands share."""

import argparse
from pathlib import Path

from exo_runtime.command import number
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_training.data.sources import LAYOUTS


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
