"""The wearer listens to `calibrate`, and does as it asks. It learns of that through its sensors alone."""

import contextlib
import functools
import json
import os
import selectors
import socket
from collections.abc import Iterator

from exo_rig.virtual.recording import CHANNELS
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.wearer import Wearer, movement_for
from exo_runtime.device.device import Device
from exo_runtime.diagnosis.prompts import bus_names
from exo_runtime.errors import InputError
from exo_runtime.processes.sockets import PROMPTS, bound

_MOVEMENTS = {"stand": "still", "lift-left": "lift-left", "lift-right": "lift-right", "walk": "walk"}  # by prompt


class Follower:
    """`device` has the buses by which the virtual exoskeleton is reached, so that another's prompts are ignored."""

    def __init__(self, wearer: Wearer, device: Device, scene: Scene) -> None:
        self._wearer, self._buses = wearer, set(bus_names(device))
        # Made now, since that would stall the hardware later.
        self._movements = {do: movement_for(device, scene, name, wearer.mass_kg) for do, name in _MOVEMENTS.items()}
        self._unread: dict[socket.socket, bytes] = {}  # for each calibration that is connected
        self._followed: socket.socket | None = None

    def accept(self, listener: socket.socket, selector: selectors.BaseSelector) -> None:
        link, _ = listener.accept()
        self._unread[link] = b""
        selector.register(link, selectors.EVENT_READ, functools.partial(self._read, link, selector))

    def _read(self, link: socket.socket, selector: selectors.BaseSelector) -> None:
        chunk = link.recv(4096)
        *lines, self._unread[link] = (self._unread[link] + chunk).split(b"\n")
        for line in lines:
            with contextlib.suppress(ValueError, KeyError, TypeError):  # it is no prompt
                prompt = json.loads(line)
                if prompt["do"] in self._movements and self._buses & set(prompt["buses"]):
                    self._follow(prompt["do"], link)
        if not chunk:
            if link is self._followed:
                self._followed = None
                self._wearer.resume()
            selector.unregister(link)
            del self._unread[link]
            link.close()

    def _follow(self, do: str, link: socket.socket) -> None:
        # The first prompt comes before calibrate holds the bus, and must disturb nobody who does.
        first = do == "stand"
        if not (first and self._followed):
            self._wearer.detour(self._movements[do], at_once=not first)
            self._followed = link


@contextlib.contextmanager
def following(wearer: Wearer, device: Device, scene: Scene, selector: selectors.BaseSelector) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if set(wearer.names) & set(CHANNELS):  # a hand on a desk motor has no foot to lift
            follower = Follower(wearer, device, scene)
            try:
                listener = stack.enter_context(stack.enter_context(bound(os.getpid(), PROMPTS)))
                listener.listen()
                selector.register(listener, selectors.EVENT_READ, lambda: follower.accept(listener, selector))
            except (InputError, OSError) as error:
                wearer.notes.append(f"the virtual wearer cannot receive the prompts of `exoloop calibrate`: {error}")
        yield
