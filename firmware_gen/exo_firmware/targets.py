"""The machines that firmware is built for, and their compilers."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from exo_runtime.errors import InputError, suggest
from exo_runtime.firmware.library import this_platform

C_FLAGS = ("-std=c99", "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow")
# None of these lets the compiler assume that values are finite, which would lose NaN.
_KERNEL_FLAGS = ("-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math")
CORTEX_M7 = "cortex-m7"
# Each core's flags and linker script. The M7's are a Teensy 4's.
_CORES = {
    "cortex-m4": (("-mfloat-abi=soft",), "cortex_m4.ld"),
    CORTEX_M7: (("-mfloat-abi=hard", "-mfpu=fpv5-d16"), "extras/teensy41.ld"),
}
_LIBRARY_FLAGS = ("-fPIC", "-fno-semantic-interposition")


@dataclass(frozen=True)
class Kernel:
    """One build of `tcn_kernel.c`, and the x86 features that it is run on only if the CPU has."""

    name: str
    features: tuple[str, ...] = ()

    @property
    def flags(self) -> tuple[str, ...]:
        return (*_KERNEL_FLAGS, *(f"-m{feature}" for feature in self.features))


_PORTABLE = Kernel("portable")
_KERNELS = {
    "x86_64": (Kernel("avx512", ("avx512f", "avx2", "fma")), Kernel("avx2", ("avx2", "fma")), _PORTABLE),
    "aarch64": (Kernel("neon"),),  # every such CPU has it
}
# Some distributions' compilers default to more than every CPU of the family has.
_BASE_INSTRUCTIONS = {"x86_64": ("-march=x86-64",), "aarch64": ("-march=armv8-a", "-mtune=cortex-a72")}


@dataclass(frozen=True)
class Target:
    platform: str
    compiler: str
    packages: str  # Debian's, for that compiler

    @property
    def machine(self) -> str:
        return self.platform.partition("-")[2]

    @property
    def bare_metal(self) -> bool:
        return self.platform.startswith("bare-")

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        """Fastest first."""
        return _KERNELS.get(self.machine, (_PORTABLE,))

    @property
    def flags(self) -> tuple[str, ...]:
        if self.bare_metal:
            return (*C_FLAGS, f"-mcpu={self.machine}", "-mthumb", *_CORES[self.machine][0], "-ffunction-sections")
        return (*C_FLAGS, *_LIBRARY_FLAGS, *_BASE_INSTRUCTIONS.get(self.machine, ()))

    @property
    def link_flags(self) -> tuple[str, ...]:
        if self.bare_metal:
            return ("-nostartfiles", "--specs=nano.specs", f"-T{_CORES[self.machine][1]}", "-Wl,--gc-sections", "-lm")
        return ("-shared", "-lm")


TARGETS = {
    "host": Target(this_platform(), "cc", "gcc libc6-dev"),
    "aarch64": Target("linux-aarch64", "aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu libc6-dev-arm64-cross"),
    "cortex-m4": Target("bare-cortex-m4", "arm-none-eabi-gcc", "gcc-arm-none-eabi libnewlib-arm-none-eabi"),
    CORTEX_M7: Target("bare-cortex-m7", "arm-none-eabi-gcc", "gcc-arm-none-eabi libnewlib-arm-none-eabi"),
}


def find_target(name: str) -> Target:
    if name not in TARGETS:
        raise InputError(f"no target {name!r}; {suggest(name, TARGETS)}")
    target = TARGETS[name]
    if not shutil.which(target.compiler):
        raise InputError(f"the {name} target needs {target.compiler}; run: sudo apt install {target.packages}")
    return target


def _run(target: Target, folder: Path, *command: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if "region `" in done.stderr:
        raise InputError("the generated code does not fit in the microcontroller's memory; shorten the delays")
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        problem = next((line for line in lines if "error" in line), lines[0])
        raise InputError(f"{command[0]} failed ({problem}); check it with: sudo apt install {target.packages}")
    return done.stdout


def compile_and_link(target: Target, folder: Path, units: Sequence[Sequence[str]], output: str) -> None:
    """Each unit is a source file in `folder` and its own flags. No path enters the result, so it is repeatable."""
    compiler = (target.compiler, *target.flags)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = [f"{scratch}/{index}.o" for index in range(len(units))]
        list(pool.map(lambda unit, path: _run(target, folder, *compiler, "-c", *unit, "-o", path), units, objects))
        _run(target, folder, *compiler, *objects, *target.link_flags, "-o", output)


def section_sizes(target: Target, image: Path) -> dict[str, int]:
    table = _run(target, image.parent, target.compiler.removesuffix("gcc") + "size", "-A", image.name)
    return {line.split()[0]: int(line.split()[1]) for line in table.splitlines() if line.startswith(".")}


def image_size(target: Target, image: Path) -> tuple[int, int]:
    """Bytes of flash and of RAM."""
    table = _run(target, image.parent, target.compiler.removesuffix("gcc") + "size", "-B", image.name)
    text, data, bss = map(int, table.splitlines()[1].split()[:3])
    return text + data, data + bss
