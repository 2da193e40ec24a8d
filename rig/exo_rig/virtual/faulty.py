"""A virtual part that has faults of its own, besides the ways in which a signal can be misread."""

from typing import ClassVar

SOUND = "none"


class Faulty:
    FAULTS: ClassVar[tuple[str, ...]] = ()
    fault = ""

    def inject(self, fault: str) -> None:
        """One of `FAULTS`, or "none" to mend it."""
        self.fault = "" if fault == SOUND else fault
