"""Run the gait detection over recordings, a sample at a time, and score it against their vertical force."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.gait.score import Events, Score, detect, true_contacts
from exo_runtime.command import Outcome, number
from exo_runtime.contracts.signals import CHANNELS, SIDES
from exo_runtime.errors import InputError
from exo_runtime.gait import Gait
from exo_training.data import Trial, read_data_set

_FORCE = CHANNELS["insole_force_y"]
_SOURCES: dict[Events, str] = {"insole": "insole_force_y", "gyro": "shank_imu_gyro_z"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a data set folder with insole force")
    parser.add_argument(
        "--longest-stride-s", type=number(0.8, 6, "s"), default=3.2, help="a longer one ends a bout (%(default)g)"
    )


def _score_leg(trial: Trial, side: str, mass_kg: float, gait: Gait, scores: dict[Events, Score]) -> None:
    force_n = trial.signal(_FORCE, side).astype(float)
    for events, name in _SOURCES.items():
        if trial.has(CHANNELS[name], side):
            values = trial.signal(CHANNELS[name], side).astype(float)
            known = np.isfinite(force_n + values)
            for start, end in np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2):
                time_s = trial.time_s[start:end]
                found = detect(time_s, values[start:end], events, mass_kg, gait)
                scores.setdefault(events, Score()).add(
                    time_s, found, *true_contacts(time_s, force_n[start:end], mass_kg)
                )


def _describe(events: str, figures: dict[str, Any]) -> str:
    parts = [f"{events}: {figures['found']} of {figures['contacts']} contacts found, {figures['false']} false"]
    if figures["phase_rms"] is not None:
        parts.append(
            f"phase error {figures['phase_rms']:.2%} RMS, known for {figures['phase_coverage']:.1%} of the time"
        )
    for name, key in (("heel strike", "strike_delay_s"), ("toe-off", "toe_off_delay_s")):
        if delay := figures[key]:
            parts.append(f"{name} known after {delay['mean'] * 1e3:.0f} ± {delay['sd'] * 1e3:.0f} ms")
    return "\n  ".join(parts)


def run(args: argparse.Namespace) -> Outcome:
    data, gait = read_data_set(args.data), Gait(longest_stride_s=args.longest_stride_s)
    scores: dict[Events, Score] = {}
    for entry in data.trials:
        trial = entry.read()
        for side in SIDES:
            if trial.has(_FORCE, side):
                _score_leg(trial, side, data.subjects[entry.subject].mass_kg, gait, scores)
    if not scores:
        raise InputError(
            f"{args.data} has no {_FORCE.column('right')}, which gives the true contacts; use data that has"
        )
    figures: dict[str, Any] = {events: score.figures() for events, score in scores.items()}
    return Outcome(figures, "\n".join(_describe(events, each) for events, each in figures.items()))
