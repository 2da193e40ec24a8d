"""The `[rig]` table of a device file."""

from dataclasses import dataclass

from exo_runtime.contracts.settings import setting
from exo_runtime.sensors.sensor import Sensor


@dataclass(frozen=True, kw_only=True)
class Rig:
    """How the bench rig tests a joint, and what passes. The control loop ignores it."""

    sensor: Sensor | None = None
    rate_hz: float | None = setting(None, low=50, high=2000)  # by default the device's
    peak_share: float = setting(0.9, low=0.05, high=1)  # of the joint's limit
    hold_s: float = setting(0.2, low=0.1, high=3)  # each stair; a step lasts twice as long
    chirp_hz: float = setting(80.0, low=5, high=200)
    travel_rad: float = setting(0.5, low=0.01, high=10)  # that a locked joint may give
    gain_error: float = setting(0.1, low=0, high=1)
    offset_share: float = setting(0.05, low=0, high=1)  # these five are shares of the joint's limit
    linearity_share: float = setting(0.1, low=0, high=1)
    hysteresis_share: float = setting(0.25, low=0, high=2)
    rms_error_share: float = setting(0.1, low=0, high=1)
    peak_error_share: float = setting(0.3, low=0, high=2)
    overshoot: float = setting(0.8, low=0, high=10)
    settling_s: float = setting(0.25, low=0, high=10)
    delay_s: float = setting(0.02, low=0, high=1)
    bandwidth_hz: float = setting(10.0, low=0, high=1000)
    friction_nm: float = setting(1.0, low=0, high=100)  # at the motor's output shaft
    timeout_s: float = setting(0.2, low=0.001, high=10)
