"""A motor that pulls on its joint through a drum and a cable. Angles and torques are all as seen at the joint."""

import math
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import setting

_TAUT_NM = 2.0  # from this pull on, no slack is left
_NEAR_TAUT_NM = (1.0, 8.0)  # above the sensor's noise, and so light that the stiffness hardly matters
_TAUT_RATE = 0.2  # per tick


@dataclass(frozen=True, kw_only=True)
class Cable:
    pulls: Literal["negative", "positive"]  # the sign of its torque: an ankle's plantarflexion is negative
    stiffness_nm_rad: float = setting(400.0, low=20, high=10_000)  # roughly, with the frame and the soft tissue
    slack_rad: float = setting(0.06, low=0, high=0.5)
    follow_nm_rad: float = setting(100.0, low=0, high=2000)
    damping_nm_s_rad: float = setting(6.0, low=0, high=100)
    drum_nm: float = setting(15.0, low=0, high=100)  # the most that is spent on moving the drum

    @property
    def sign(self) -> float:
        return 1.0 if self.pulls == "positive" else -1.0


def encoder_signals(joint: str) -> tuple[str, str]:
    """The joint's own angle and velocity. Its motor knows only the drum's."""
    return f"{joint}_encoder_rad", f"{joint}_encoder_rad_s"


class Drum:
    """Makes the drum move with the joint, and stay a little slack while no torque is wanted.

    Without this the leg would drag the rotor round in every swing. It needs the joint's own encoder.
    """

    def __init__(self, name: str, cable: Cable, samples: Samples) -> None:
        self._cable, self._sign, self._values = cable, cable.sign, samples.values
        self._angle, self._velocity = map(samples.slot, encoder_signals(name))
        self._drum = samples.slot(f"{name}_angle_rad")  # its velocity is next
        self._measured = samples.slots.get(f"{name}_torque_nm")
        self._taut_rad = math.nan  # how far the drum is wound in, past the joint, when the cable just pulls

    def reset(self) -> None:
        self._taut_rad = math.nan

    def torque_nm(self, joint_nm: float) -> float:
        """What to add to the motor's torque. Call once a tick."""
        values, cable, sign = self._values, self._cable, self._sign
        wound_rad = sign * (values[self._drum] - values[self._angle])
        winding_rad_s = sign * (values[self._drum + 1] - values[self._velocity])
        if not math.isfinite(wound_rad + winding_rad_s):
            return 0.0
        if math.isnan(self._taut_rad):
            self._taut_rad = wound_rad  # a motor that was off holds no tension, so this errs on the slack side
        if self._measured is not None and _NEAR_TAUT_NM[0] < (pull_nm := sign * values[self._measured]):
            found_rad = wound_rad - pull_nm / cable.stiffness_nm_rad
            if pull_nm < _NEAR_TAUT_NM[1] or not joint_nm:
                self._taut_rad += _TAUT_RATE * (found_rad - self._taut_rad)
        idle = max(1 - sign * joint_nm / _TAUT_NM, 0.0)
        slack_rad = self._taut_rad - wound_rad
        off_rad = max(slack_rad, idle * slack_rad) - idle * cable.slack_rad
        wind_nm = cable.follow_nm_rad * off_rad - cable.damping_nm_s_rad * winding_rad_s
        return sign * min(max(wind_nm, -cable.drum_nm), cable.drum_nm)
