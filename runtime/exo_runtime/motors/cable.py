"""A motor that pulls on its joint through a drum and a cable. Angles and torques are all as seen at the joint."""

import math
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import setting

_TAUT_NM = 2.0  # from this pull on, no slack is left
_NEAR_TAUT_NM = (1.0, 8.0)  # above the sensor's noise, and so light that the stiffness hardly matters
_SHORTEST_STEP_S = 0.004  # a tick that follows a late one must not magnify the encoder's noise
_LONGEST_STEP_S = 0.008  # with more delay than this, the same gains would make the drum oscillate
_REEL_RAD_S = 3.5  # the fastest that a loose cable is reeled in, which damping sees to
_PARK_RAD_S, _PAYING_S = 6.0, 0.13  # how fast it is paid out at a stop, and how long; the time left is for braking
_STRIDE_S = 2.0  # a slow one
_WITHHELD_SLACK_RAD = 0.4  # enough for any stride, whatever the encoder says
_TAUT_RATE = 0.2  # per tick


@dataclass(frozen=True, kw_only=True)
class Cable:
    """A cable drive whose drum follows the joint. It needs a joint encoder. All values are referred to the joint."""

    pulls: Literal["negative", "positive"]  # the sign of its torque: an ankle's plantarflexion is negative
    stiffness_nm_rad: float = setting(400.0, low=20, high=10_000)  # approximate, with frame and soft tissue
    slack_rad: float = setting(0.06, low=0, high=0.5)  # the slack that is kept while no torque is wanted
    follow_nm_rad: float = setting(50.0, low=0, high=2000)  # the stiffness with which the drum follows the joint
    damping_nm_s_rad: float = setting(3.5, low=0, high=100)  # the damping between the drum and the joint
    inertia_kg_m2: float = setting(0.0, low=0, high=2)  # the rotor's inertia, times gearing squared
    drum_nm: float = setting(20.0, low=0, high=100)  # the most torque that is used to move the drum
    reel_nm: float = setting(5.0, low=0, high=100)  # the most torque for taking up slack while no torque is wanted

    @property
    def sign(self) -> float:
        return 1.0 if self.pulls == "positive" else -1.0


def encoder_signals(joint: str) -> tuple[str, str]:
    """The joint's own angle and velocity. Its motor knows only the drum's."""
    return f"{joint}_encoder_rad", f"{joint}_encoder_rad_s"


class Drum:
    """Makes the drum move with the joint, and stay a little slack while no torque is wanted.

    Without this the leg would drag the rotor round in every swing. It needs the joint's own encoder.
    While its leg's torque is withheld, it only keeps the cable well slack.
    """

    def __init__(self, name: str, cable: Cable, samples: Samples) -> None:
        self._cable, self._sign, self._values = cable, cable.sign, samples.values
        self._angle, self._velocity = map(samples.slot, encoder_signals(name))
        self._drum = samples.slot(f"{name}_angle_rad")  # its velocity is next
        self._measured = samples.slots.get(f"{name}_torque_nm")
        self._scale = samples.slots.get(f"{name.partition('_')[0]}_trust_share")
        self._time, self._last_s, self._last_rad_s = samples.slot("time_s"), -math.inf, 0.0
        # The joint's angle, times `sign`, where it drew out the most cable: in this span of time, and in the last.
        self._longest_rad, self._span = [math.inf, math.inf], 0.0
        self._parked_s = 0.0
        self._taut_rad = math.nan  # how far the drum is wound in, past the joint, when the cable just pulls

    def rest(self) -> None:
        """Call on each tick with the motor off. Walking then spins the drum loose, but cannot shorten the cable."""
        self._last_s = -math.inf
        if math.isnan(self._taut_rad):
            self._taut_rad = self._sign * (self._values[self._drum] - self._values[self._angle])

    def torque_nm(self, joint_nm: float) -> float:
        """What to add to the motor's torque. Call once a tick."""
        values, cable, sign = self._values, self._cable, self._sign
        wound_rad = sign * (values[self._drum] - values[self._angle])
        winding_rad_s = sign * (values[self._drum + 1] - values[self._velocity])
        if not math.isfinite(wound_rad + winding_rad_s):
            return 0.0
        if math.isnan(self._taut_rad):
            self._taut_rad = wound_rad  # a motor that was off holds no tension, so this errs on the slack side
        self._find_longest()
        self._parked_s = 0.0
        if self._scale is not None and not (values[self._scale] or joint_nm):  # the encoder itself may be faulty
            return self._pay_out_nm(self._taut_rad - _WITHHELD_SLACK_RAD)
        self._find_taut(wound_rad, joint_nm)
        step_s, change_rad_s = values[self._time] - self._last_s, values[self._velocity] - self._last_rad_s
        self._last_s, self._last_rad_s = values[self._time], values[self._velocity]

        idle, slack_rad = max(1 - sign * joint_nm / _TAUT_NM, 0.0), self._taut_rad - wound_rad
        wind_nm = cable.follow_nm_rad * (max(slack_rad, idle * slack_rad) - idle * cable.slack_rad)
        wind_nm = min(wind_nm, max(cable.reel_nm, _REEL_RAD_S * cable.damping_nm_s_rad))
        wind_nm -= cable.damping_nm_s_rad * winding_rad_s
        wind_nm += cable.inertia_kg_m2 * sign * change_rad_s / max(step_s, _SHORTEST_STEP_S)
        most_nm = cable.drum_nm + idle * (cable.reel_nm - cable.drum_nm)
        return sign * min(max(wind_nm, -cable.drum_nm), most_nm) * _LONGEST_STEP_S / max(step_s, _LONGEST_STEP_S)

    def park_nm(self) -> float:
        """What brings the drum to rest with enough cable out for a whole stride. It never winds in.

        A drum that is simply let go is flung by the cable's tension, or by the next step, and spins on for turns.
        """
        self._parked_s += min(self._values[self._time] - self._last_s, _PAYING_S)
        enough_rad = self._taut_rad + min(self._longest_rad) - self._cable.slack_rad
        return self._pay_out_nm(enough_rad, paying=self._parked_s < _PAYING_S)

    def _pay_out_nm(self, most_wound_rad: float, paying: bool = True) -> float:
        values, cable, sign = self._values, self._cable, self._sign
        step_s, self._last_s = values[self._time] - self._last_s, values[self._time]
        self._last_rad_s, excess_rad = values[self._velocity], sign * values[self._drum] - most_wound_rad
        if not math.isfinite(excess_rad + values[self._drum + 1]):
            return 0.0
        pay_nm = 0.0
        if paying:
            pay_nm = min(2 * cable.follow_nm_rad * max(excess_rad, 0.0), _PARK_RAD_S * cable.damping_nm_s_rad)
        wind_nm = -pay_nm - cable.damping_nm_s_rad * sign * values[self._drum + 1]
        return sign * min(max(wind_nm, -cable.drum_nm), cable.drum_nm) * _LONGEST_STEP_S / max(step_s, _LONGEST_STEP_S)

    def _find_longest(self) -> None:
        if (span := self._values[self._time] // _STRIDE_S) != self._span:
            self._longest_rad, self._span = [math.inf, self._longest_rad[0]], span
        self._longest_rad[0] = min(self._longest_rad[0], self._sign * self._values[self._angle])

    def _find_taut(self, wound_rad: float, joint_nm: float) -> None:
        pull_nm = 0.0 if self._measured is None else self._sign * self._values[self._measured]
        if pull_nm > _NEAR_TAUT_NM[0] and (pull_nm < _NEAR_TAUT_NM[1] or not joint_nm):
            self._taut_rad += _TAUT_RATE * (wound_rad - pull_nm / self._cable.stiffness_nm_rad - self._taut_rad)
