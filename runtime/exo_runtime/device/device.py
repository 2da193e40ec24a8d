"""A whole device: its parts, the settings of all that works with them, and its `[rig]` table."""

from dataclasses import dataclass, field

from exo_runtime.contracts.settings import setting
from exo_runtime.controllers.controller import ControllerSettings
from exo_runtime.controllers.level import Habituation
from exo_runtime.hardware.parts import Parts
from exo_runtime.personalisation.settings import Personalisation
from exo_runtime.plausibility.settings import TrustSettings
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.sensors.sensor import Sensor

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Rig:
    """The bench rig's test settings and pass limits. The control loop ignores them."""

    sensor: Sensor | None = None  # the torque sensor, as under `[sensors.NAME]` but without `joint`
    rate_hz: float | None = setting(None, low=50, high=2000)  # the loop rate on the bench; by default the device's
    peak_share: float = setting(0.9, low=0.05, high=1)  # the largest test torque, as a fraction of the joint's limit
    # how long each torque level is held; it must span four samples, so give 0.5 for a sensor at 10 Hz
    hold_s: float = setting(0.2, low=0.1, high=3)
    chirp_hz: float = setting(80.0, low=5, high=200)  # the highest frequency of the test's sine sweep
    travel_rad: float = setting(0.5, low=0.01, high=10)  # the test stops if the locked joint moves further than this
    gain_error: float = setting(0.1, low=0, high=1)  # how far the gain (measured over commanded torque) may be from 1
    offset_share: float = setting(0.05, low=0, high=1)  # the largest offset, as a fraction of the joint's limit
    linearity_share: float = setting(0.1, low=0, high=1)  # the largest nonlinearity, as a fraction of that limit
    hysteresis_share: float = setting(0.25, low=0, high=2)  # the largest hysteresis, as a fraction of that limit
    rms_error_share: float = setting(0.1, low=0, high=1)  # the largest RMS error, as a fraction of that limit
    peak_error_share: float = setting(0.3, low=0, high=2)  # the largest peak error, as a fraction of that limit
    overshoot: float = setting(0.8, low=0, high=10)  # the largest overshoot, as a fraction of the step
    settling_s: float = setting(0.25, low=0, high=10)  # the longest time to settle within 5 %
    delay_s: float = setting(0.02, low=0, high=1)  # the longest delay from command to torque that passes
    bandwidth_hz: float = setting(10.0, low=0, high=1000)  # the lowest torque bandwidth that passes
    friction_nm: float = setting(1.0, low=0, high=100)  # the most friction, at the motor's output shaft
    timeout_s: float = setting(0.2, low=0.001, high=10)  # the longest that torque may last after commands stop


@dataclass(frozen=True, kw_only=True)
class Device(Parts):
    format: int  # the version of the file's format, which is 1
    controller: ControllerSettings  # the controller and its parameters
    guard: GuardLimits = field(default_factory=GuardLimits)  # time-outs, heat limits and the stop button
    trust: TrustSettings = field(default_factory=TrustSettings)  # the plausibility checks
    habituation: Habituation | None = None  # raises the assistance in steps, from the start of each run
    personalisation: Personalisation | None = None  # human-in-the-loop optimisation of the parameters
    rig: Rig = field(default_factory=Rig)  # the bench rig's tests and limits
