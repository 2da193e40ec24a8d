"""The process beside the loop that ends a run when its programme is over, since a controller cannot send commands."""

import socket

from exo_rig.bench.player import OVER_SIGNAL
from exo_runtime.processes.helper import HelperPlan, LoopLink

PLAN = HelperPlan("the rig", __name__, {}, ("quit",))


def main(channel: socket.socket) -> None:
    link = LoopLink(channel)
    messages = link.join()
    slot, told = link.signals.index(OVER_SIGNAL), False
    for message in messages:
        if not (told or isinstance(message, dict)) and message[slot]:
            link.command({"do": "quit"})
            told = True
