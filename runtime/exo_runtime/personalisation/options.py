"""The options of `exoloop run` for personalisation."""

import argparse

from exo_runtime.contracts.bundle import Bundle
from exo_runtime.loop.run import RunOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def extend(options: RunOptions, args: argparse.Namespace, bundle: Bundle) -> RunOptions:
    return options
