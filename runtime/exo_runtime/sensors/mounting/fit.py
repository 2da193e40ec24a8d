"""The whole fit. It says that it cannot tell, rather than guess."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES, other_side
from exo_runtime.sensors.imu import PLACES
from exo_runtime.sensors.mounting import episodes
from exo_runtime.sensors.mounting.gyro import GyroCheck, check_gyro, wrong_scale
from exo_runtime.sensors.mounting.joints import Span, direction_by_gait, find_span, hinge_axes, rate_of
from exo_runtime.sensors.mounting.legs import Legs, group_legs, name_limbs, side_by_lift, side_by_others
from exo_runtime.sensors.mounting.motion import RATE_HZ, Real, resampled, size
from exo_runtime.sensors.mounting.segment import Segment

_ANGLES = {f"{side}_{joint}": f"{side}_{joint}_angle_rad" for side in SIDES for joint in JOINTS}
_LOADS = ("insole_force_y_n", "foot_switch")
SIGNALS = (
    *(signal for signals in PLACES.values() for signal in signals),
    *_ANGLES.values(),
    *(f"{side}_{load}" for side in SIDES for load in _LOADS),
)
_LONGEST_GAP_S, _LONGEST_S = 0.15, 600.0
_MOST_GAIN_ERROR = 1.5  # as a ratio, between a gyro and a joint's encoder
_MOST_PELVIS_RAD_S = 0.8


@dataclass
class ImuMounting:
    """Where one IMU is worn and how it is oriented. None means that the movement did not show it."""

    limb: str | None = None
    side: str | None = None  # a pelvis has none
    leg: int | None = None  # the same for the units of one leg, even if its side is not known
    rotation: Real | None = None  # from the unit's axes to the limb's
    gyro_scale: float | None = None  # roughly what it reads over the truth
    refusal: str = ""  # why its gyro cannot be right

    @property
    def place(self) -> str | None:
        if self.limb == "pelvis":
            return "pelvis_imu"
        return f"{self.side}_{self.limb}_imu" if self.side and self.limb else None

    def to_json(self) -> dict[str, object]:
        return {"place": self.place, **asdict(self)}


@dataclass
class JointMounting:
    """What the movement showed of one joint's sensor. None means that it could not tell."""

    direction: int | None = None  # -1 if its angle has the wrong sign
    side: str | None = None


@dataclass
class Mounting:
    """The result of `fit_mounting`, by the names that the IMUs and joints were given."""

    imus: dict[str, ImuMounting] = field(default_factory=dict)
    joints: dict[str, JointMounting] = field(default_factory=dict)
    steps_s: float = 0.0  # for how long there were steps
    first_step_s: float = math.inf  # from the start
    stood: bool = False
    saw_lift: bool = False

    def misplaced(self) -> list[str]:
        """The IMUs that cannot be where their names say."""
        wrong = [name for name, imu in self.imus.items() if imu.limb and (imu.place or imu.limb) not in name]
        legs = {(name.partition("_")[0], imu.leg) for name, imu in self.imus.items() if imu.leg is not None}
        if not wrong and len(legs) > len({leg for _, leg in legs}):  # a leg has units of both sides
            return [name for name, imu in self.imus.items() if imu.leg is not None]
        return wrong


def limb_of(place: str) -> str:
    return place.split("_")[-2]


def fit_mounting(
    time_s: Real, signals: Mapping[str, Real], standing_s: float | None = None, lifted: str | None = None
) -> Mounting:
    """`signals` go by their names in a log, in SI units; those in SIGNALS are used, and may have gaps of NaN.

    The IMUs may have each other's names. `standing_s` says that the wearer stands for so long at the start; otherwise
    standing is looked for. `lifted` is the side whose foot they were then asked to lift.
    """
    signals = {name: signals[name] for name in SIGNALS if name in signals and np.isfinite(signals[name]).any()}
    mounting = Mounting(
        {place: ImuMounting() for place, names in PLACES.items() if all(name in signals for name in names)},
        {joint: JointMounting() for joint, name in _ANGLES.items() if name in signals},
    )
    if (mounting.imus or mounting.joints) and (even := _on_an_even_clock(time_s, signals, standing_s is not None)):
        _Fit(even, mounting, slice(0, round(standing_s * RATE_HZ)) if standing_s else None, lifted).run()
    return mounting


def _on_an_even_clock(time_s: Real, signals: Mapping[str, Real], from_start: bool) -> dict[str, Real]:
    """The first stretch in which no signal has a long gap, or else the longest."""
    whole = np.flatnonzero(np.all([np.abs(values) < 1e9 for values in signals.values()], axis=0))
    pieces = np.split(whole, np.flatnonzero(np.diff(time_s[whole]) > _LONGEST_GAP_S) + 1)
    rows = pieces[0] if from_start else max(pieces, key=len)
    if len(rows) < 2 or (seconds := min(time_s[rows[-1]] - time_s[rows[0]], _LONGEST_S)) < episodes.LEAST_WALK_S:
        return {}
    grid_s = time_s[rows[0]] + np.arange(int(seconds * RATE_HZ) - 1) / RATE_HZ
    return {name: resampled(time_s[rows], values[rows].astype(float), grid_s) for name, values in signals.items()}


class _Fit:
    def __init__(
        self, signals: dict[str, Real], mounting: Mounting, standing: slice | None, lifted: str | None
    ) -> None:
        self._found, self._lifted = mounting, lifted
        self._rates = {place: np.column_stack([signals[name] for name in PLACES[place][:3]]) for place in mounting.imus}
        self._felt = {place: np.column_stack([signals[name] for name in PLACES[place][3:]]) for place in mounting.imus}
        self._angles = {joint: signals[_ANGLES[joint]] for joint in mounting.joints}
        self._loads = {
            side: signals[name] for side in SIDES for load in _LOADS if (name := f"{side}_{load}") in signals
        }
        turning = [*self._rates.values(), *(rate_of(angle)[:, None] for angle in self._angles.values())]
        self._steps, self._moving = episodes.find_steps(turning), episodes.activity(turning) > episodes.MOVING_RAD_S
        if standing is None and self._steps.any():
            standing = episodes.find_standing(turning, list(self._felt.values()), self._steps)
        self._standing = standing
        if standing:
            self._rates = {place: rates - rates[standing].mean(axis=0) for place, rates in self._rates.items()}
        mounting.steps_s, mounting.stood = float(self._steps.sum() / RATE_HZ), standing is not None
        self._segments: dict[str, Segment] = {}
        self._spans: dict[str, Span] = {}

    def run(self) -> None:
        if self._moving.sum() >= RATE_HZ:
            self._check_gyros()
        if not self._steps.any():
            return
        self._found.first_step_s = float(self._steps.argmax() / RATE_HZ)
        if self._name_limbs():
            self._find_spans()
            if not self._standing:
                self._stand_without_standing()
            self._tell_imus(group_legs(self._segments))
        self._tell_joints()

    def _note(self, place: str, check: GyroCheck) -> None:
        self._found.imus[place].gyro_scale, self._found.imus[place].refusal = check

    def _check_gyros(self) -> None:
        for place, felt in self._felt.items():
            still_m_s2 = float(size(felt[self._standing].mean(axis=0))) if self._standing else GRAVITY_M_S2
            during = self._steps if self._steps.any() else self._moving
            self._note(place, check_gyro(self._rates[place], felt, during, max(still_m_s2, 1e-3)))

    def _name_limbs(self) -> bool:
        """Limbs are told apart by comparing them, so every unit must be sound, or wrong by a known scale."""
        imus = self._found.imus
        if any(imu.refusal and not imu.gyro_scale for imu in imus.values()):
            return False
        for place, imu in imus.items():
            rates = self._rates[place] / (imu.gyro_scale or 1.0)
            self._segments[place] = Segment(rates, self._felt[place], self._steps, self._standing)
        name_limbs(self._segments, [limb_of(place) for place in imus])
        for place, segment in self._segments.items():
            if segment.limb == "pelvis" and segment.wobble_rad_s > _MOST_PELVIS_RAD_S and not imus[place].refusal:
                seen = f"it rocks at {segment.wobble_rad_s:.1f} rad/s, far faster than a pelvis in walking"
                self._note(place, GyroCheck(None, f"{seen}, so its gyro reads too high or it is on a leg"))
            if segment.limb == "foot" and not self._standing:
                segment.stand_flat()
            if segment.limb:
                segment.face_forward()
        return True

    def _find_spans(self) -> None:
        """From the foot up, a joint also settles which way the limb on its other side faces."""
        for joint in sorted(self._angles, key=lambda joint: -JOINTS.index(_kind(joint))):
            if not (span := find_span(_kind(joint), self._angles[joint], self._segments, self._steps)):
                continue
            if len(span.units) == 2:
                (upper, lower), (upper_gain, lower_gain) = (self._segments[unit] for unit in span.units), span.gains
                if lower.faces_forward:
                    upper.face(-int(np.sign(upper_gain * lower_gain)))
                elif upper.faces_forward:
                    lower.face(-int(np.sign(upper_gain * lower_gain)))
                for unit, gain in zip(span.units, span.gains, strict=True):
                    if not 1 / _MOST_GAIN_ERROR < abs(gain) < _MOST_GAIN_ERROR and not self._found.imus[unit].refusal:
                        self._note(unit, wrong_scale(1 / max(abs(gain), 1e-3), f"{joint}'s angle, if that is right"))
            self._spans[joint] = span

    def _stand_without_standing(self) -> None:
        """The flat foot and the joints' angles, which are zero in standing, give each limb's pitch in turn."""
        for segment in self._segments.values():
            if segment.limb == "foot":
                segment.stand_flat()  # again, now that it faces forward
        for joint, span in self._spans.items():
            upper, lower = self._segments[span.units[0]], self._segments[span.units[-1]]
            if upper is not lower and lower.is_upright and lower.faces_forward:
                upper.stand_by(lower.pitch_rad - np.sign(span.gains[-1]) * self._angles[joint])
                if _kind(joint) == "knee":  # in gait a leg leans inwards; in standing the knee's axis is level
                    for segment, axis in zip(
                        (upper, lower), hinge_axes(self._angles[joint], upper, lower), strict=True
                    ):
                        segment.level(axis)

    def _tell_imus(self, legs: Legs | None) -> None:
        imus, segments = self._found.imus, self._segments
        for place, segment in segments.items():
            if segment.faces_forward and (legs or segment.limb == "pelvis"):
                imus[place].limb = segment.limb
                if segment.is_upright and not imus[place].refusal:
                    imus[place].rotation = segment.rotation
        if not legs:
            return
        tilts_rad = [np.max([segments[place].tilt_rad for place in leg], axis=0) for leg in legs]
        side = side_by_lift(tilts_rad, self._steps, self._lifted) if self._lifted else None
        self._found.saw_lift = side is not None
        side = side or side_by_others(legs, segments, self._spans, self._loads)
        for number, leg in enumerate(legs):
            for place in leg:
                imus[place].leg, imus[place].side = number, side and (other_side(side) if number else side)

    def _tell_joints(self) -> None:
        zeros_rad = {
            joint: float(angle[self._standing].mean()) for joint, angle in self._angles.items() if self._standing
        }
        for joint, found in self._found.joints.items():
            by_gait = direction_by_gait(_kind(joint), self._angles[joint], self._steps, zeros_rad.get(joint))
            span = self._spans.get(joint)
            if span and (lowest := self._found.imus[span.units[-1]]).limb:
                by_gyro = int(np.sign(span.gains[-1]))
                found.direction = by_gyro if by_gyro != -by_gait or _kind(joint) == "ankle" else None
                found.side = lowest.side if self._found.saw_lift else None
            else:
                found.direction = by_gait or None
            if self._lifted and zeros_rad and not found.side:
                pair = [joint, *(other for other in self._angles if other != joint and _kind(other) == _kind(joint))]
                tilts_rad = [np.abs(self._angles[each] - zeros_rad[each]) for each in pair]
                found.side = side_by_lift(tilts_rad, self._steps, self._lifted)
        self._found.saw_lift |= any(found.side for found in self._found.joints.values())


def _kind(joint: str) -> str:
    return joint.partition("_")[2]
