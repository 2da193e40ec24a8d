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
_OLDEST_S = 0.022  # just over the period of a slow encoder
_LOOSE_RAD = 0.5  # with this much slack, nothing resists a pull but the rotor
_REEL_RAD_S = 3.5  # the fastest that a loose cable is reeled in, which damping sees to
_IDLE_FRACTION, _EAGER_NM = 0.25, 5.0  # of that speed with no pull, and the pull from which it has it all
_CHASE_RAD_S_NM = 0.15  # under a pull, the drum may wind in this much faster for each Nm
_MOST_CHASE_RAD_S = 5.5  # after a faster joint, as in a hurried step, it would pass its speed limit and be let go
_PARK_RAD_S = 6.0  # how fast it is paid out at a stop
_SLOWING_RAD_S2 = 50.0  # about what braking can do in swing, where the guard allows it little torque
BRAKE_S, _BRAKING = 0.04, 2.0  # it is then braked for this long, with this many times its usual damping
_STRIDE_S = 2.0  # a slow one
_WITHHELD_SLACK_RAD = 0.4  # enough for any stride, whatever the encoder says
_TAUT_RATE = 0.2  # per tick


@dataclass(frozen=True, kw_only=True)
class Cable:
    """A cable on a motor's spool (drum) that follows the joint's encoder, which it needs. Values apply at the joint."""

    pulls: Literal["negative", "positive"]  # the sign of its torque: an ankle's plantarflexion is negative
    # the approximate stiffness of the cable, together with the exoskeleton's structure and the wearer's soft tissue
    stiffness_nm_rad: float = setting(400.0, low=20, high=10_000)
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
    Each tick calls one of its methods. They propose a torque to add to the joint's, and the guard limits the sum.
    """

    def __init__(self, name: str, cable: Cable, samples: Samples) -> None:
        self._cable, self._sign, self._values = cable, cable.sign, samples.values
        self._angle, self._velocity = map(samples.slot, encoder_signals(name))
        self._drum, self._drum_velocity = samples.slot(f"{name}_angle_rad"), samples.slot(f"{name}_velocity_rad_s")
        self._encoder = samples.feed_of(encoder_signals(name)[0])
        self._drum_heard = samples.slot(f"{name}_heard_s")
        self._measured = samples.slots.get(f"{name}_torque_nm")
        self._time, self._last_s, self._last_rad_s = samples.slot("time_s"), -math.inf, 0.0
        # The joint's angle, times `sign`, where it drew out the most cable: in this span of time, and in the last.
        self._longest_rad, self._span = [math.inf, math.inf], 0.0
        self._taut_rad = math.nan  # how far the drum is wound in, past the joint, when the cable just pulls

    @property
    def knows_joint(self) -> bool:
        """Whether the joint's latest angle is fresh enough to follow."""
        return self._encoder is None or self._encoder.overdue_s(self._values[self._time]) <= _OLDEST_S

    @property
    def knows_drum(self) -> bool:
        return self._values[self._time] - self._values[self._drum_heard] <= _OLDEST_S

    def rest(self) -> None:
        """With the motor off, walking spins the drum loose, but cannot shorten the cable."""
        self._last_s = -math.inf
        if math.isnan(self._taut_rad):
            self._taut_rad = self._sign * (self._values[self._drum] - self._values[self._angle])

    def follow_nm(self, joint_nm: float, withheld: bool) -> float:
        """While its leg's torque is `withheld`, the encoder may be what is faulty, so it only keeps the cable slack."""
        values, cable, sign = self._values, self._cable, self._sign
        wound_rad = sign * (values[self._drum] - values[self._angle])
        winding_rad_s = sign * (values[self._drum_velocity] - values[self._velocity])
        if not math.isfinite(wound_rad + winding_rad_s):
            return 0.0
        if math.isnan(self._taut_rad):
            self._taut_rad = wound_rad  # a motor that was off holds no tension, so this errs on the slack side
        self._find_longest()
        if withheld and not joint_nm:
            return self._pay_out_nm(self._taut_rad - _WITHHELD_SLACK_RAD, _PARK_RAD_S * cable.damping_nm_s_rad)
        self._find_taut(wound_rad, joint_nm)
        step_s, change_rad_s = values[self._time] - self._last_s, values[self._velocity] - self._last_rad_s
        self._last_s, self._last_rad_s = values[self._time], values[self._velocity]

        idle, slack_rad = max(1 - sign * joint_nm / _TAUT_NM, 0.0), self._taut_rad - wound_rad
        wind_nm = cable.follow_nm_rad * (max(slack_rad, idle * slack_rad) - idle * cable.slack_rad)
        wind_nm = min(wind_nm, self._most_reeling_nm(sign * joint_nm))
        wind_nm -= cable.damping_nm_s_rad * winding_rad_s
        wind_nm += cable.inertia_kg_m2 * sign * change_rad_s / max(step_s, _SHORTEST_STEP_S)
        most_nm = cable.drum_nm + idle * (cable.reel_nm - cable.drum_nm)
        wind_nm = min(max(wind_nm, -cable.drum_nm), most_nm, self._most_chasing_nm(sign * joint_nm, slack_rad))
        return sign * wind_nm * _LONGEST_STEP_S / max(step_s, _LONGEST_STEP_S)

    def park_nm(self, joint_nm: float, left_s: float) -> float:
        """What brings the drum to rest within `left_s`, with enough cable out for a whole stride.

        A drum that is simply let go is flung by the cable's tension, or by the next step, and spins on for turns.
        """
        cable = self._cable
        enough_rad = self._taut_rad + min(self._longest_rad) - cable.slack_rad
        if left_s <= BRAKE_S:
            return self._pay_out_nm(enough_rad, 0.0, _BRAKING)
        most_rad_s = min(_PARK_RAD_S, _SLOWING_RAD_S2 * left_s)
        most_nm = most_rad_s * cable.damping_nm_s_rad - 2 * abs(joint_nm)  # so that it does not undo a gentle fade
        return self._pay_out_nm(enough_rad, max(most_nm, 0.0))

    def _most_reeling_nm(self, pull_nm: float) -> float:
        """A firm pull takes up slack by itself. Adding to it would let a wrong torque sensor raise it."""
        return max(max(self._cable.reel_nm, _REEL_RAD_S * self._cable.damping_nm_s_rad) - pull_nm / 2, 0.0)

    def _most_chasing_nm(self, pull_nm: float, slack_rad: float) -> float:
        """A drum that winds in fast cannot stop in time. It tugs the foot when the cable comes taut."""
        cable = self._cable
        taut = min(max(1 - slack_rad / _LOOSE_RAD, 0.0), 1.0)
        eager = min(max(pull_nm / _EAGER_NM, _IDLE_FRACTION), 1.0)
        most_rad_s = eager * _REEL_RAD_S + _CHASE_RAD_S_NM * pull_nm * taut
        spare_rad_s = most_rad_s - self._sign * self._values[self._drum_velocity]
        if pull_nm > _EAGER_NM:  # the joint speeds up before the drum does
            spare_rad_s = min(spare_rad_s, _MOST_CHASE_RAD_S - self._sign * self._values[self._velocity])
        return max(_BRAKING * cable.damping_nm_s_rad * spare_rad_s - pull_nm * (1 - taut), -cable.drum_nm - pull_nm)

    def _pay_out_nm(self, most_wound_rad: float, most_nm: float, damping: float = 1.0) -> float:
        values, cable, sign = self._values, self._cable, self._sign
        step_s, self._last_s = values[self._time] - self._last_s, values[self._time]
        self._last_rad_s, excess_rad = values[self._velocity], sign * values[self._drum] - most_wound_rad
        if not math.isfinite(excess_rad + values[self._drum_velocity]):
            return 0.0
        pay_nm = min(2 * cable.follow_nm_rad * max(excess_rad, 0.0), most_nm)
        wind_nm = -pay_nm - damping * cable.damping_nm_s_rad * sign * values[self._drum_velocity]
        return sign * min(max(wind_nm, -cable.drum_nm), cable.drum_nm) * _LONGEST_STEP_S / max(step_s, _LONGEST_STEP_S)

    def _find_longest(self) -> None:
        if (span := self._values[self._time] // _STRIDE_S) != self._span:
            self._longest_rad, self._span = [math.inf, self._longest_rad[0]], span
        self._longest_rad[0] = min(self._longest_rad[0], self._sign * self._values[self._angle])

    def _find_taut(self, wound_rad: float, joint_nm: float) -> None:
        pull_nm = 0.0 if self._measured is None else self._sign * self._values[self._measured]
        if pull_nm > _NEAR_TAUT_NM[0] and (pull_nm < _NEAR_TAUT_NM[1] or not joint_nm):
            self._taut_rad += _TAUT_RATE * (wound_rad - pull_nm / self._cable.stiffness_nm_rad - self._taut_rad)


def has_encoder(name: str, samples: Samples) -> bool:
    return all(signal in samples.slots for signal in encoder_signals(name))
