"""The features of Monteiro 2024: the mean absolute deviation of each low-passed IMU axis over a window, and BMI."""

import math
from dataclasses import dataclass

import numpy as np

from exo_runtime.effort.rows import Doubles, Rows, TooLittleDataError, columns
from exo_runtime.errors import InputError

PAPER_IMUS = ("chest_imu", "right_wrist_imu", "left_waist_imu", "right_ankle_imu")
CUTOFF_HZ, FILTER_ORDER = 20.0, 4
LEAST_RATE_HZ = 50.0
WINDOW_RANGE_S = (2.0, 120.0)
AXES = ("sensor", "limb")
_LEAST_FILL = 0.8  # ours: of a window, since a trial that lasts one window starts and ends at heel strikes
_MOST_MISSING = 0.05  # ours: of a window's samples
_SETTLE_S = 1.0  # the filter's response is below 1e-9 by then


def body_mass_index(mass_kg: float, height_m: float) -> float:
    """The body mass index, in kg/m²."""
    return mass_kg / height_m**2


def imu_signals(imu: str, gyros: bool) -> tuple[str, ...]:
    kinds = (("accel", "m_s2"), ("gyro", "rad_s"))[: 1 + gyros]
    return tuple(f"{imu}_{kind}_{axis}_{unit}" for kind, unit in kinds for axis in "xyz")


@dataclass(frozen=True)
class MetabolicInputs:
    """Which IMUs a metabolic model reads, and over how long."""

    imus: tuple[str, ...] = PAPER_IMUS  # as a device file names them
    gyros: bool = False
    window_s: float = 10.0
    axes: str = "sensor"  # "limb" finds the axes from each window's motion, so that mounting does not matter

    def __post_init__(self) -> None:
        low_s, high_s = WINDOW_RANGE_S
        if not (self.imus and low_s <= self.window_s <= high_s and self.axes in AXES):
            raise InputError(
                f"the metabolic model's settings are invalid: it needs at least one IMU, a window of {low_s:g} to "
                f"{high_s:g} s, and `axes` set to one of {AXES}"
            )

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(signal for imu in self.imus for signal in imu_signals(imu, self.gyros))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.needs, "bmi")

    def windows(self, ticks: int, rate_hz: float) -> list[slice]:
        """Side by side from the first tick."""
        if not rate_hz >= 0.99 * LEAST_RATE_HZ:
            raise InputError(f"IMUs at {rate_hz:g} Hz are too slow to filter; they need {LEAST_RATE_HZ:g} Hz or more")
        length = round(self.window_s * rate_hz)
        starts = range(0, ticks - math.ceil(_LEAST_FILL * length) + 1, length)
        return [slice(start, min(start + length, ticks)) for start in starts]

    def window_features(self, window: Doubles, rate_hz: float, bmi: float | None) -> Doubles | None:
        """Of [ticks, needs]. None if too much of it is missing. An unknown BMI is NaN."""
        known = np.isfinite(window).all(axis=1)
        if known.mean() < 1 - _MOST_MISSING:
            return None
        ticks = np.arange(len(window))
        whole = np.transpose([np.interp(ticks, ticks[known], signal[known]) for signal in window.T])
        smooth = low_pass(whole, rate_hz)
        if self.axes == "limb":
            smooth = np.hstack([_on_limb_axes(imu) for imu in np.hsplit(smooth, len(self.imus))])
        return np.append(np.abs(smooth - smooth.mean(axis=0)).mean(axis=0), math.nan if bmi is None else bmi)

    def features(self, rows: Rows, rate_hz: float, bmi: float | None) -> Doubles:
        """[windows, names], without the windows that have long gaps."""
        table = columns(rows, self.needs)
        found = [self.window_features(table[span], rate_hz, bmi) for span in self.windows(len(table), rate_hz)]
        if not (usable := [each for each in found if each is not None]):
            raise TooLittleDataError(
                f"{len(table) / rate_hz:.1f} s from {', '.join(self.imus)} hold no window of {self.window_s:g} s "
                "without gaps; check the IMUs, or record for longer"
            )
        return np.array(usable)


def low_pass(values: Doubles, rate_hz: float) -> Doubles:
    """The causal Butterworth filter along axis 0, starting at rest on the first row.

    It multiplies spectra, because a recursion over every sample is slow in Python and the Pi has no SciPy.
    """
    length = 1 << (len(values) + round(_SETTLE_S * rate_hz)).bit_length()
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(length)) / np.tan(np.pi * CUTOFF_HZ / rate_hz)
    poles = np.exp(1j * np.pi * (2 * np.arange(FILTER_ORDER) + FILTER_ORDER + 1) / (2 * FILTER_ORDER))
    spectrum = np.fft.rfft(values - values[0], length, axis=0) / np.prod(s[:, None] - poles, axis=1, keepdims=True)
    return np.asarray(np.fft.irfft(spectrum, length, axis=0)[: len(values)] + values[0])


def _on_limb_axes(imu: Doubles) -> Doubles:
    """y is the mean acceleration, which is gravity; z the main axis of swing; x is forward. Signs do not matter."""
    accel, *gyro = np.hsplit(imu, imu.shape[1] // 3)
    # Its first column lies along gravity and the others span the plane across it, even if the IMU reads zero.
    basis = np.linalg.svd(accel.mean(axis=0)[:, None])[0]
    across = (gyro[0] if gyro else accel) @ basis[:, 1:]
    least, most = (basis[:, 1:] @ np.linalg.eigh(np.cov(across.T))[1]).T
    forward, right = (least, most) if gyro else (most, least)
    return np.hstack([part @ np.column_stack([forward, basis[:, 0], right]) for part in (accel, *gyro)])
