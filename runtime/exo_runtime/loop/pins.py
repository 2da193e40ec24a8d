"""The stop button, and the heartbeat for a relay in the motors' power."""

import contextlib
from collections.abc import Callable


class SafetyPins:
    def __init__(self, is_open: Callable[[], bool] | None, drive: Callable[[bool], object] | None) -> None:
        """`is_open` reads the button's pin, and `drive` sets the heartbeat's. Each is None if the device has none."""
        self._is_open, self._drive = is_open, drive
        self.has_button, self.has_relay = bool(self._is_open), bool(self._drive)
        self.power_cut = False  # the heartbeat is withheld
        self._high = False

    def pressed(self) -> bool:
        """A cut wire, or a pin that cannot be read, is the same as a press."""
        try:
            return bool(self._is_open and self._is_open())
        except OSError:
            return True

    def beat(self) -> None:
        """Only a tick may call it, so that the edges end when the loop does. A failure drops the relay by itself."""
        if self._drive and (self._high or not self.power_cut):
            self._high = not self._high
            with contextlib.suppress(OSError):
                self._drive(self._high)
