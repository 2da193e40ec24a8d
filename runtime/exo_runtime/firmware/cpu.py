"""Which libraries this process can run."""

import platform
import struct
from pathlib import Path

from exo_runtime.errors import InputError

_ALIASES = {"amd64": "x86_64", "arm64": "aarch64"}
_NARROW = {"x86_64": "i686", "aarch64": "armv7l"}


def this_platform() -> str:
    """Such as `linux-aarch64`. It describes the process: Raspberry Pi OS may run 32-bit on a 64-bit kernel."""
    machine = platform.machine().lower()
    machine = _ALIASES.get(machine, machine)
    if struct.calcsize("P") == 4:
        machine = _NARROW.get(machine, machine)
    return f"{platform.system().lower()}-{machine}"


def check_platform(folder: Path, built_for: str) -> None:
    """Within a platform, a library needs only the base instructions; it finds the wider ones at run time."""
    here = this_platform()
    if built_for != here:
        fix = "with `--target aarch64`" if here == "linux-aarch64" else "on a machine like this, with `--target host`"
        raise InputError(f"{folder} was built for {built_for} and this is {here}; export it again {fix}")
