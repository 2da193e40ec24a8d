"""Runs a log's inputs and commands through a pipeline again."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.gait_model import GaitEstimate, GaitInterface
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.rules import FIRST_RULES
from exo_runtime.controllers.gait_source import gait_signals
from exo_runtime.controllers.moment_source import READY_SIGNAL, estimate_signals
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import Estimator
from exo_runtime.engines.gait import GaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import TICK_SLOT, TIME_SLOT, Hardware
from exo_runtime.readers.log import Log
from exo_runtime.readers.replay.earlier import pipeline_of


class LoggedEstimator:
    """Gives the estimates that the run had. A network repeats bit for bit only on the same kind of processor."""

    waiting_for = "the run had no estimate"

    def __init__(self, log: Log) -> None:
        self.interface = ModelInterface.from_json(log.header["model"])
        self.inputs = np.zeros((2, len(self.interface.inputs)), np.float32)
        self.lag_steps = int(log.header["estimate_lag_steps"])
        self._moments = np.column_stack([log[name] for name in estimate_signals(self.interface.outputs)])
        self._ready = log[READY_SIGNAL]
        self.row = 0

    def advance(self, steps: int) -> list[float] | None:
        return self._moments[self.row].tolist() if self._ready[self.row] else None

    def reset(self) -> None:
        """Resets are in the logged estimates already."""


class LoggedGaitEstimator:
    """The same for a gait network."""

    def __init__(self, log: Log) -> None:
        self.interface = GaitInterface.from_json(log.header["gait_model"])
        self.inputs = np.zeros((2, len(self.interface.leg_inputs("right"))), np.float32)
        self._estimates = np.column_stack([log[name] for name in gait_signals(self.interface)])
        self.row = 0

    def advance(self, steps: int) -> GaitEstimate:
        values = self._estimates[self.row].tolist()
        return GaitEstimate(values[:2], values[2:4], values[4], values[5:])

    def reset(self) -> None:
        """Resets are in the logged estimates already."""


@dataclass(frozen=True, eq=False)
class Replay:
    sent_nm: dict[str, NDArray[np.float64]]  # by joint, for each logged tick
    command_nm: dict[str, NDArray[np.float64]]  # likewise, on the wire: after the drum, gearing and motor calibration
    enabled: NDArray[np.bool_]  # whether the motors were
    faults: list[dict[str, Any]]


def replay(
    log: Log, device: Device, firmware: Firmware, estimator: Estimator | None, gait: GaitEstimator | None = None
) -> Replay:
    hardware = Hardware(
        device,
        dict.fromkeys(device.joints, 0.0) if log.header["pose_rad"] is not None else None,
        log.header.get("rules", FIRST_RULES),
    )
    inputs = list(hardware.samples.slots)  # all that is there before a pipeline adds what it computes
    if missing := [name for name in inputs if name not in log.signals]:
        raise InputError(
            f"{log.path} has no {missing[0]}, which this device needs; replay the log with a bundle made for the "
            "hardware that recorded it"
        )
    if device.rate_hz != log.rate_hz:
        raise InputError(
            f"{log.path} was recorded at {log.rate_hz:g} Hz; replay it with a bundle whose device file has rate_hz = "
            f"{log.rate_hz:g}"
        )
    pipeline = pipeline_of(hardware.rules)(hardware, firmware, estimator, log.header["mass_kg"], gait)
    given_at = defaultdict(list)
    for event in log.events:
        if event["event"] == "order":
            given_at[event["tick"]].append(event)

    columns = np.array([log.signals.index(name) for name in inputs])
    values, faults = hardware.samples.values, []
    logged = [each for each in (estimator, gait) if isinstance(each, LoggedEstimator | LoggedGaitEstimator)]
    sent_nm, command_nm = np.empty((2, len(log.rows), len(device.joints)))
    enabled, guard = np.empty(len(log.rows), bool), pipeline.guard
    for index, row in enumerate(log.rows):
        values[: len(inputs)] = row[columns].tolist()
        tick, now_s = int(values[TICK_SLOT]), values[TIME_SLOT]
        for each in logged:
            each.row = index
        for command in given_at.get(tick, ()):
            pipeline.obey(command)
        pipeline.step(tick, now_s)
        sent_nm[index], command_nm[index], enabled[index] = guard.sent_nm, guard.command_nm, guard.enabled
        faults += [{**event, "time_s": now_s} for event in guard.events if event["event"] == "fault"]
        guard.events.clear()
    sent, commands = (dict(zip(device.joints, each.T, strict=True)) for each in (sent_nm, command_nm))
    return Replay(sent, commands, enabled, faults)
