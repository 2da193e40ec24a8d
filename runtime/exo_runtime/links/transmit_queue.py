"""Keeps room in a bus's transmit queue for the frames that release its motors.

Frames that nobody acknowledges stay queued, even after the program has ended, and go out when the motors' power
returns. If torques filled the queue, the last frame that a motor received would be an old torque.
"""

from collections.abc import Sequence

from exo_runtime.contracts.wiring import Frame, Release

QUEUE_FRAMES = 10  # Linux's default; adapters hold more
_SLOW_S = 0.003  # a frame that the kernel has kept this long is not merely waiting its turn
_STUCK_S = 0.05
_QUIET_S = 0.03  # longer than between two status frames at the 50 Hz with which AK motors are sold
_RETRY_S = 0.05  # a motor that only answers must be asked now and then


class TransmitQueue:
    def __init__(self, releases: Sequence[Release]) -> None:
        self._releasing = {frame for release in releases for frame in release.frames}
        self._room = min(QUEUE_FRAMES - 2 * len(releases), QUEUE_FRAMES // 2)  # the rest: more rounds, and releases
        self._retry_s = _RETRY_S * len(releases)
        self._must_guess = any(release.always_on for release in releases)
        self._frames, self._empty_s, self._sent_s = 0, 0.0, 0.0
        self._holding = self._withheld = False

    def look(self, queued: bool | None, received: bool, now_s: float) -> bool:
        """Call once a tick. Returns False if commands have been held back for too long.

        `queued` is whether the link has frames yet to send. Where it cannot tell, any frame `received` shows that the
        bus has a node that acknowledges.
        """
        if not (self._must_guess and not received if queued is None else queued):
            self._frames, self._empty_s, self._withheld = 0, now_s, False
        waited_s = now_s - self._empty_s
        backed_up = waited_s > _SLOW_S if queued else waited_s > _QUIET_S and now_s - self._sent_s < self._retry_s
        self._holding = backed_up and self._frames > self._room
        if not self._holding:
            self._sent_s = now_s
        return not (queued and self._withheld and waited_s > _STUCK_S)

    def admits_torques(self, count: int) -> bool:
        """False if each frame must be asked for."""
        self._frames += 0 if self._holding else count
        return not self._holding

    def admits(self, frame: Frame) -> bool:
        if self._holding and frame not in self._releasing:
            self._withheld = True
            return False
        self._frames += 1
        return True
