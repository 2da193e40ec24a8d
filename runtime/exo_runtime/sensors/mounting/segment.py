"""One IMU on a moving limb: which way is up, about which axis it swings, and how fast it travels."""

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.mounting.motion import (
    RATE_HZ,
    Mask,
    Real,
    attitudes,
    gravity,
    main_axis,
    size,
    skew,
    smooth,
    unit,
)

_STRIDE_S = 1.2
_CLEAR_LEAN_RAD, _CLEAR_SKEW = np.radians(8.0), 0.5
_LEAST_VOTE = 0.5
_LEAST_SWING_FRACTION = 0.6  # of the rates' power, across the limb
_LEAST_VAULTING, _FLIGHT_FRACTION = 0.25, 0.1


def vote(lean_rad: float, rates_rad_s: Real) -> float:
    """From -2 to 2. A limb in gait is more to one side of standing, and swings forward faster than back."""
    return float(np.clip(lean_rad / _CLEAR_LEAN_RAD, -1, 1) + np.clip(skew(rates_rad_s) / _CLEAR_SKEW, -1, 1))


def decided(votes: float) -> int:
    """1, -1, or 0 if it cannot be told."""
    return int(np.sign(votes)) if abs(votes) >= _LEAST_VOTE else 0


def _unsteady(values: Real) -> Real:
    return values - smooth(values, _STRIDE_S)


def _lowest(values: Real, among: Mask, share: float) -> Mask:
    return among & (values <= np.quantile(values[among], share))


class Segment:
    """`up` and `right` are the limb's axes, in the unit's. Until `faces_forward`, `right` may be left."""

    def __init__(self, rates_rad_s: Real, felt_m_s2: Real, steps: Mask, standing: slice | None) -> None:
        self.rates_rad_s, self._felt_m_s2, self.steps = rates_rad_s, felt_m_s2, steps
        upward, matrices = gravity(rates_rad_s, felt_m_s2), attitudes(rates_rad_s)
        self._vertical = unit(upward)
        velocity = _unsteady(np.cumsum(np.einsum("nij,nj->ni", matrices, felt_m_s2 - upward), axis=0) / RATE_HZ)
        velocity = np.einsum("nji,nj->ni", matrices, velocity)  # less its mean, in the unit's axes
        self._rise_m_s = (velocity * self._vertical).sum(axis=1)
        self._level_m_s = velocity - self._vertical * self._rise_m_s[:, None]
        self.limb, self.is_upright, self.faces_forward = "", standing is not None, False
        self.right = np.zeros(3)
        self._erect(unit(felt_m_s2[standing].mean(axis=0) if standing else self._vertical[steps].mean(axis=0)))

    @property
    def rotation(self) -> Real:
        """From the unit's axes to the limb's."""
        return np.array([np.cross(self.up, self.right), self.up, self.right])

    @property
    def travel_m_s(self) -> float:
        """How much its speed over the ground varies. That grows from the pelvis down to the foot."""
        return float(np.sqrt((self._level_m_s[self.steps] ** 2).sum(axis=1).mean()))

    @property
    def wobble_rad_s(self) -> float:
        """Its angular speed, leaving out rotation about the vertical."""
        return float(np.sqrt((np.cross(self.rates_rad_s, self.up)[self.steps] ** 2).sum(axis=1).mean()))

    @property
    def swing_rad_s(self) -> Real:
        return self.rates_rad_s @ self.right

    @property
    def pitch_rad(self) -> Real:
        """Positive with its lower end forward, and a foot's toes up."""
        forward, up, _ = self.rotation
        return np.asarray(np.unwrap(np.arctan2(self._vertical @ forward, self._vertical @ up)))

    @property
    def tilt_rad(self) -> Real:
        return np.asarray(np.arccos(np.clip(self._vertical @ self.up, -1, 1)))

    @property
    def forward_m_s(self) -> Real:
        return np.asarray((self._level_m_s * np.cross(self._vertical, self.right)).sum(axis=1))

    def face(self, sign: int) -> None:
        """Say that `right` is right (1) or left (-1)."""
        self.right, self.faces_forward = self.right * (sign or 1), bool(sign)

    def face_forward(self) -> None:
        """By how its limb moves in gait, if that is clear."""
        if self.limb == "pelvis":
            self._face_by_vaulting()
        elif (self.swing_rad_s[self.steps] ** 2).mean() >= _LEAST_SWING_FRACTION * self.wobble_rad_s**2:
            low, middle, high = np.percentile(self.pitch_rad[self.steps], [3, 50, 97])
            lean_rad = (middle if self.limb == "thigh" else -(low + high) / 2) if self.is_upright else 0.0
            self.face(decided(vote(lean_rad, self.swing_rad_s[self.steps])))

    def stand_flat(self) -> None:
        """A foot is as in standing while it turns least. Once it faces forward: while it is also down, heel and all."""
        speed, forward_m_s = size(self.rates_rad_s), self.forward_m_s
        flat = _lowest(speed, self.steps, 0.1)
        if self.faces_forward:
            flat = _lowest(-self.pitch_rad, _lowest(speed, _lowest(forward_m_s, self.steps, 0.3), 0.33), 0.5)
        self._erect(unit(self._vertical[flat].mean(axis=0)))
        self.is_upright = True

    def stand_by(self, true_pitch_rad: Real) -> None:
        """Find `up` from what its pitch is known to be."""
        forward, up, _ = self.rotation
        offset_rad = float(np.mean((self.pitch_rad - true_pitch_rad)[self.steps]))
        self._erect(up * np.cos(offset_rad) + forward * np.sin(offset_rad))
        self.is_upright = True

    def level(self, axis: Real) -> None:
        """Lean `up` sideways until this axis is level."""
        self._erect(unit(self.up - unit(axis) * float(self.up @ unit(axis))))

    def _erect(self, up: Real) -> None:
        rates = smooth(self.rates_rad_s, 0.04)[self.steps]
        axis = main_axis(rates - np.outer(rates @ up, up))
        self.up, self.right = up, axis if axis @ self.right >= 0 else -axis

    def _face_by_vaulting(self) -> None:
        """A walker vaults over the stance leg, and so speeds up while sinking. A runner does not."""
        if np.mean((self._felt_m_s2 * self._vertical).sum(axis=1)[self.steps] < GRAVITY_M_S2 / 4) > _FLIGHT_FRACTION:
            return
        surge = np.gradient(self._level_m_s, axis=0)[self.steps]
        surge, sinking = surge - np.outer(surge @ self.up, self.up), -self._rise_m_s[self.steps]
        forward = sinking @ surge
        if size(forward) >= _LEAST_VAULTING * size(sinking) * np.linalg.norm(surge) > 0:
            self.right, self.faces_forward = np.cross(unit(forward), self.up), True
