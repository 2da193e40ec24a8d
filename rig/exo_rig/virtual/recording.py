"""What a virtual wearer follows: a trial or a synthetic motion, with every signal that the device senses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES
from exo_runtime.errors import InputError

if TYPE_CHECKING:  # it loads SciPy, which a desk motor does not need
    from exo_rig.synthetic import Motion, Person

Series = NDArray[np.float64]
RATE_HZ, USUAL_MASS_KG = 200.0, 70.0
BLEND_S = 0.5  # this much at a recording's end leads back into it
CHANNELS = {
    channel.signal(side): (channel, side)
    for channel in (*signals.CHANNELS.values(), *signals.MOMENTS.values())
    for side in SIDES
}
# A switch is recorded as a pressure, so that it blends like a load. It is closed above a half.
SWITCHES = [f"{side}_{place}_switch" for side in SIDES for place in ("foot", "heel", "toe")]
ANGLES = [f"{side}_{joint}_angle_rad" for side in SIDES for joint in JOINTS]
VELOCITIES = [f"{side}_{joint}_velocity_rad_s" for side in SIDES for joint in JOINTS]
FORCES = [f"{side}_insole_force_y_n" for side in SIDES]
LOADS = [f"{side}_true_load" for side in SIDES]  # as fractions of body weight
STRIDES = [f"{side}_true_strides" for side in SIDES]  # whole at each heel strike, so the fraction is the true phase
MOMENTS = [channel.signal(side) for channel in signals.MOMENTS.values() for side in SIDES]
TRUTHS = [*MOMENTS, *FORCES, *LOADS, *STRIDES, "true_speed_m_s"]
_SWITCH_N = 25.0
_MIDFOOT = 0.15  # of the insole, either side of its middle: heel and toe share the load there


@dataclass(frozen=True, eq=False)
class WearerTrial:
    signals: Mapping[str, Series]
    rate_hz: float = RATE_HZ
    mass_kg: float | None = None
    notes: Sequence[str] = ()  # what had to be made up


def pressures(known: Mapping[str, Series]) -> dict[str, Series]:
    """On the switches, as far as the insoles or the other switches show them."""
    found: dict[str, Series] = {}
    for side, force in zip(SIDES, FORCES, strict=True):
        foot, heel, toe = (f"{side}_{place}_switch" for place in ("foot", "heel", "toe"))
        if force in known:
            pressure = known[force] / (2 * _SWITCH_N)
            forward = np.clip(0.5 + known.get(f"{side}_insole_cop_x", 0.0) / (2 * _MIDFOOT), 0, 1)
            found |= {foot: pressure, heel: pressure * (1 - forward), toe: pressure * forward}
        elif pressed := [known[name] for name in (foot, heel, toe) if name in known]:
            found[foot] = np.max(pressed, axis=0)
    return found


def derived(known: Mapping[str, Series], rate_hz: float) -> dict[str, Series]:
    """With the joints' velocities and the switches' pressures that follow from them."""
    pairs = zip(ANGLES, VELOCITIES, strict=True)
    velocities = {velocity: np.gradient(known[angle]) * rate_hz for angle, velocity in pairs if angle in known}
    return velocities | pressures(known) | dict(known)


def completed(
    known: Mapping[str, Series], needed: Iterable[str], rate_hz: float, mass_kg: float | None, notes: Sequence[str] = ()
) -> WearerTrial:
    """With those of the `needed` signals and the truths that are known, and what the legs follow."""
    found = derived(known, rate_hz)
    forces_n = [found[name] for name in FORCES if name in found]
    weight_n = GRAVITY_M_S2 * mass_kg if mass_kg else max(2 * float(np.mean(forces_n or 0)), 1.0)
    for side, force, load in zip(SIDES, FORCES, LOADS, strict=True):
        if force in found:
            found[load] = found[force] / weight_n
        elif (foot := f"{side}_foot_switch") in found:
            found[load] = found[foot].clip(0, 1)
    kept = dict.fromkeys(name for name in (*needed, *ANGLES, *VELOCITIES, *TRUTHS) if name in found)
    return WearerTrial({name: np.asarray(found[name], np.float64) for name in kept}, rate_hz, mass_kg, notes)


def from_motion(motion: "Motion", person: "Person", needed: Iterable[str]) -> WearerTrial:
    strides = {name: np.unwrap(motion.phase[side], period=1) for name, side in zip(STRIDES, SIDES, strict=True)}
    return completed(motion.signals | strides | {"true_speed_m_s": motion.speed_m_s}, needed, RATE_HZ, person.mass_kg)


def require_length(rows: int, rate_hz: float, what: str = "the wearer's trial") -> None:
    if rows < 3 * round(BLEND_S * rate_hz):
        raise InputError(f"{what} lasts {rows / rate_hz:.2f} s; give one of {3 * BLEND_S:g} s or more")
