"""Run the gait detection over recordings, a sample at a time, and say how much of each activity it would assist.

Heel strikes are scored against the vertical force or `heel_strike_<s>` marks. An activity is a `mode` label, or else
the trial's task.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.benchmarks.gait_score import AssistedTime, Score, Series, detect
from exo_runtime.command import Outcome, number
from exo_runtime.contracts.signals import CHANNELS, SIDES
from exo_runtime.controllers.stride import GaitBased, is_strict
from exo_runtime.device.files import device_text, parse_device
from exo_runtime.errors import InputError
from exo_training.commands.options import add_names
from exo_training.data import Trial, read_data_set
from exo_training.data.streams import runs
from exo_training.data.strides import LONGEST_STRIDE_S
from exo_training.gait import labels
from exo_training.gait.labels import FORCE, HEEL_MARK, SWITCHES

_SOURCES = {"insole": FORCE, "switch": SWITCHES[0], "heel": SWITCHES[1], "gyro": CHANNELS["shank_imu_gyro_z"]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a data set with insoles, foot switches or shank gyros")
    add("--device", metavar="DEVICE", help="a device file or preset, whose gait settings are used (default: hip)")
    add("--side", choices=SIDES, help="follow this leg alone")
    add_names(parser, "--subjects", "SUBJECT", "score only these (default: all)")
    longest = f"a longer stride ends a walking bout (default: that of --device, or {LONGEST_STRIDE_S:g})"
    add("--longest-stride-s", type=number(0.8, 6, "s"), help=longest)


def _sensed(trial: Trial, events: str, side: str) -> Series:
    channel = _SOURCES[events]
    switch = channel in SWITCHES
    return labels.held_column(trial, channel.column(side)) if switch else trial.signal(channel, side).astype(float)


def _score_leg(trial: Trial, side: str, mass_kg: float, values: Series, found: dict[str, Series], score: Score) -> None:
    force_n = trial.signal(FORCE, side).astype(float) if trial.has(FORCE, side) else None
    if force_n is None and not trial.has(HEEL_MARK, side):
        return
    for start, end in runs(np.isfinite(values if force_n is None else values + force_n)):
        time_s = trial.time_s[start:end]
        if force_n is None:
            strikes_s = labels.marked_strikes_s(trial, side)
            strikes_s = strikes_s[(strikes_s >= time_s[0]) & (strikes_s <= time_s[-1])]
            toe_offs_s = np.full(len(strikes_s), np.nan)
        else:
            strikes_s, toe_offs_s = labels.true_contacts(time_s, force_n[start:end], mass_kg)
        score.add(time_s, {name: column[start:end] for name, column in found.items()}, strikes_s, toe_offs_s)


def _describe(events: str, figures: dict[str, Any]) -> str:
    parts = [f"{events}: {figures['found']} of {figures['contacts']} contacts found, {figures['false']} false"]
    if not (figures["contacts"] or figures["false"]):
        parts = [f"{events}: no true contacts to compare with"]
    if figures["phase_rms"] is not None:
        parts.append(
            f"phase error {figures['phase_rms']:.2%} RMS, known for {figures['phase_coverage']:.1%} of the time"
        )
    for name, key in (("heel strike", "strike_delay_s"), ("toe-off", "toe_off_delay_s")):
        if delay := figures[key]:
            parts.append(f"{name} known after {delay['mean'] * 1e3:.0f} ± {delay['sd'] * 1e3:.0f} ms")
    for name, own in figures["activities"].items():
        parts.append(
            f"{name}: {own['assisted']:.0%} of {own['seconds']:.0f} s assisted, with {own['torque']:.0%} of the full "
            f"torque in all; lost {own['losses']} times"
        )
    return "\n  ".join(parts)


def run(args: argparse.Namespace) -> Outcome:
    name = args.device or "hip"
    device = parse_device(device_text(name), name)
    if not isinstance(device.controller, GaitBased):
        raise InputError(f"{name} does not use gait phase; give a --device whose controller does, such as hip")
    gait, data = replace(device.controller.gait, speed_m_s=None), read_data_set(args.data)
    longest_s = args.longest_stride_s or (gait.longest_stride_s if args.device else LONGEST_STRIDE_S)
    scores, assistance = defaultdict[str, Score](Score), defaultdict[str, AssistedTime](AssistedTime)
    for entry in data.trials_of(args.subjects or data.subjects):
        trial, mass_kg = entry.read(), data.subjects[entry.subject].mass_kg
        modes = labels.mode_labels(trial)
        activities = modes if (modes != "").any() else np.full(len(modes), entry.task)
        for events, channel in _SOURCES.items():
            sides = [side for side in SIDES if args.side in (None, side) and trial.has(channel, side)]
            if values := {side: _sensed(trial, events, side) for side in sides}:
                settings = replace(gait, events="auto", longest_stride_s=longest_s)
                found = detect(trial.time_s, values, events, mass_kg, settings, is_strict(device))
                assistance[events].add(activities, np.array([found[side]["share"] for side in sides]), trial.rate_hz)
                for side in sides:
                    _score_leg(trial, side, mass_kg, values[side], found[side], scores[events])
    if not assistance:
        columns = ", ".join(channel.column(args.side or "right") for channel in _SOURCES.values())
        raise InputError(
            f"{args.data} has none of {columns}; to score a trained gait network instead, use `exoloop evaluate`"
        )
    figures = {events: scores[events].figures() | own.figures() for events, own in assistance.items()}
    return Outcome(figures, "\n".join(_describe(events, each) for events, each in figures.items()))
