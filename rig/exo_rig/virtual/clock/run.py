"""A bundle's run on the virtual clock, whole or a stretch at a time."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import MemoryRecorder
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.simulation import KilledError
from exo_rig.virtual.world import STAND_S
from exo_runtime.device.bundle import Bundle
from exo_runtime.loop.options import RunOptions, RunSummary
from exo_runtime.loop.run import Run
from exo_runtime.pipeline.commands import Command
from exo_runtime.readers.log import Log

ENDLESS_S = 1e9  # unlike a run with no length, one this long goes on after a fault
_OVERTIME_S = 10.0  # for which a frozen loop is waited for, after the end of its run


class VirtualRun:
    """It starts at once. By default it has its wearer's mass, and lasts for one pass of their trial."""

    def __init__(self, bundle: Bundle, options: RunOptions, host: VirtualHost) -> None:
        self._seconds = options.seconds or STAND_S + host.world.wearer.seconds
        options = replace(options, mass_kg=host.told_mass_kg(options.mass_kg), seconds=self._seconds, virtual=True)
        self._host, self._run, self._stack = host, Run(bundle, options, host), contextlib.ExitStack()
        self.session = self._stack.enter_context(self._run.started())
        self._going = True

    def until(self, time_s: float) -> bool:
        """Tick up to this time, unless the loop ends sooner. Returns whether it goes on."""
        clock, tick = self._host.clock, self.session.tick
        while self._going and clock.now_s() < time_s:
            self._going = clock.step(tick)
        return self._going

    def finish(self) -> RunSummary:
        """Go on to the end. A loop that was killed has no summary, and raises KilledError."""
        with self._stack:
            self.until(self._seconds)
            if not self._host.loop.dead:
                self.until(self._seconds + _OVERTIME_S)
            if self._going:
                self._host.loop.inject("killed")
        if self._host.loop.dead:
            raise KilledError(self._account())
        return self._run.summary()

    def close(self) -> None:
        """End it now, as an error would."""
        self._stack.close()

    def _account(self) -> str:
        holding = [name for name, joint in self._host.world.joints.items() if joint.holds_torque]
        return "the control process was killed, and " + (
            f"torque was left on {', '.join(holding)}" if holding else "the motors were released"
        )


class Worn(NamedTuple):
    log: Log
    trace: dict[str, NDArray[np.float64]]  # what really happened, at each of the log's ticks


def wear(
    bundle: Bundle,
    scene: Scene | None = None,
    commands: Iterable[tuple[float, Command]] = ((0.0, {"do": "arm"}),),
    seconds: float | None = None,
    *,
    mass_kg: float | None = None,
    keep: Sequence[str] = (),
) -> Worn:
    """A run that writes no file, and ends at `seconds` with no stop. `commands` come with their times."""
    recorder = MemoryRecorder(("tick", *keep) if keep else ())
    host = VirtualHost(bundle.device, replace(scene or Scene(), trace_s=math.inf), recorder)
    options = RunOptions(mass_kg=mass_kg, seconds=ENDLESS_S, timed_commands=list(commands))
    with contextlib.closing(VirtualRun(bundle, options, host)) as run:
        run.until((seconds or STAND_S + host.world.wearer.seconds) - 1.5 / bundle.device.rate_hz)
        log = recorder.log()
    ticks = log["tick"].astype(int)
    return Worn(log, {name: values[ticks] for name, values in host.clock.trace().items()})
