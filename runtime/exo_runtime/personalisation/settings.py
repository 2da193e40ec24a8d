"""The `[personalisation]` table of a device file."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Personalisation:
    pass
