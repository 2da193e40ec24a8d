"""Serve a bundle's network over TCP, for `exoloop run --server`. It uses TensorRT or CUDA where it can."""

import argparse

from exo_runtime.command import Outcome
from exo_runtime.engines import server
from exo_runtime.errors import InputError

add_arguments = server.add_arguments


def run(args: argparse.Namespace) -> Outcome:
    try:
        server.serve(args)
    except server.SetupError as error:
        raise InputError(str(error)) from None
    return Outcome({}, "stopped")
