"""One armed run on the virtual clock, which can be carried on in several ways from the same moment."""

import functools
import multiprocessing
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from exo_rig.benchmarks.mishaps.rows import Setting
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import MemoryRecorder
from exo_rig.virtual.clock.run import ENDLESS_S, VirtualRun
from exo_rig.virtual.mishap import Mishap
from exo_rig.virtual.scene import Scene
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError, InputError
from exo_runtime.loop.options import RunOptions

T = TypeVar("T")
_LOOK_S = 0.05
_AFTER_FAULT_S = 1.0  # for a drum to run down; only a person can bring the torque back, so there is no more to see


@dataclass(frozen=True, eq=False)
class Record:
    signals: dict[str, NDArray[np.float64]]  # as in a log
    truth: dict[str, NDArray[np.float64]]  # as in a trace
    events: list[dict[str, Any]]
    changed_s: float  # when the wearer reached their latest movement

    @property
    def faults(self) -> list[dict[str, Any]]:
        return [event for event in self.events if event["event"] == "fault"]


class Take:
    def __init__(self, bundle: Bundle, setting: Setting, scene: Scene) -> None:
        self._bundle, self._recorder = bundle, MemoryRecorder()
        self._options = RunOptions(arm=True, seconds=ENDLESS_S, orders=setting.commands)
        self.host = VirtualHost(bundle.device, scene, self._recorder)
        if setting.movement:
            self.host.inject(Mishap("move", setting.movement))

    @functools.cached_property
    def _run(self) -> VirtualRun:
        """It starts late, so that an injected fault can still change the mass that it is told."""
        return VirtualRun(self._bundle, self._options, self.host)

    def run(self, until_s: float, past_fault: bool = True) -> None:
        """Unless it is to go `past_fault`, it ends a moment after the first fault, be that sooner or later."""
        run, clock = self._run, self.host.clock
        while clock.now_s() < until_s:
            if not run.until(min(clock.now_s() + _LOOK_S, until_s)):
                raise InputError(
                    "this injected fault ends the whole run, so this benchmark cannot measure it; use `exoloop bench "
                    "faults`"
                )
            if run.session.faults and not past_fault:
                until_s, past_fault = clock.now_s() + _AFTER_FAULT_S, True

    def record(self) -> Record:
        log, world = self._recorder.log(), self.host.world
        signals = dict(zip(log.signals, log.rows.T, strict=True))
        events = [event for event in log.events if event["tick"] or event["event"] != "warning"]  # not the bundle's
        return Record(signals, self.host.clock.trace(), events, world.injector.changed_s + world.stand_s)


def aside(work: Callable[[], T]) -> T:
    """Do it in a copy of this process. Generated C and MuJoCo keep state that nothing else can copy."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)

    def answer() -> None:
        try:
            theirs.send(work())
        except InputError as error:
            theirs.send(InputError(str(error)))

    child = context.Process(target=answer, daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it uses no other thread's locks
        child.start()
    theirs.close()
    try:
        result: T | InputError = ours.recv()
    except EOFError:
        raise CheckError("a simulated run failed; the message above gives the cause") from None
    finally:
        ours.close()
        child.join()
    if isinstance(result, InputError):
        raise result
    return result
