"""Compiles the small C programs beside these tests against generated firmware, and runs them, emulated or not."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from exo_firmware import TARGETS
from exo_firmware.targets import C_FLAGS

HERE = Path(__file__).parent
PI = ("qemu-aarch64", "-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu")
SANITISED = ("-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


def needs(target, emulator, package):
    missing = not (shutil.which(TARGETS[target].compiler) and shutil.which(emulator))
    return pytest.mark.skipif(missing, reason=f"run: sudo apt install {TARGETS[target].packages} {package}")


needs_aarch64 = needs("aarch64", "qemu-aarch64", "qemu-user")
needs_cortex_m4 = needs("cortex-m4", "qemu-system-arm", "qemu-system-arm")


def execute(*command, given=b""):
    done = subprocess.run(list(map(str, command)), input=given, capture_output=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return done


def compile_program(main, folder, *parts, target="host"):
    """Any warning is an error. With no `parts`, it links to the very library that was built."""
    program = folder / Path(main).stem
    parts = parts or list(folder.glob("libfirmware*.so"))
    execute(TARGETS[target].compiler, *C_FLAGS, "-Werror", "-I", folder, HERE / main, *parts, "-lm", "-o", program)
    return program


def run_network(program, inputs, emulator=()):
    """Inputs and estimates are [legs, time, channels]. Returns the kernel's name too."""
    given = (program.parent / "weights.bin").read_bytes() + inputs.transpose(1, 0, 2).astype("<f4").tobytes()
    done = execute(*emulator, program, given=given)
    estimates = np.frombuffer(done.stdout, "<f4").reshape(inputs.shape[1], 2, -1).transpose(1, 0, 2)
    return estimates, done.stderr.decode().splitlines()[-1]


def boot(image):
    command = ["qemu-system-arm", "-M", "netduinoplus2", "-semihosting", "-display", "none", "-kernel", image]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False)
    return done.returncode, (done.stdout + done.stderr).strip()
