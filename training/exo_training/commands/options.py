"""Option types that the training commands share."""

import argparse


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
