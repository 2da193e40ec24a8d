"""The `[trust]` table of a device file."""

from dataclasses import dataclass

from exo_runtime.body.relations import RELATIONS
from exo_runtime.contracts.settings import SettingError
from exo_runtime.errors import suggest

CHECKS = (
    *dict.fromkeys(relation.name for relation in RELATIONS),
    *("angle_jump", "reported_torque", "gauge", "unloaded", "self_fed", "steps", "familiarity"),
)


@dataclass(frozen=True, kw_only=True)
class TrustSettings:
    # the plausibility checks to switch off, if an unusual gait or device fails them although nothing is broken
    off: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in self.off:
            if name not in CHECKS:
                raise SettingError("off", f"there is no check {name!r}; {suggest(name, CHECKS)}")
