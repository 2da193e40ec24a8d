"""What a device's library must read, check and limit. A setting that the C would not follow is refused here."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_firmware.build import build_firmware
from exo_firmware.mcu.laws import FootSplineLaw, McuLaw, MomentLaw, NetworkSplineLaw
from exo_runtime.contracts import signals
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Network
from exo_runtime.contracts.samples import FeedSpec, Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.controllers.moment import Moment
from exo_runtime.controllers.spline import Spline
from exo_runtime.controllers.stride import is_strict, side_and_kind
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import LocalEstimator
from exo_runtime.engines.gait import LocalGaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import Butterworth, Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.pipeline import Pipeline, firmware_blocks, wearing_of
from exo_runtime.safety.feet import Foot, Wearing
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.safety.runaway import FRAME_KG_M2
from exo_runtime.safety.timing import allowed_silence_s, times_left_s

_ON_A_PI = "or run this device on a Raspberry Pi"
_LATEST_PERIODS = 2  # a step is never made up for, so a network's history would lose its time base
_LEAST_IMU_SIGNALS = 3  # fewer may well repeat themselves at rest
_LONGEST_WAIT_S = 15.0
ANY_MASS_KG = 70.0
# By a part of its name, what no sound sensor on a person reads.
_RANGES = {
    "_imu_gyro_": (-70.0, 70.0),  # 4,000 deg/s
    "_imu_accel_": (-630.0, 630.0),  # 64 g
    "_insole_force_": (-500.0, 10_000.0),
    "_insole_cop_": (-2.0, 2.0),  # in lengths or widths of the insole
    "_switch": (-0.5, 1.5),
    "_angle_rad": (-7.0, 7.0),
    "_rad_s": (-200.0, 200.0),
    "_torque_nm": (-500.0, 500.0),
    "": (-1e6, 1e6),
}


class CheckedSignal(NamedTuple):
    name: str
    low: float
    high: float
    silence_us: int
    imu: str = ""  # the first of the signals that, all unchanged, show a frozen sensor
    joint: str = ""  # whose angle or velocity it is
    optional: bool = False


class LimitedJoint(NamedTuple):
    name: str
    leg: int
    usable_nm: float
    slew_limit_nm_s: float
    ankle: bool
    frame_kg_m2: float


class FootSensor(NamedTuple):
    signal: str
    weighs: bool
    period_s: float


class Fade(NamedTuple):
    stance_s: float
    swing_s: float


class _IdleEngine:
    """For a pipeline that is built and never stepped."""

    def __init__(self, network: Network) -> None:
        self.inputs = np.zeros((2, network.input_count), np.float32)
        self.outputs = np.zeros((2, network.output_count), np.float32)

    def step(self) -> None:
        raise NotImplementedError

    reset = step


def check_served(device: Device) -> None:
    if type(device.controller) not in (Moment, Spline):
        raise SettingError("controller.type", f"a Cortex-M7 has only `moment` and `spline`; choose one, {_ON_A_PI}")
    if isinstance(device.controller, Spline) and is_strict(device):
        why = "a mistimed push-off can trip the wearer, and a Cortex-M7 lacks the checks against that"
        raise SettingError("joints", f"{why}; leave out the ankle, {_ON_A_PI}")
    unserved = {
        "habituation": device.habituation,
        "guard.lost_sensor_level": device.guard.lost_sensor_level or None,
        "guard.stop_pin": device.guard.stop_pin,
        "guard.heartbeat_pin": device.guard.heartbeat_pin,
        **{f"joints.{name}.cable": joint.cable for name, joint in device.joints.items()},
    }
    for key, value in unserved.items():
        if value is not None:
            raise SettingError(key, f"the Cortex-M7 library does not support this setting; remove it, {_ON_A_PI}")


def _check_as_the_runtime_does(hardware: Hardware[Device], model: Model | GaitModel | None) -> None:
    moments = gait = None
    if isinstance(model, Model):
        moments = LocalEstimator(_IdleEngine(model.network), model.interface)
    elif model:
        gait = LocalGaitEstimator(_IdleEngine(model.network), model.interface)
    with tempfile.TemporaryDirectory() as scratch:
        build_firmware(Path(scratch), firmware_blocks(hardware.device, moments.interface if moments else None))
        Pipeline(hardware, Firmware(Path(scratch)), moments, ANY_MASS_KG, gait)


def _single_below(value: float) -> float:
    """A limit that still holds once a torque has been rounded to a C float."""
    single = np.float32(value)
    return float(single if float(single) <= value else np.nextafter(single, np.float32(0)))


def _range(signal: str) -> tuple[float, float]:
    return next(bounds for part, bounds in _RANGES.items() if part in signal)


def _fades(limits: GuardLimits, feeds: list[FeedSpec]) -> dict[str, Fade]:
    """As in `Guard._end_torque`, except that a long `fade_s` never carries a fault's torque past the bound."""
    left_s = times_left_s(limits, feeds, errors_every_s=0.0)
    all_s = left_s[Fault.NOT_FINITE]  # for what is noticed in the step in which it happens

    def minor(fault: Fault, most_s: float) -> Fade:
        swing_s = min(limits.fade_s, most_s)
        return Fade(max(left_s[fault], swing_s), swing_s)

    return {
        "none": Fade(0.0, 0.0),
        "wrong_value": Fade(all_s, 0.0),
        "silent_motor": Fade(left_s[Fault.MOTOR_SILENT], 0.0),
        "silent_sensor": minor(Fault.SENSOR_SILENT, left_s[Fault.SENSOR_SILENT]),
        "no_estimate": minor(Fault.NO_ESTIMATE, all_s),
        "late_step": minor(Fault.LOOP_OVERLOADED, all_s),
    }


class LibraryPlan:
    def __init__(self, device: Device, model: Model | GaitModel | None) -> None:
        """`model` is the one that the controller is to use, if any. Raises SettingError."""
        check_served(device)
        self.device, hardware = device, Hardware(device)
        self.filtered = {f"{name}_velocity_filt_rad_s": name for name in device.joints}
        given = {*hardware.samples.slots, *self.filtered}
        _check_as_the_runtime_does(hardware, model)
        self.law = self._law(model, given)
        self.feed = self.law.feed
        if self.feed and (filling_s := self.feed.network.window_steps / self.feed.rate_hz) > _LONGEST_WAIT_S:
            late = f"the model needs {filling_s:.0f} s of past input, so torque would start too long after arming"
            raise InputError(f"{late}; train one with a window of at most {_LONGEST_WAIT_S:g} s")
        self.period_us = round(1e6 / device.rate_hz)
        self.latest_us = min(_LATEST_PERIODS * self.period_us, round(device.guard.stall_s * 1e6))
        order, cutoff_hz = signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ
        self.blocks = [Butterworth("velocity_filter", 256.0, order, cutoff_hz, device.rate_hz), *self.law.blocks]
        self.joints, self.signals = [], []
        silence_us = round(device.guard.motor_silence_s * 1e6)
        for name, joint in device.joints.items():
            side, kind = side_and_kind(name)
            leg, usable_nm = signals.SIDES.index(side), _single_below(joint.usable_nm)
            limited = LimitedJoint(name, leg, usable_nm, joint.slew_limit_nm_s, kind == "ankle", FRAME_KG_M2[kind])
            self.joints.append(limited)
            speeds_rad_s = -joint.speed_limit_rad_s, joint.speed_limit_rad_s
            self.signals.append(CheckedSignal(f"{name}_angle_rad", *joint.angle_range_rad, silence_us, joint=name))
            self.signals.append(CheckedSignal(f"{name}_velocity_rad_s", *speeds_rad_s, silence_us, joint=name))
        for feed in hardware.samples.feeds:
            used = [name for name in feed.spec.signals if name in self.law.signals]
            imu = [name for name in used if "_imu_" in name and feed.spec.noisy]
            silence_us = round(allowed_silence_s(device.guard, feed.spec) * 1e6)
            for name in used:
                first = imu[0] if name in imu and len(imu) >= _LEAST_IMU_SIGNALS else ""
                self.signals.append(CheckedSignal(name, *_range(name), silence_us, first))
        if unknown := set(self.law.signals) - {*self.filtered, *(signal.name for signal in self.signals)}:
            raise SettingError("sensors", f"no sensor gives {min(unknown)}; train the model without that input")
        self.wearing = wearing_of(device, ANY_MASS_KG) or Wearing()
        self.foot_sensors = [self._add_foot(side, hardware.samples) for side in signals.SIDES]
        self.optional_signals = [signal for signal in self.signals if signal.optional]
        names = {signal.name for signal in self.signals}
        feeds = [feed.spec for feed in hardware.samples.feeds if names & {*feed.spec.signals}]
        self.fades = _fades(device.guard, feeds)

    def _add_foot(self, side: str, samples: Samples) -> FootSensor:
        """One that the control law does not read is optional, and comes last, so that a sketch need not know of it."""
        foot = Foot(side, samples, self.wearing)
        if foot.feed is None:
            return FootSensor("", False, 0.0)
        if foot.signal not in self.law.signals:
            silence_us = round(allowed_silence_s(self.device.guard, foot.feed.spec) * 1e6)
            self.signals.append(CheckedSignal(foot.signal, *_range(foot.signal), silence_us, optional=True))
        return FootSensor(foot.signal, foot.weighs, foot.feed.spec.period_s)

    def _law(self, model: Model | GaitModel | None, given: set[str]) -> McuLaw:
        device, settings = self.device, self.device.controller
        if isinstance(settings, Moment) and isinstance(model, Model):
            return MomentLaw(device, settings, model, given)
        assert isinstance(settings, Spline)  # the runtime refuses the moment controller without its model
        if isinstance(model, GaitModel) and settings.gait.events in ("auto", "network"):
            return NetworkSplineLaw(device, settings, model, given)
        return FootSplineLaw(device, settings, given)
