"""What the guard knows of each foot. It reads the sensors itself, since it cannot rely on a controller's estimates."""

import math
from typing import NamedTuple

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.gait.contact import ForceContact
from exo_runtime.gait.walker import EVENT_SIGNALS, USUAL_MASS_KG

_BORNE, _THRUST = 0.7, 1.2  # body weights on both feet together: enough to stand on, and more than standing takes
_ALIKE, _IDLE_S = 0.25, 0.08  # in walking, the two loads are never this alike for this long
_LEAPING, _LEAP_S = 1.4, 0.6  # a load of this many body weights can be followed by a flight, for this long


class Wearing(NamedTuple):
    """How a device is worn, as far as its sensors do not tell."""

    mass_kg: float | None = None
    heel_switches: bool = False  # its foot switches are under the heel alone, and so open in mid-stance
    stands: bool = True  # False for a wearer who is meant to sit or to hang in a harness


def foot_signal(side: str, samples: Samples, wearing: Wearing) -> str:
    """The signal that shows whether the whole foot is down, if there is one."""
    kinds = ["insole"] if wearing.heel_switches else ["insole", "switch"]
    names = [f"{side}_{EVENT_SIGNALS[kind]}" for kind in kinds]
    return next((name for name in names if name in samples.slots), "")


class Foot:
    def __init__(self, side: str, samples: Samples, wearing: Wearing) -> None:
        self.side, self.signal = side, foot_signal(side, samples, wearing)
        self.weighs = self.signal.endswith(EVENT_SIGNALS["insole"])  # if not, a closed switch reads one body weight
        self.weight_n = (wearing.mass_kg or USUAL_MASS_KG) * GRAVITY_M_S2
        self.feed = samples.feed_of(self.signal)
        self._contact = ForceContact(self.weight_n if self.weighs else 1.0)
        self._values, self._slot, self._lost = samples.values, samples.slots.get(self.signal, 0), samples.lost
        self._leapt_s = -math.inf
        self.sensed = False
        self.load = 0.0  # as a fraction of body weight, over what the sensor reads in the air
        self.down = self.may_fly = False
        self.down_s = -math.inf  # when it was last on the ground

    def step(self, now_s: float) -> None:
        self.sensed = self.feed is not None and self.feed not in self._lost
        if not self.sensed:
            self.load = 0.0
            self.down = False
            return
        self._contact.step(self._values[self._slot], now_s)
        self.load = self._contact.load
        self.down = self._contact.stance
        if self.down:
            self.down_s = now_s
        if self.load > _LEAPING:
            self._leapt_s = now_s
        self.may_fly = not self.weighs or now_s - self._leapt_s < _LEAP_S


class Feet:
    def __init__(self, samples: Samples, wearing: Wearing) -> None:
        self.left, self.right = (Foot(side, samples, wearing) for side in SIDES)
        self._stands = wearing.stands
        self._active_s = 0.0  # when their loads last showed a step or a leap
        self.bear_body = self.may_fly = False
        self.idle = False  # the wearer takes no step, and may be standing, sitting or climbing out
        self.aloft_s = 0.0  # for how long neither has been down, as far as that is known

    def step(self, now_s: float) -> None:
        left, right = self.left, self.right
        left.step(now_s)
        right.step(now_s)
        total = left.load + right.load
        self.bear_body = total > _BORNE
        self.may_fly = left.may_fly or right.may_fly
        known = self._stands and left.sensed and right.sensed
        if not (known and total < _THRUST and abs(left.load - right.load) < _ALIKE) or self.may_fly:
            self._active_s = now_s
        self.idle = now_s - self._active_s > _IDLE_S
        self.aloft_s = now_s - max(left.down_s, right.down_s) if known else 0.0
