"""What each of trust's checks is."""

from abc import ABC, abstractmethod

from exo_runtime.contracts.faults import Trouble


class Check(ABC):
    """It is stepped with each sample of the history, or with every few."""

    every = 1  # samples
    sides: tuple[str, ...] = ()  # the legs that a doubt concerns
    doubt = ""  # why they should have no torque for now

    @abstractmethod
    def step(self, now_s: float) -> Trouble | None:
        """Bring `doubt` up to date, and return what is wrong for certain."""


UNPROVEN = "there is no evidence yet"  # a doubt that is no news
