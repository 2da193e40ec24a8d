"""Releases motors from outside the loop. It sends no frame but those that release.

A write proves nothing, since adapters drop frames in silence. A release counts only when the motor answers it.
"""

import contextlib
import functools
import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from exo_runtime.contracts.wiring import Frame
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import BaseLink, ErrorFrameError, LinkError, open_can
from exo_runtime.motors.settings import Motor

_NO_LINK_S = 5.0  # a USB adapter needs some seconds to come back
_NO_ANSWER_S = 2.0
_ANSWERING_S = 0.08  # outlasts old answers in a buffer, and any frame of a dead process that was still on its way
_ROUND_S = 0.005


def release_motors(buses: Mapping[str, Bus], motors: Mapping[str, Motor]) -> list[str]:
    """`motors` are by joint. Returns the joints whose motors did not confirm it."""
    releases = {name: MotorRelease(motor) for name, motor in motors.items()}

    def release(name: str) -> None:
        connect = functools.partial(open_can, buses[name], exclusive=False)
        for wait_s in release_bus(connect, [each for each in releases.values() if each.bus == name], time.monotonic):
            time.sleep(wait_s)

    names = {motor.bus for motor in motors.values()}
    with ThreadPoolExecutor(len(names)) as pool:  # a dead bus must not hold up the others
        list(pool.map(release, names))
    return [name for name, release in releases.items() if not release.confirmed]


def cut_the_power(joints: list[str]) -> str:
    return f"{', '.join(joints)} did not confirm torque off and may hold torque: CUT THE POWER"


class MotorRelease:
    def __init__(self, motor: Motor) -> None:
        self._protocol = motor.make(motor, 0.0)
        self.bus, self.frames = motor.bus, self._protocol.release
        self._first_s: float | None = None
        self.confirmed = False

    def hear(self, frame: Frame, now_s: float) -> None:
        can_id, extended, payload = frame
        with contextlib.suppress(Exception):  # a lab's own decoder may raise anything
            if self._protocol.hears(can_id, extended) and (reading := self._protocol.read(can_id, payload)):
                self._first_s = (self._first_s or now_s) if reading.released else None
                self.confirmed = now_s - (self._first_s or now_s) >= _ANSWERING_S


def release_bus(
    connect: Callable[[], BaseLink], releases: list[MotorRelease], clock: Callable[[], float]
) -> Iterator[float]:
    """Release one bus's motors. It yields the seconds that its caller must let pass."""
    deadline_s = clock() + _NO_LINK_S
    while clock() < deadline_s:
        with contextlib.suppress(LinkError), contextlib.closing(connect()) as link:
            yield from _release_on(link, releases, clock, min(clock() + _NO_ANSWER_S, deadline_s + 2 * _ANSWERING_S))
            return
        yield _ROUND_S


def _release_on(
    link: BaseLink, releases: list[MotorRelease], clock: Callable[[], float], deadline_s: float
) -> Iterator[float]:
    for count in itertools.count():
        for release in releases:
            link.send(release.frames[count % len(release.frames)])
            yield _ROUND_S / len(releases)
        with contextlib.suppress(ErrorFrameError):  # the bus may yet recover
            for frame, release in itertools.product(link.receive(), releases):
                release.hear(frame, clock())
        if all(release.confirmed for release in releases) or clock() > deadline_s:
            return
