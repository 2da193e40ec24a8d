"""What every controller provides, built in or a lab's own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from exo_runtime.contracts.settings import Typed
from exo_runtime.errors import InputError

if TYPE_CHECKING:
    from exo_runtime.contracts.model import ModelInterface
    from exo_runtime.contracts.samples import Samples
    from exo_runtime.device.device import Device
    from exo_runtime.engines.estimator import Estimator
    from exo_runtime.firmware import BlockSpec, Firmware


@dataclass(frozen=True)
class Context:
    """What a controller is built from."""

    device: "Device"
    samples: "Samples"  # to read, and to `add` signals to that should be logged
    firmware: "Firmware"
    estimator: "Estimator | None"
    mass_kg: float | None

    def require_mass_kg(self) -> float:
        if self.mass_kg is None:
            raise InputError("this controller scales its torque by body mass; give the wearer's with --mass KG")
        return self.mass_kg


class Controller(ABC):
    """It only proposes torques. It must read no clock and do no I/O, so that a log replays exactly."""

    waiting_for = ""  # why `step` gives None

    @abstractmethod
    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        """A torque in Nm for each joint, in the device file's order, or None if not ready.

        `tick` counts periods from the start, and skips those that a late loop missed.
        """

    def reset(self) -> None:  # noqa: B027 (a controller with no memory has nothing to do)
        """Forget the past. Called on each arming."""


class ControllerSettings(Typed, ABC):
    """The `[controller]` table. Subclasses are frozen dataclasses, whose fields are its keys."""

    BUILT_IN: ClassVar[Mapping[str, str]] = {
        "moment": "exo_runtime.controllers.moment:Moment",
        "spring": "exo_runtime.controllers.spring:Spring",
    }
    NEEDS_MODEL: ClassVar[bool] = False

    def blocks(self, device: "Device", model: "ModelInterface | None") -> Sequence["BlockSpec"]:
        """The fixed-point blocks that export must generate for it."""
        return ()

    @abstractmethod
    def build(self, context: Context) -> Controller: ...
