"""A run against the virtual exoskeleton."""

import contextlib
import io
import json
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from exo_rig.virtual.exoskeleton import VirtualExoskeleton
from exo_rig.virtual.world import STAND_S
from exo_runtime.errors import CheckError
from exo_runtime.loop.options import RunOptions
from exo_runtime.processes.spawn import reap


@contextlib.contextmanager
def aimed_at(exoskeleton: VirtualExoskeleton, options: RunOptions) -> Iterator[RunOptions]:
    """The options with its links and a fresh pose; by default with its wearer's mass, for one pass of the trial."""
    with tempfile.TemporaryDirectory() as scratch:
        yield replace(
            options,
            can=exoskeleton.can,
            ports=exoskeleton.ports,
            virtual=True,
            pose=exoskeleton.calibrate(Path(scratch, "pose.json")),
            mass_kg=options.mass_kg or exoskeleton.mass_kg,
            seconds=options.seconds or STAND_S + exoskeleton.trial_s,
        )


class KilledError(CheckError):
    """The control process was killed, as its watchdog does when it freezes."""


class CrashError(CheckError):
    """The control process ended with an error, and no summary."""


class RunApart:
    """`exoloop run` in a process of its own, as on a device. Use it in a `with` block."""

    def __init__(self, *arguments: object) -> None:
        command = [sys.executable, "-m", "exo_runtime", "run", "--json", *map(str, arguments)]
        pipe = subprocess.PIPE
        self.launched_s = time.monotonic()
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, process_group=0)
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.heard = ""  # its standard error, as far as `expect` has read
        threading.Thread(target=self._listen, daemon=True).start()

    def say(self, line: str) -> None:
        """Type a command."""
        print(line, file=self.process.stdin, flush=True)

    def expect(self, words: str, patience_s: float = 90.0) -> None:
        """Wait for a line of standard error with these words."""
        with contextlib.suppress(queue.Empty):
            while line := self._lines.get(timeout=patience_s):
                self.heard += line
                if words in line:
                    return
        raise CheckError(f"the run never said {words!r}; it said: {self.heard.strip()}")

    def beside(self, module: str) -> int:
        """The process ID of the one that it started for a module, such as "watchdog_process"."""
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        return next(int(pid) for pid in children if module in Path(f"/proc/{pid}/cmdline").read_text())

    def result(self) -> dict[str, Any]:
        """Wait for it to end."""
        text = self.process.stdout.read() if self.process.stdout else ""
        if self.process.wait() == -signal.SIGKILL:
            raise KilledError("the run on the virtual exoskeleton failed: the control process was killed")
        result: dict[str, Any] = json.loads(text or '{"error": "the control process crashed"}')
        if "error" in result:
            raise CrashError(f"the run on the virtual exoskeleton failed: {result['error']}")
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        reap(self.process, 10.0)
        for stream in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                stream.close()

    def _listen(self) -> None:
        with self.process.stderr or io.StringIO() as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put("")


def run_apart(exoskeleton: VirtualExoskeleton, bundle: Path, log: Path, seconds: float) -> dict[str, Any]:
    """An armed run from start to end. Returns its result, with `start_s`: from its launch to its first tick."""
    with aimed_at(exoskeleton, RunOptions(seconds=seconds)) as aimed:
        values = {"--log": log, "--seconds": seconds, "--pose": aimed.pose, "--mass": aimed.mass_kg}
        options = [f"{name}={value}" for name, value in values.items() if value is not None]
        with RunApart(bundle.absolute(), "--arm", *options, *exoskeleton.arguments) as run:
            result = run.result()
    return {**result, "start_s": result["started_monotonic_s"] - run.launched_s}
