"""What every controller provides, built in or a lab's own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.rules import RULES
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import Typed
from exo_runtime.engines.estimator import Estimator
from exo_runtime.engines.gait import GaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import BlockSpec, Firmware
from exo_runtime.hardware.parts import Parts
from exo_runtime.safety.limits import GuardLimits


@dataclass(frozen=True)
class Context:
    """What a controller is built from."""

    device: Parts
    samples: Samples  # to read, and to `add` signals to that should be logged
    firmware: Firmware
    estimator: Estimator | None
    mass_kg: float | None
    guard: GuardLimits = field(default_factory=GuardLimits)
    rules: int = RULES  # the behaviour version, which is lower while an old log is replayed
    gait: GaitEstimator | None = None  # if None, the firmware's own gait network serves

    def require_mass_kg(self) -> float:
        if self.mass_kg is None:
            raise InputError("this controller scales its torque by body mass; give the wearer's with --mass KG")
        return self.mass_kg


class Parameter(NamedTuple):
    """A number that can be changed while running."""

    value: float  # at the start
    low: float
    high: float


class Controller(ABC):
    """Proposes torques, which the guard then limits. It must read no clock and do no I/O, so that logs replay."""

    waiting_for = ""  # why `step` gives None
    parameters: Mapping[str, Parameter] = {}  # named as in the device file, such as "hip.scale"
    modes: Sequence[str] = ()  # that the operator can choose from; it starts in the first
    level = 1.0  # of assistance, from 0 to 1; set before each step
    applies_level = False  # one that closes a loop on torque scales its own target; others are scaled for it

    @abstractmethod
    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        """A torque in Nm for each joint, in the device file's order, or None if not ready.

        `tick` counts periods from the start, and skips those that a late loop missed.
        """

    def reset(self) -> None:  # noqa: B027 (a controller with no memory has nothing to do)
        """Forget the past. Called on each arming."""

    def change(self, values: Mapping[str, float]) -> None:
        """Take some `parameters`, each within its bounds, and move to them with no jump in torque.

        If they do not go together, raise InputError and change nothing.
        """
        raise InputError("this controller's parameters cannot be changed while it runs")

    def set_mode(self, name: str) -> None:
        """Take one of `modes`, from the next stride."""
        raise InputError("this controller has no modes")


class ControllerSettings(Typed, ABC):
    """The `[controller]` table. Subclasses are frozen dataclasses, whose fields are its keys."""

    BUILT_IN: ClassVar[Mapping[str, str]] = {
        "ankle": "exo_runtime.controllers.ankle:Ankle",
        "impedance": "exo_runtime.controllers.impedance:Impedance",
        "knee": "exo_runtime.controllers.knee:Knee",
        "moment": "exo_runtime.controllers.moment:Moment",
        "spline": "exo_runtime.controllers.spline:Spline",
        "spring": "exo_runtime.controllers.spring:Spring",
        "zero": "exo_runtime.controllers.zero:Zero",
    }
    NEEDS_MODEL: ClassVar[bool] = False
    # The activities that this controller supports. In any other, its torque is withheld.
    MOVEMENT: ClassVar[Literal["any", "steps", "level_steps", "bench"]] = "any"
    # Whether it uses torque feedback. A loose or reversed torque sensor is then a fault, even with that check off.
    TRACKS_TORQUE: ClassVar[bool] = False

    def blocks(self, device: Parts, model: ModelInterface | None) -> Sequence[BlockSpec]:
        """The fixed-point blocks that export must generate for it."""
        return ()

    def warnings(self, device: Parts) -> Sequence[str]:
        """What export should tell the user. What it must refuse is raised by `build`, as a SettingError."""
        return ()

    @abstractmethod
    def build(self, context: Context) -> Controller: ...
