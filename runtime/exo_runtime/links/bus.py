"""A `[buses.NAME]` table of a device file."""

from dataclasses import dataclass, field
from typing import Any

from exo_runtime.contracts.settings import setting


@dataclass(frozen=True, kw_only=True)
class Bus:
    """One CAN bus. Export refuses a bus that would be over 80 % full. The option `--can` overrides this table."""

    # the kind of CAN adapter, by its name in the library python-can, such as "socketcan", "slcan" or "socketcand"
    interface: str
    # where to find the adapter: a name such as `can0` for "socketcan", a serial port such as `/dev/serial/by-id/NAME`
    # for "slcan", or `HOST:PORT/can0` for "socketcand"
    channel: str
    # in bit/s; every built-in motor but an ODrive needs the default
    bitrate: int = setting(1_000_000, low=10_000, high=1_000_000)
    # further options, which are passed unchanged to python-can when it opens the bus
    options: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.interface}:{self.channel}"
