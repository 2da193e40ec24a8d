"""What a run is asked to do, and how it went."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exo_runtime.pipeline.commands import Command
from exo_runtime.processes.helper import HelperPlan


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """As the options of `exoloop run`."""

    mass_kg: float | None = None
    arm: bool = False
    seconds: float | None = None
    log: Path | None = None
    can: Sequence[str] = ()
    ports: Sequence[str] = ()
    pose: Path | None = None
    engine: str = "native"
    server: tuple[str, int] | None = None
    token: bytes = b""
    server_lag_s: float = 0.04
    realtime: bool = True
    keyboard: bool = False  # take commands from standard input
    orders: Sequence[Command] = ()  # commands to carry out before the first tick
    companions: Sequence[HelperPlan] = ()  # helper processes, such as the live view
    virtual: bool = False  # the hardware is virtual, so files stand in for pins, and the log says so
    pins: Path | None = None  # a folder whose files stand in for the GPIO pins
    hold_to_run: bool = False
    log_idle_s: float = 600.0  # disarmed for this long, a run with no `seconds` logs one tick a second
    warnings: Sequence[str] = ()  # logged and shown at the start
    timed_commands: Sequence[tuple[float, Command]] = ()  # commands, each with its time in seconds; as --commands


@dataclass(frozen=True)
class RunSummary:
    """How a run went."""

    log: Path
    started_monotonic_s: float  # time 0 of the log
    seconds: float
    ended_by: str
    gave_torque: bool
    torque_s: float
    faults: list[dict[str, Any]]
    unreleased: list[str]  # motors that had torque and did not answer the release
    ticks: int
    missed_ticks: int
    lateness_us: dict[str, float]
    tick_us: dict[str, float]
    peak_memory_mb: float
    saturated_ticks: dict[str, int]
    realtime: dict[str, bool]
    log_problem: str
    warnings: Sequence[str] = ()  # that were shown at the start

    @property
    def passed(self) -> bool:
        return not (self.faults or self.unreleased)
