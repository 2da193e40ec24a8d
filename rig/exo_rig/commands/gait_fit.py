"""Fit a wearer's speed to their stride time, from logs of steady walking at known speeds. The runs need no torque."""

import argparse
from pathlib import Path

import numpy as np

from exo_runtime.command import Outcome, number
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.contracts.signals import SIDES
from exo_runtime.errors import InputError
from exo_runtime.gait import Gait
from exo_runtime.readers.log import read_log

_FEWEST_STRIDES = 5
_KEYS = ("slow_stride_s", "slow_speed_m_s", "fast_stride_s", "fast_speed_m_s")


def _walk(text: str) -> tuple[float, Path]:
    speed, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"{text!r} is not SPEED=LOG, such as 0.9=slow.mcap")
    return number(0.1, 6, "m/s")(speed), Path(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "walks", nargs="+", type=_walk, metavar="SPEED=LOG", help="two or more logs, with speeds in m/s"
    )


def _stride_s(path: Path) -> float:
    log, strides_s = read_log(path), []
    for side in SIDES:
        if f"{side}_gait_strides" in log.signals:
            struck = np.diff(log[f"{side}_gait_strides"]) > 0
            strides_s += log[f"{side}_gait_stride_s"][1:][struck & (log[f"{side}_gait_bout_strides"][1:] > 1)].tolist()
    if len(strides_s) < _FEWEST_STRIDES:
        raise InputError(
            f"{path} has {len(strides_s)} strides; record {_FEWEST_STRIDES} or more with a controller that is timed "
            "by the stride, such as `spline` or `ankle`"
        )
    return float(np.median(strides_s))


def run(args: argparse.Namespace) -> Outcome:
    speeds_m_s = np.array([speed_m_s for speed_m_s, _ in args.walks])
    if np.ptp(speeds_m_s) < 0.1:
        raise InputError("give logs at two speeds or more, at least 0.1 m/s apart")
    strides_s = np.array([_stride_s(path) for _, path in args.walks])
    line = np.polyfit(speeds_m_s, strides_s, 1)  # the speeds are the known ones
    points = [value for speed in (speeds_m_s.min(), speeds_m_s.max()) for value in (np.polyval(line, speed), speed)]
    table = {key: round(float(value), 4) for key, value in zip(_KEYS, points, strict=True)}
    try:
        gait = parse(Gait, table)
    except SettingError as error:
        raise InputError(
            f"cannot fit speed against stride time ({error}); check that each log is given with the speed at which "
            "it was recorded"
        ) from None
    worst_m_s = max(abs(gait.speed_at(s) - speed) for s, speed in zip(strides_s, speeds_m_s, strict=True))
    lines = [f"[controller.gait]  # within {worst_m_s:.2f} m/s of each walk", *(f"{k} = {v}" for k, v in table.items())]
    return Outcome({**table, "worst_error_m_s": float(worst_m_s), "strides_s": strides_s.tolist()}, "\n".join(lines))
