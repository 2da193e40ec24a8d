"""Loads a Cortex-M4 image through a GDB server, reads it back, and runs its self-test on the chip."""

import contextlib
import re
import shutil
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from exo_firmware import TARGETS
from exo_runtime.contracts.bundle_layout import FIRMWARE
from exo_runtime.contracts.storage import read_document, sha256
from exo_runtime.errors import CheckError, InputError
from exo_runtime.firmware.loader import FORMAT, MANIFEST

GDB_SERVER = "127.0.0.1:3333"  # where OpenOCD and pyOCD listen
DEBUGGERS = ("gdb-multiarch", "arm-none-eabi-gdb")
_FIX = "build it with `exoloop firmware DEVICE --target cortex-m4`"
_PASSED, _FAILED = "1", "2"
_THUMB = 1 << 24
_ANSWERED = "exoloop: answered"
_SETTINGS = ("auto-load off", "confirm off", "pagination off", "width 0", "tcp auto-retry off", "remotetimeout 10")

# GDB goes on after a command that a server does not know, so the same steps serve OpenOCD, pyOCD and QEMU.
_LOAD = ("monitor reset halt", "monitor system_reset", "load", "compare-sections")
_TEST = (
    "monitor reset halt",
    # What a reset does, for a server that has none.
    "set $sp = &exo_stack_top",
    "set $pc = &exo_start",
    f"set $xpsr = {_THUMB}",
    "set *(unsigned *)&exo_selftest_result = 0",
    "hbreak *exo_report",
    "hbreak *exo_halt",
    "continue",
    'printf "\\nresult %u\\n", *(unsigned *)&exo_selftest_result',
    f'printf "block %s\\n", *(unsigned *)&exo_selftest_result == {_FAILED} ? (char *)$r0 : (char *)0',
    "delete",
)


def _image(folder: Path) -> Path:
    folder = folder / FIRMWARE if (folder / FIRMWARE / MANIFEST).exists() else folder
    body = read_document(folder / MANIFEST, "firmware", FORMAT, _FIX)
    if body.get("platform") == TARGETS["cortex-m7"].platform:
        fix = "add your drivers to its example sketch, and upload that with Arduino or PlatformIO"
        raise InputError(f"{folder} is a library for a Cortex-M7, not a program that can be flashed; {fix}")
    if body.get("platform") != TARGETS["cortex-m4"].platform:
        raise InputError(f"{folder} is for {body.get('platform')}, not a Cortex-M4; {_FIX}")
    image = folder / str(body.get("library"))
    if not image.is_file() or sha256(image) != body.get("library_sha256"):
        raise InputError(f"{image} is missing or does not match its hash; {_FIX}")
    return image


@contextlib.contextmanager
def _debugger(image: Path, server: str, timeout_s: float) -> Iterator[Callable[..., str]]:
    """Yields a function that gives GDB commands and returns what it said, so that no step follows one that failed."""
    program = next(filter(shutil.which, DEBUGGERS), None)
    if not program:
        raise InputError("flash-mcu needs GDB for Arm; run: sudo apt install gdb-multiarch")
    command = [program, "-nx", "-q", *(f"-iex=set {setting}" for setting in _SETTINGS), str(image.absolute())]
    pipe = subprocess.PIPE
    gdb = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, bufsize=0)

    def ask(*commands: str) -> str:
        assert gdb.stdin
        assert gdb.stdout
        with contextlib.suppress(BrokenPipeError):
            gdb.stdin.write("\n".join([*commands, f"echo \\n{_ANSWERED}\\n", ""]).encode())
        said = ""
        for line in gdb.stdout:
            if line.strip() == _ANSWERED.encode():
                return said.replace("(gdb) ", "")
            said += line.decode(errors="replace")
        problem = f"no result in {timeout_s:g} s" if gdb.wait() == -signal.SIGKILL else f"{program} ended"
        raise CheckError(f"{problem} at {server}; reset the board, and flash again")

    timer = threading.Timer(timeout_s, gdb.kill)
    with gdb:
        timer.start()
        try:
            yield ask
        finally:
            timer.cancel()
            gdb.kill()  # asked to quit, it would set the chip going whatever it holds


def flash_mcu(folder: Path, server: str = GDB_SERVER, timeout_s: float = 120.0) -> Path:
    """Load a Cortex-M4 image through GDB. Returns its path once it has passed its self-test on the chip."""
    # GDB would run a "server" that starts with a bar as a command.
    if not re.fullmatch(r"(\w[\w.-]*|\[[0-9a-fA-F:]+\]):\d{1,5}", server, re.ASCII):
        raise InputError(f"--gdb {server!r}: write HOST:PORT, such as {GDB_SERVER}")
    image = _image(folder)
    with _debugger(image, server, timeout_s) as ask:
        ask()  # its greeting
        said = ask(f"target extended-remote tcp:{server}")
        # Without a chip, GDB would answer from the file itself.
        if not re.search(r"^pc +0x", ask("info registers pc"), re.MULTILINE):
            reason = said.strip().rpartition("\n")[2]
            fix = "start OpenOCD or pyOCD, or give --gdb"
            raise InputError(f"no GDB server with a Cortex-M4 at {server} ({reason}); {fix}")
        verdicts = re.findall(r"^Section \S+, range .*: (.*)$", ask(*_LOAD), re.MULTILINE)
        if set(verdicts) != {"matched."}:
            fix = "check the probe, the write protection, and that the chip has the memory map in cortex_m4.ld"
            raise CheckError(f"the chip does not hold {image} after loading; {fix}")
        result = re.search(r"^result (\d+)\n(?:block (.*))?", ask(*_TEST), re.MULTILINE)
        if not result or result[1] not in (_PASSED, _FAILED):
            raise CheckError(
                f"{image} was loaded, and crashed in its self-test; check that the RAM size and address in the "
                "linker script cortex_m4.ld match your chip"
            )
        if result[1] == _FAILED:
            raise CheckError(
                f"{image} was loaded, but its self-test failed: the generated code for {result[2]} gives wrong "
                "outputs on the chip, so do not use this program"
            )
        ask("detach")
    return image
