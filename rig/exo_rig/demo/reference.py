"""The control laws worked out again from a log's raw inputs, in float64 with SciPy and PyTorch.

It shares no filter, delay line, engine or input code with the runtime, so that it can check them.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model
from exo_runtime.readers.log import Log
from exo_training import torch_module

Series = NDArray[np.float64]


def spring_torques_nm(log: Log) -> dict[str, Series]:
    """By joint, for each logged tick."""
    spring, joints = log.header["device"]["controller"], log.header["device"]["joints"]
    return {
        name: np.clip(
            -spring["stiffness_nm_rad"] * (log[f"{name}_angle_rad"] - spring["rest_rad"]),
            -joint["limit_nm"],
            joint["limit_nm"],
        )
        for name, joint in joints.items()
    }


def moment_torques_nm(log: Log, model: Model) -> dict[str, Series]:
    """By joint, for each logged tick, with no ramp. The loop must have run at the model's rate."""
    device, interface, ticks = log.header["device"], model.interface, log["tick"].astype(int)
    rows = np.searchsorted(ticks, np.arange(ticks[-1] + 1))  # a missed tick has the samples of the next
    inputs = np.stack([[_input(log, name, side, rows) for name in interface.inputs] for side in signals.SIDES])
    with torch.no_grad():
        estimates = torch_module(model.network).double()(torch.from_numpy(inputs.swapaxes(1, 2))).numpy()
    law = device["controller"]
    low_pass = signal.butter(law["filter_order"], law["filter_hz"], fs=interface.rate_hz)
    torques_nm = {}
    for name, joint in device["joints"].items():
        side, kind = name.split("_")
        output = interface.outputs.index(kind)
        # The steps of missed ticks are made up at the next tick, with its estimate and the torque last sent.
        total_nm = estimates[signals.SIDES.index(side), ticks[rows], output] * log.header["mass_kg"]
        given_nm = np.append(0.0, log[f"{name}_sent_nm"])[rows]
        label_steps = interface.label_delay_steps[output]
        biological_nm = total_nm - _delayed(given_nm, label_steps)
        late_nm = _delayed(biological_nm, round(law[kind]["delay_s"] * interface.rate_hz) - label_steps)
        assist_nm = np.asarray(signal.lfilter(*low_pass, law[kind]["scale"] * late_nm), float)
        torques_nm[name] = np.clip(assist_nm, -joint["limit_nm"], joint["limit_nm"])[ticks]
    return torques_nm


def _input(log: Log, name: str, side: str, rows: NDArray[np.intp]) -> Series:
    values: Series = np.nan_to_num(log[signals.CHANNELS[name].signal(side).replace("_filt", "")][rows])
    if name.endswith("_filt"):
        values = np.asarray(signal.lfilter(*signal.butter(2, 10, fs=log.rate_hz), values), float)
        values = values[log["tick"][rows].astype(int)]  # the filter catches up before the network does
    if side == "left" and name.endswith(("gyro_x", "gyro_y", "accel_z", "cop_z")):
        values = -values
    return values / float(log.header["mass_kg"]) if name == "insole_force_y" else values


def _delayed(values: Series, steps: int) -> Series:
    return np.append(np.zeros(steps), values)[: len(values)]
