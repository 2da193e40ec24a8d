"""Compares a log's torques and motor commands with those computed again from its inputs."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_firmware import build_firmware
from exo_runtime.contracts.bundle_layout import FIRMWARE
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware
from exo_runtime.pipeline.assembly import gait_estimator, local_estimator
from exo_runtime.pipeline.pipeline import firmware_blocks
from exo_runtime.readers.log import Log
from exo_runtime.readers.replay.replay import LoggedEstimator, LoggedGaitEstimator, Replay, replay
from exo_runtime.safety.guard import State


@dataclass(frozen=True)
class Comparison:
    identical: bool
    ticks: int
    network: str  # "computed again", "from the log" or "none"
    first_difference_s: float | None
    joints: dict[str, dict[str, float]]  # largest and RMS difference, of the torque and of the motor's command
    faults: list[dict[str, Any]]  # in the replay
    enabled_differs_ticks: int  # in which the motors are enabled in only one of the two


def compare_replay(log: Log, bundle: Bundle | None = None) -> Comparison:
    """Under `bundle`; or else as it ran, with the network computed again wherever that can be exact."""
    if bundle:
        return _compare(log, _under(log, bundle), "computed again" if bundle.model or bundle.gait else "none")
    with contextlib.suppress(InputError, OSError):  # the bundle has gone or changed, or is for another processor
        own = load_bundle(log.header["bundle"])
        if own.sha256 == log.header["bundle_sha256"] and log.header["engine"] != "server":
            return compare_replay(log, own)
    logged = log.header["model"] or log.header.get("gait_model")
    return _compare(log, _from_log_alone(log), "from the log" if logged else "none")


def _under(log: Log, bundle: Bundle) -> Replay:
    firmware = Firmware(bundle.folder / FIRMWARE)
    networks = (
        local_estimator(bundle, firmware, log.header["engine"]),
        gait_estimator(bundle, firmware, log.header["engine"]),
    )
    return replay(log, bundle.device, firmware, *networks)


def _from_log_alone(log: Log) -> Replay:
    """The fixed-point blocks give the same bits everywhere, so they can be built again from the device file."""
    device = parse_device(log.header["device_file"], f"the device file in {log.path}")
    estimator = LoggedEstimator(log) if log.header["model"] else None
    gait = LoggedGaitEstimator(log) if log.header.get("gait_model") else None
    with tempfile.TemporaryDirectory() as scratch:
        build_firmware(Path(scratch), firmware_blocks(device, estimator.interface if estimator else None))
        return replay(log, device, Firmware(Path(scratch)), estimator, gait)


def _compare(log: Log, again: Replay, network: str) -> Comparison:
    enabled_differs = again.enabled != np.isin(log["guard_state"], (State.ON, State.FADING))
    differs, joints = enabled_differs.copy(), {}
    for name in again.sent_nm:
        sent_nm = np.abs(again.sent_nm[name] - log[f"{name}_sent_nm"])
        command_nm = np.abs(again.command_nm[name] - log[f"{name}_command_nm"])
        differs |= (sent_nm != 0) | (command_nm != 0)
        joints[name] = _sizes("", sent_nm) | _sizes("command_", command_nm)
    first_s = float(log["time_s"][differs.argmax()]) if differs.any() else None
    ticks = len(log.rows)
    return Comparison(first_s is None, ticks, network, first_s, joints, again.faults, int(enabled_differs.sum()))


def _sizes(prefix: str, errors_nm: NDArray[np.float64]) -> dict[str, float]:
    return {f"{prefix}max_nm": float(errors_nm.max()), f"{prefix}rms_nm": float(np.sqrt(np.mean(errors_nm**2)))}
