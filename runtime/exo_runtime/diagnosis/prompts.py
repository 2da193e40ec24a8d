"""What `calibrate` asks of the wearer, told also to any program of the same user that listens.

A listener is a Unix socket, PID.prompts, in the folder of `processes/sockets.py`. A calibration connects to each, sends
a line of JSON for each prompt, and hangs up when it ends. It reads nothing back, so no listener can alter its result.
"""

import contextlib
import json
import socket
from collections.abc import Callable, Iterator
from typing import NamedTuple

from exo_runtime.device.device import Device
from exo_runtime.errors import InputError
from exo_runtime.links.lock import identity
from exo_runtime.processes.sockets import PROMPTS, connect, listeners


class Prompt(NamedTuple):
    do: str  # "stand", "lift-left", "lift-right", "walk" or "done"
    words: str  # for a person


def bus_names(device: Device) -> list[str]:
    """By which a listener knows the device that is being calibrated."""
    return sorted(map(identity, device.buses.values()))


@contextlib.contextmanager
def prompting(device: Device, show: Callable[[str], None]) -> Iterator[Callable[[Prompt], None]]:
    """Yields what gives a prompt. It never waits for a listener, and does without those that it cannot reach."""
    links: list[socket.socket] = []
    buses = bus_names(device)

    def ask(prompt: Prompt) -> None:
        show(prompt.words)
        for link in links:
            with contextlib.suppress(OSError):
                link.sendall(json.dumps({**prompt._asdict(), "buses": buses}).encode() + b"\n")

    with contextlib.ExitStack() as stack:
        for pid in listeners(PROMPTS):
            with contextlib.suppress(OSError, InputError):
                links.append(stack.enter_context(connect(pid, PROMPTS, patience_s=0)))
        yield ask
