"""What a real body and real straps add to the readings. Each trial draws its own, over wide ranges.

None of this changes a moment, so a network learns to look past it.
"""

import numpy as np
from scipy import signal

from exo_rig.synthetic.body import Planar
from exo_rig.synthetic.curves import Real, drift, smooth

_HARMONICS = np.arange(1, 8)
_WOBBLE: Real = np.power(_HARMONICS, -1.5, dtype=np.float64)
_GIVE = np.array([0.3, 0.8, 0.3, 0.3, 0.2, 0.2, 0.1])  # by harmonic; most comes with every step
# By segment: the spread of an IMU's place (m), of its turning out of the plane (degrees), and its jolt at contact.
_PLACE_M = {"pelvis": 0.02 + 0.03j, "thigh": 0.04 + 0.05j, "shank": 0.025 + 0.05j, "foot": 0.035 + 0.015j}
_ROLL_YAW_DEG = {"pelvis": (1.5, 2), "thigh": (2.5, 5), "shank": (2.5, 5), "foot": (5, 4)}
_JOLT_1_S = {"pelvis": 1.5, "thigh": 4, "shank": 8, "foot": 14}  # m/s^2 for each m/s of speed
_SMOOTHED_FRACTION = 0.5  # of trials are as smooth as sensors that were computed from motion capture
_UNSTEADY_HZ, _TREMOR_HZ = 0.7, 6.0


class Flaws:
    def __init__(self, phase: Real, activity: Real, speed_m_s: Real, rate_hz: float, rng: np.random.Generator) -> None:
        self._rng, self._rate_hz, self._speed_m_s, self._activity = rng, rate_hz, speed_m_s, activity
        self._turns = activity * np.exp(2j * np.pi * phase[:, None] * _HARMONICS[:, None])
        self._sizes: dict[tuple[object, ...], float] = {}
        self._vigour: Real = 0.6 + 0.3 * speed_m_s
        self._smoothing_s = rng.uniform(0.06, 0.14) if rng.random() < _SMOOTHED_FRACTION else 0.0

    def _size(self, typical: float, *of: object) -> float:
        """Both legs have a flaw to the same degree."""
        return typical * self._sizes.setdefault((typical, *of), self._rng.uniform(0.2, 1.8))

    def _drift(self, hz: float) -> Real:
        return drift(self._rng, len(self._speed_m_s), hz / self._rate_hz)

    def _each_stride(self, leg: int, sizes: Real) -> Real:
        shape = sizes * self._rng.normal(size=2 * len(_HARMONICS)).view(np.complex128)
        return np.asarray(np.einsum("k,kn->n", shape, self._turns[leg]).real)

    def _wobble(self, leg: int) -> Real:
        """Of about unit size: a shape that comes back in every stride, a slow drift and a tremor."""
        wobble: Real = self._each_stride(leg, _WOBBLE) * self._vigour
        wobble += 0.5 * self._drift(_UNSTEADY_HZ) + 0.1 * self._drift(_TREMOR_HZ)
        return wobble

    def pelvis_rad(self, trunk_rad: Real) -> Real:
        """The spine takes part of a lean, and people hold their pelvis at very different tilts."""
        tilt_deg = self._rng.uniform(-16, 4) + self._size(1.2) * self._wobble(1)
        leaning_rad: Real = trunk_rad - self._activity * trunk_rad.mean()
        return np.asarray(leaning_rad * self._rng.uniform(0.25, 1) + np.radians(tilt_deg), np.float64)

    def place_m(self, segment: str) -> complex:
        spread_m = _PLACE_M[segment]
        return complex(self._rng.normal(0, spread_m.real), self._rng.normal(0, spread_m.imag))

    def turning_rad(self, segment: str, leg: int, bend_rad: Real) -> list[Real]:
        """Roll, yaw and pitch. Knees and feet also turn in or out as the knee bends."""
        turns_deg = [
            self._size(size, segment) * (self._wobble(leg) + self._rng.normal(0, 1.2) * bend_rad * (1 - self._activity))
            + self._rng.normal(0, 4)
            for size in _ROLL_YAW_DEG[segment]
        ]
        pitch_deg = self._size(1.5 if segment == "foot" else 0.6, segment) * self._wobble(leg)
        return [np.radians(each) for each in (*turns_deg, pitch_deg + self._rng.normal(0, 4) * (segment == "foot"))]

    def shaken(self, segment: str, leg: int, felt_m_s2: Planar, share: Real) -> tuple[Planar, Real]:
        """The acceleration in the plane and sideways, with the ringing of soft tissue after each contact."""
        felt_m_s2 = self.smoothed(felt_m_s2.real) + 1j * self.smoothed(felt_m_s2.imag)
        shake = [
            self._size(0.25, segment) * (1 + self._speed_m_s**1.3) * self._drift(_TREMOR_HZ * 1.5) for _ in range(3)
        ]
        # The pelvis drops and turns, and the spine gives, which the rigid trunk cannot.
        give_m_s2 = self._size(0.5, segment) * self._speed_m_s**1.7
        shake = [
            each + part * give_m_s2 * self._each_stride(leg, _GIVE)
            for each, part in zip(shake, (0.6, 1.3, 0.3), strict=True)
        ]
        if not self._smoothing_s:
            after_s = np.arange(round(0.2 * self._rate_hz)) / self._rate_hz
            ring = np.sin(2 * np.pi * self._rng.uniform(10, 24) * after_s) * np.exp(
                -after_s / self._rng.uniform(0.02, 0.06)
            )
            contacts = np.diff((share > 0).astype(float), prepend=1).clip(0) * self._speed_m_s
            jolts = _JOLT_1_S[segment] * signal.lfilter(ring, [1.0], contacts)
            shake = [each + self._rng.normal(mean, 0.6) * jolts for each, mean in zip(shake, (0, 1, 0), strict=True)]
        return felt_m_s2 + shake[0] + 1j * shake[1], 2 * shake[2]

    def smoothed(self, values: Real) -> Real:
        return smooth(values, self._smoothing_s * self._rate_hz, moving=True) if self._smoothing_s else values

    def insole(self, force_n_kg: Real, cop_x: Real, cop_z: Real, leg: int) -> tuple[Real, Real, Real]:
        """An insole fits its foot loosely, and cannot tell where a light load is."""
        force_n_kg = self.smoothed(force_n_kg).clip(0)
        noise = self._size(0.15) / (0.3 + force_n_kg**2)
        cop_x = cop_x * self._rng.normal(1, 0.06) + self._rng.normal(0, 0.025) + noise * self._drift(2 * _TREMOR_HZ)
        cop_z = (
            cop_z + self._rng.normal(0, 0.12) + self._size(0.12) * self._wobble(leg) + noise * self._drift(_TREMOR_HZ)
        )
        return force_n_kg, cop_x, cop_z
