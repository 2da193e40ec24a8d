"""What every make of motor provides, in the motor's own sign and at its output shaft. It does no I/O."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from exo_runtime.contracts.layouts import MotorLayouts
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.errors import suggest
from exo_runtime.motors.probe import Probe
from exo_runtime.motors.setup import SetUp
from exo_runtime.motors.spec import MotorModel, MotorSpec

ENABLE_TICKS = 3  # the longest `enable` sequence


class Reading(NamedTuple):
    """A motor's state from one frame, in its own sign and at its output shaft."""

    position_rad: float
    velocity_rad_s: float
    torque_nm: float = math.nan
    driver_c: float = math.nan
    error: int = 0
    on: bool | None = None  # whether it is enabled, if it says
    released: bool = True  # whether this, as the answer to a release, shows that it gives no torque


def name_bits(error: int, names: Mapping[int, str]) -> str:
    """An error code in which each bit is a fault."""
    found = {names.get(bit, "not in the manual"): bit for bit in range(error.bit_length()) if error >> bit & 1}
    return f"error {error:#x} ({', '.join(found)})"


def no_timeout(name: str) -> str:
    loses = "so it may hold its torque if the cable or the computer is lost"
    return f"{name} has no command time-out that exoloop can set, {loses}; keep a power switch in reach"


class MotorProtocol(ABC):
    """The CAN protocol of one make, for one motor. A device file names a lab's own as `protocol = "module:Class"`."""

    MODELS: ClassVar[Mapping[str, MotorModel]] = {}
    NEEDS: ClassVar[tuple[str, ...]] = ("position_range_rad", "velocity_range_rad_s", "torque_range_nm")
    ERRORS: ClassVar[Mapping[int, str]] = {}
    TIMEOUT_ERRORS: ClassVar[frozenset[int]] = frozenset()  # those that only say that commands stopped
    ERRORS_EVERY_S: ClassVar[float] = 0.0  # how often it reports errors, if not with each reading
    BITRATE: ClassVar[int | None] = 1_000_000  # None: any
    PROBE: ClassVar[type[Probe]] = Probe
    VIRTUAL: ClassVar[str] = ""  # "module:Class" of a lab's own virtual drive
    REPORTS_TORQUE: ClassVar[bool] = True  # with a reliable sign
    CODES_SPEED: ClassVar[bool] = False  # as a fraction of velocity_range_rad_s,
    SPEED_WRAPS: ClassVar[bool] = False  # beyond which it reads as the opposite speed

    enable: tuple[Frame, ...] = ()  # sent one per tick: a burst would overflow the transmit queue
    release: tuple[Frame, ...]  # sent over and over while there is to be no torque
    clear_timeout: Frame | None = None  # ends one of TIMEOUT_ERRORS
    setup: SetUp | None = None  # what must be right before it is enabled
    scaled = True  # False while its readings rest on ranges that the drive has yet to confirm
    pending = False  # True while it holds an error for its next reading
    layouts: MotorLayouts | None = None  # of a built-in make, from which export generates C

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        self.motor, self.limit_nm = motor, limit_nm
        self.position_period_rad = 2 * motor.position_range_rad

    @abstractmethod
    def torque(self, command_nm: float) -> Frame:
        """The frame for a torque. It is never beyond the limit, and is zero unless the torque is finite."""

    @abstractmethod
    def hears(self, can_id: int, extended: bool) -> bool:
        """Whether frames with this CAN ID may be from the motor. The result is cached."""

    @abstractmethod
    def read(self, can_id: int, payload: bytes) -> Reading | None:
        """Decode such a frame, or return None if it is not this motor's state."""

    @property
    def sets_timeout(self) -> bool:
        """Whether the drive is made to switch itself off when commands stop."""
        return self.setup is not None and "timeout_s" in self.setup.registers

    def poll(self, count: int) -> Frame | None:
        """The frame of tick `count` that gets a reading with the least change to the drive."""
        return self.release[count % len(self.release)]

    @classmethod
    def model(cls, name: str) -> MotorModel | None:
        """None for a model whose values are all in the device file."""
        if name != "custom" and name not in cls.MODELS:
            raise SettingError("model", f"{name!r} is unknown; {suggest(name, [*cls.MODELS, 'custom'])}")
        return cls.MODELS.get(name)

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        """Raise SettingError unless the settings, with the model's filled in, will do."""
        for key in cls.NEEDS:
            if not getattr(motor, key):
                raise SettingError(key, f"is not known for {motor.model!r} in {motor.protocol} mode; add it")

    @classmethod
    def clash(cls, motor: MotorSpec, other: MotorSpec) -> str:
        """Why the two cannot share a bus, although their IDs differ."""
        return ""

    @classmethod
    def warnings(cls, name: str, motor: MotorSpec) -> list[str]:
        """What export should tell the user about the motor of the joint `name`."""
        return []

    @classmethod
    def describe_error(cls, error: int) -> str:
        return f"error {error} ({cls.ERRORS.get(error, 'not in the manual')})"

    @classmethod
    def describe_scale(cls, motor: MotorSpec) -> str:
        """The setting that turns a command into torque, on which a calibration depends."""
        return f"range {motor.torque_range_nm:g} Nm"

    def describe_temperature(self, driver_c: float) -> str:
        return f"{driver_c:.0f} °C"

    def limited(self, command_nm: float) -> float:
        return min(max(command_nm, -self.limit_nm), self.limit_nm) if math.isfinite(command_nm) else 0.0
