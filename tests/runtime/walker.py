"""A textbook walker, drawn from a few points per curve, and trust played on its signals."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from exo_runtime.contracts.samples import FeedSpec, Samples
from exo_runtime.plausibility import checks, monitor

RATE_HZ, MASS_KG, G = 50, 70.0, 9.80665
WEIGHT_N = MASS_KG * G
SIDES = ("left", "right")
LEVEL = {
    "hip": {0: 0.45, 0.5: -0.2, 0.85: 0.52},
    "knee": {0: -0.05, 0.15: -0.3, 0.4: -0.08, 0.72: -1.1},
    "ankle": {0: 0.0, 0.07: -0.1, 0.45: 0.2, 0.65: -0.3, 0.85: 0.03},
    "load": {0: 0.0, 0.1: 1.0, 0.3: 0.9, 0.52: 1.0, 0.62: 0.0, 0.99: 0.0},
    "centre": {0: -0.35, 0.55: 0.4, 0.62: 0.4},
}
STILL = {"hip": {0: 0.0}, "knee": {0: 0.0}, "ankle": {0: 0.0}, "load": {0: 0.5}, "centre": {0: 0.1}}


@functools.cache
def _curve(points):
    phases, values = np.transpose(points)
    return PchipInterpolator(np.hstack([phases - 1, phases, phases + 1, phases + 2]), np.tile(values, 4))


def body(seconds=2.4, stride_s=1.1, apart=0.5, base=LEVEL, **curves):
    """Every signal of both legs. The right leg is `apart` of a stride behind the left."""
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    found = {"time_s": time_s}
    for side, start in zip(SIDES, (0.9, 0.9 - apart), strict=True):
        strides, phase = np.divmod(time_s / stride_s + start, 1)
        shapes = {name: _curve(tuple(points.items())) for name, points in {**base, **curves}.items()}
        pitch = rate = 0.0
        for joint, segment in (("hip", "thigh"), ("knee", "shank"), ("ankle", "foot")):
            angle, speed = shapes[joint](phase), shapes[joint](phase, 1) / stride_s
            pitch, rate = pitch + angle, rate + speed
            found |= {f"{side}_{joint}_angle_rad": angle, f"{side}_{joint}_velocity_rad_s": speed}
            found |= imu(f"{side}_{segment}", pitch, rate)
        load = shapes["load"](phase)
        found |= {f"{side}_insole_force_y_n": load * WEIGHT_N, f"{side}_insole_cop_x": shapes["centre"](phase)}
        found |= {f"{side}_gait_strides": strides, f"{side}_gait_stance": 1.0 * (load > 0.04)}
        found[f"{side}_gait_share"] = 1 + 0 * time_s
    return found | imu("pelvis", 0 * time_s, 0 * time_s)


def imu(place, pitch, rate):
    values = (0 * rate, 0 * rate, rate, G * np.sin(pitch), G * np.cos(pitch), 0 * rate)
    names = [
        f"{place}_imu_{kind}_{axis}_{unit}" for kind, unit in (("gyro", "rad_s"), ("accel", "m_s2")) for axis in "xyz"
    ]
    return dict(zip(names, values, strict=True))


def only(signals, *words):
    return {name: values for name, values in signals.items() if any(word in name for word in ("time_s", *words))}


def changed(signals, word, change):
    assert any(word in name for name in signals)
    return {name: change(values) if word in name else values for name, values in signals.items()}


def swapped(signals, word):
    other = {"left": "right", "right": "left"}
    return {
        name: signals[name.replace(side := name.partition("_")[0], other[side])] if word in name else values
        for name, values in signals.items()
    }


def joined(*parts):
    whole = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    return whole | {"time_s": np.arange(len(whole["time_s"])) / RATE_HZ}


def turns(holds, before, after):
    """Whether a limit lies between two values, so that something is false at the first and true at the second."""
    return not holds(before) and bool(holds(after))


@dataclass
class Played:
    trust: monitor.PlausibilityMonitor
    shares: np.ndarray  # [samples, legs]
    faults: list  # (time, fault, message)
    notes: list

    @property
    def said(self):
        return self.faults[0][2] if self.faults else " | ".join(self.notes)

    @property
    def trusted(self):
        return not self.faults and self.shares[-1].tolist() == [1, 1] and not self.notes


def play(signals, feeds=(), lost_at=None, **situation):
    """`feeds` gives some signals a sensor's name, and `lost_at` is the sample at which the guard gives those up."""
    samples = Samples()
    for name, names in dict(feeds).items():
        samples.add_feed(FeedSpec(name, tuple(names)))
    samples.add(*(name for name in signals if name not in samples.slots))
    slots = [samples.slot(name) for name in signals]
    judge = monitor.PlausibilityMonitor(checks.Situation(samples, **{"sides": SIDES, "mass_kg": MASS_KG, **situation}))
    shares, faults, notes = [], [], []
    for index, row in enumerate(np.column_stack(list(signals.values())).tolist()):
        for slot, value in zip(slots, row, strict=True):
            samples.values[slot] = value
        if index == lost_at:
            samples.lost.extend(samples.feeds)
        faults += [(samples["time_s"], *failure[:2]) for failure in judge.step(samples["time_s"])]
        shares.append([leg.scale for leg in judge.legs])
        notes += [note["message"] for note in judge.notes.values()]
        judge.notes.clear()
    return Played(judge, np.array(shares), faults, notes)
