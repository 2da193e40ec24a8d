"""Whether a person can still stop the torque. It reads no clock and does no I/O."""

import math

from exo_runtime.safety.limits import GuardLimits

# What the live view keeps saying while it works, while a page is open, and while the hold-to-run button is down.
SERVING, WATCHING, HOLDING = SIGNS = ("serving", "watching", "holding")


class Presence:
    def __init__(self, limits: GuardLimits) -> None:
        self._limits = limits
        self._received_s = dict.fromkeys(SIGNS, -math.inf)
        self._needed = SERVING
        self._had_a_way = False

    def hear(self, sign: str, now_s: float) -> None:
        self._received_s[sign] = now_s
        self._had_a_way = True

    def armed(self, needs: object, now_s: float) -> None:
        """`needs` is the sign that whoever armed has promised to keep giving, if any."""
        self._needed = str(needs) if needs in SIGNS else SERVING
        if needs in SIGNS:
            self.hear(self._needed, now_s)

    def lose_live_view(self) -> None:
        self._received_s = dict.fromkeys(SIGNS, -math.inf)
        self._had_a_way = True

    def lost(self, now_s: float, other_way: bool) -> str:
        """Why the torque must end, or nothing. `other_way` is a keyboard or a stop button."""
        silent_s = now_s - self._received_s[self._needed]
        if self._needed == HOLDING:
            return "" if silent_s <= self._limits.hold_s else "no message has come from the hold-to-run button"
        if other_way or not self._had_a_way or silent_s <= self._limits.operator_silence_s:
            return ""
        what = (
            "contact is lost with the browser that armed the device"
            if self._needed == WATCHING
            else "the live view has stopped"
        )
        return f"{what}, and there is no terminal or stop button"
