"""How `doctor` finds the motors of one make on a bus. It builds and reads frames, and sends none itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.spec import MotorSpec


@dataclass
class MotorSeen:
    """A motor that `exoloop doctor` found on a bus."""

    protocols: tuple[str, ...]  # those that its frames cannot tell apart
    reply_id: int
    error: str = ""
    facts: dict[str, float] = field(default_factory=dict)  # what the drive told of itself

    @property
    def protocol(self) -> str:
        return " or ".join(self.protocols)


class Probe:
    """How `exoloop doctor` finds motors of one make. A make without one is found only if a device file names it."""

    PASSIVE: ClassVar[bool] = True  # its frames change nothing in a drive
    IDS: ClassVar[Sequence[int]] = ()  # to look for
    ALSO_ANSWERS: ClassVar[tuple[str, ...]] = ()  # protocols for whose motors this make could be mistaken
    IF_SILENT: ClassVar[str] = ""  # why a working motor might not answer

    def __init__(self) -> None:
        self.found: dict[int, MotorSeen] = {}

    def find(self, motor_id: int) -> list[Frame]:
        """The frames that make a motor answer."""
        return []

    def examine(self, motor_id: int) -> list[Frame]:
        """Further queries for a motor that was found."""
        return []

    def takes(self, motor_id: int, frame: Frame) -> bool:
        """Whether such a motor would take another make's frame as meant for itself."""
        return False

    def overhear(self, frame: Frame) -> bool:
        """Receive a frame that this make broadcasts. Returns whether it was one."""
        return False

    def hear(self, frame: Frame) -> bool:
        """Receive a reply. Returns whether it was one."""
        return False

    def problems(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[tuple[str, str]]:
        """Why a motor that was found would not work as the device file has it: a code, and words to follow its name."""
        return iter(())

    def remarks(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[str]:
        """Warnings about settings that are suspect but may be right."""
        return iter(())
