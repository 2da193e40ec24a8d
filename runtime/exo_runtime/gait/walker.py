"""Follows both legs from a device's samples, and logs what it finds."""

import math
from collections.abc import Collection

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.gait.contact import Contact, ForceContact, GyroContact
from exo_runtime.gait.leg import LATE_TOE_OFF, Leg
from exo_runtime.gait.settings import Gait

EVENT_SIGNALS = {"insole": "insole_force_y_n", "switch": "foot_switch", "gyro": "shank_imu_gyro_z_rad_s"}
_LOGGED = ("phase", "stance", "strides", "stride_s", "bout_strides", "share", "toe_off")
_USUAL_MASS_KG = 70.0  # only thresholds depend on it


class Walker:
    def __init__(self, gait: Gait, samples: Samples, worn: Collection[str], mass_kg: float | None = None) -> None:
        """Each side in `worn` must have a sensor. The other is followed too if it has one: it shows a stop sooner."""
        self.legs: dict[str, Leg] = {}
        self.speed_m_s = math.nan  # of the last step
        self._values = samples.values
        self._landed_s, self._on_both_s = -math.inf, [0.0, 0.0, 0.0]  # how long, in each of the last three steps
        self._places: list[tuple[Leg, int, slice]] = []
        kinds = list(EVENT_SIGNALS) if gait.events == "auto" else [gait.events]
        for side in SIDES:
            names = {kind: f"{side}_{EVENT_SIGNALS[kind]}" for kind in kinds}
            if kind := next((kind for kind in kinds if names[kind] in samples.slots), None):
                leg = self.legs[side] = Leg(_contact(kind, mass_kg or _USUAL_MASS_KG), gait)
                start = samples.add(*(f"{side}_gait_{what}" for what in _LOGGED))
                self._places.append((leg, samples.slot(names[kind]), slice(start, start + len(_LOGGED))))
            elif side in worn:
                needed = " or ".join(names.values())
                raise SettingError("gait.events", f"nothing shows the {side} foot's contact; add a sensor for {needed}")
        self._speed_slot = samples.add("gait_speed_m_s", "gait_walking")

    def step(self, now_s: float) -> None:
        values, faltered, walking = self._values, False, 0.0
        for leg, source, _ in self._places:
            leg.step(values[source], now_s)
            faltered |= leg.faltered
            if leg.bout_strides:
                walking = 1.0
                if leg.struck:
                    self.speed_m_s = leg.gait.speed_m_s or leg.gait.speed_at(leg.stride_s)
        faltered |= len(self.legs) == 2 and self._lingers(now_s)
        for leg, _, logged in self._places:
            if faltered and not leg.faltered:  # one leg's trouble is the other's too
                leg.faltered = True
                leg.falter()
            stance = 1.0 if leg.contact.stance else 0.0
            values[logged] = leg.phase, stance, leg.strides, leg.stride_s, leg.bout_strides, leg.share, leg.toe_off
        if not walking:
            self.speed_m_s = math.nan
        values[self._speed_slot], values[self._speed_slot + 1] = self.speed_m_s, walking

    def _lingers(self, now_s: float) -> bool:
        """Whether both feet stay down for longer than in the last two steps, which is the first sign of a stop."""
        (left, right), on_both_s = self.legs.values(), self._on_both_s
        if left.struck or right.struck:
            self._landed_s, on_both_s[:] = now_s, (on_both_s[1], on_both_s[2], 0.0)
        if not (left.contact.stance and right.contact.stance):
            return False
        on_both_s[2] = now_s - self._landed_s
        assisted = left if left.share else right
        return assisted.share > 0 and on_both_s[2] > max(on_both_s[:2]) + LATE_TOE_OFF * assisted.expected_s

    def reset(self) -> None:
        for leg in self.legs.values():
            leg.end_bout()


def _contact(kind: str, mass_kg: float) -> Contact:
    if kind == "gyro":
        return GyroContact()
    return ForceContact(mass_kg * GRAVITY_M_S2 if kind == "insole" else 1.0)
