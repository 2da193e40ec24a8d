"""What a plausibility check is. It can withhold a leg's torque for a while, or find a fault that latches."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from exo_runtime.contracts.faults import Fault

UNPROVEN = "there is no evidence yet"  # a reason to withhold torque, of which nobody needs telling


class Failure(NamedTuple):
    """What is wrong for certain."""

    fault: Fault
    message: str
    subject: str = ""  # what it blames; while disarmed, each is warned of once
    disobeys: str = ""  # a joint whose motor cannot be relied on to fade its torque


class PlausibilityCheck(ABC):
    """It is stepped with each sample of the history, or with every few."""

    every = 1  # samples
    sides: tuple[str, ...] = ()  # the legs whose torque it can withhold
    objection = ""  # why they should have no torque for now

    @abstractmethod
    def step(self, now_s: float) -> Failure | None:
        """It also brings `objection` up to date."""
