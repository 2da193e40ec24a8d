"""Follows both legs from a device's samples, and logs what it finds."""

import math
from collections.abc import Collection, Sequence

from exo_runtime.contracts.rules import FIRST_RULES, RULES
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.gait.contact import Contact, ForceContact, GyroContact, SwitchContact
from exo_runtime.gait.leg import LATE_TOE_OFF, UNEVEN_AT_FIRST, Leg, land_in_turn
from exo_runtime.gait.settings import Gait

EVENT_SIGNALS = {
    "insole": "insole_force_y_n",
    "switch": "foot_switch",
    "heel": "heel_switch",
    "gyro": "shank_imu_gyro_z_rad_s",
}
_LOGGED = ("phase", "stance", "strides", "stride_s", "bout_strides", "share", "toe_off")
_USUAL_ON_BOTH = 0.12  # of a stride
USUAL_MASS_KG = 70.0  # only thresholds depend on it


class Walker:
    """The gait estimator for both legs: whether the wearer is walking, the speed, and each leg's torque scale."""

    modes: Sequence[str] = ()  # the ambulation modes that it tells apart
    mode = ""  # the present one

    def __init__(
        self,
        gait: Gait,
        samples: Samples,
        worn: Collection[str],
        mass_kg: float | None = None,
        *,
        strict: bool = False,
        rules: int = RULES,
    ) -> None:
        """Each side in `worn` must have a sensor. The other is followed too if it has one: it shows a stop sooner."""
        self.legs: dict[str, Leg] = {}
        self.speed_m_s = math.nan  # of the last step
        self._values, self._checks_first_strides = samples.values, rules > FIRST_RULES
        self._landed_s, self._on_both_s = -math.inf, [0.0, 0.0, 0.0]  # how long, in each of the last three steps
        self._places: list[tuple[Leg, int, slice]] = []
        for side in SIDES:
            names = _event_signals(gait.events, side, rules)
            kind, name = next(((kind, name) for kind, name in names if name in samples.slots), ("", ""))
            contact = _contact(kind, mass_kg or USUAL_MASS_KG, rules) if kind else None
            if leg := self._leg(side, contact, gait, strict, rules):
                self.legs[side], start = leg, samples.add(*(f"{side}_gait_{what}" for what in _LOGGED))
                self._places.append((leg, samples.slots.get(name, start), slice(start, start + len(_LOGGED))))
            elif side in worn:
                needed = " or ".join(name for _, name in names)
                raise SettingError(
                    "gait.events", f"no sensor shows when the {side} foot is on the ground; add a sensor for {needed}"
                )
        self._bridges = all(isinstance(leg.contact, SwitchContact) and not leg.strict for leg in self.legs.values())
        self._speed_slot = samples.add("gait_speed_m_s", "gait_walking")

    def _leg(self, side: str, contact: Contact | None, gait: Gait, strict: bool, rules: int) -> Leg | None:
        strict |= rules == FIRST_RULES  # at first every leg was
        return Leg(contact, gait, strict) if contact else None

    def step(self, now_s: float) -> None:
        self._step_legs(now_s)
        values, walking = self._values, 0.0
        for leg, _, logged in self._places:
            if leg.bout_strides:
                walking = 1.0
                if leg.struck:
                    self.speed_m_s = leg.gait.speed_m_s or leg.gait.speed_at(leg.stride_s)
            stance = float(leg.contact.stance) if leg.contact.sensed else math.nan
            values[logged] = leg.phase, stance, leg.strides, leg.stride_s, leg.bout_strides, leg.share, leg.toe_off
        if not walking:
            self.speed_m_s = math.nan
        values[self._speed_slot], values[self._speed_slot + 1] = self.speed_m_s, walking

    def _step_legs(self, now_s: float) -> None:
        faltered = stumbled = False
        for leg, source, _ in self._places:
            leg.step(self._values[source], now_s)
            faltered |= leg.faltered
            stumbled |= leg.faltered and not leg.hesitated
        if len(self.legs) == 2:
            faltered |= self._long_double_support(now_s)
            if self._checks_first_strides:
                self._check_first_strides()
            if self._bridges:
                self._bridge(now_s)
        for leg in self.legs.values() if faltered else ():  # one leg's trouble is the other's too
            if stumbled and (leg.hesitated or not leg.faltered):
                leg.faltered = True
                leg.falter()
            elif not leg.faltered:
                leg.hesitate()

    def _bridge(self, now_s: float) -> None:
        """The other foot must confirm the rhythm: the feet have landed alternately, and it still has its torque."""
        left, right = self.legs.values()
        for leg, other in ((left, right), (right, left)):
            if other.share > 0 and other.contact.strike_s > leg.contact.strike_s and not leg.contact.stance:
                leg.bridge(now_s)

    def _check_first_strides(self) -> None:
        """Legs jerk in sitting down. With no quiet stride to show that, the other foot must have landed in turn."""
        left, right = self.legs.values()
        for leg, other in ((left, right), (right, left)):
            if leg.struck and leg.share and leg.gait.quiet_strides == 1 and leg.bout_strides <= 2:
                step_s = leg.contact.strike_s - other.contact.strike_s
                if not land_in_turn(step_s, leg.stride_s, UNEVEN_AT_FIRST):
                    leg.discount()

    def _long_double_support(self, now_s: float) -> bool:
        """Whether double support lasts longer than in the last two steps, which is the first sign of a stop."""
        (left, right), on_both_s = self.legs.values(), self._on_both_s
        if left.struck or right.struck:
            self._landed_s, on_both_s[:] = now_s, (on_both_s[1], on_both_s[2], 0.0)
        if not (left.contact.stance and right.contact.stance):
            return False
        on_both_s[2] = now_s - self._landed_s
        assisted = left if left.share else right
        usual_s = max(*on_both_s[:2], 0.0 if assisted.strict else _USUAL_ON_BOTH * assisted.expected_s)
        return assisted.share > 0 and on_both_s[2] > usual_s + LATE_TOE_OFF * assisted.expected_s

    def reset(self) -> None:
        for leg in self.legs.values():
            leg.end_bout()


def _event_signals(events: str, side: str, rules: int) -> list[tuple[str, str]]:
    """Each kind of contact that will do, best first, and its signal."""
    if events == "heel":  # however the device file names the switch
        return [(events, f"{side}_{EVENT_SIGNALS[kind]}") for kind in ("heel", "switch")]
    kinds = [events] if events in EVENT_SIGNALS else [k for k in EVENT_SIGNALS if k != "heel" or rules > FIRST_RULES]
    return [(kind, f"{side}_{EVENT_SIGNALS[kind]}") for kind in kinds]


def _contact(kind: str, mass_kg: float, rules: int) -> Contact:
    if kind == "gyro":
        return GyroContact()
    if kind == "insole":
        return ForceContact(mass_kg * GRAVITY_M_S2)
    return SwitchContact(heel=kind == "heel") if rules > FIRST_RULES else ForceContact(1.0)
