"""The best case for a controller that first classifies the task (Molinaro 2024).

It is told the task and the exact gait phase. For a cyclic task it gives the curve averaged over strides and people;
for an impedance-like one, a fitted spring and damper in stance, and nothing in swing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_training.data.strides import heel_strikes, hip_extensions, whole_strides
from exo_training.moments.scores import Recording
from exo_training.studies.source import Source

FORCE = "insole_force_y"
_STANCE_N_KG = 0.1 * GRAVITY_M_S2
_USUAL_MASS_KG = 70.0  # the force is per kg here, and only the threshold of contact depends on this
_PHASES = np.linspace(0, 1, 101)
_CYCLIC_FRACTION = 0.5  # of a task's labels must lie in whole strides


class LegSeries(NamedTuple):
    phase: Floats  # [time], NaN outside whole strides
    states: Floats  # [time, joints, 3]: angle, velocity and one in stance; zeros in swing
    moments: Floats  # [time, joints]


def legs_of(source: Source, recording: Recording) -> list[LegSeries]:
    legs = []
    for inputs, moments in zip(recording.inputs, recording.labels, strict=True):
        column = dict(zip(source.channels, inputs.T, strict=True))
        if FORCE in column:
            cue, stance = column[FORCE], column[FORCE] > _STANCE_N_KG
            events = heel_strikes(cue * _USUAL_MASS_KG, _USUAL_MASS_KG, source.rate_hz)
        else:
            cue, stance = column["hip_angle"], np.ones(len(inputs), bool)
            events = hip_extensions(cue, source.rate_hz)
        phase = np.full(len(inputs), np.nan, np.float32)
        for start, end in whole_strides(events, cue, source.rate_hz):
            phase[start:end] = np.arange(end - start) / (end - start)
        angles = np.column_stack([column[f"{joint}_angle"] for joint in source.joints])
        states = np.stack([angles, np.gradient(angles, axis=0) * source.rate_hz, np.ones_like(angles)], axis=2)
        legs.append(LegSeries(phase, states * stance[:, None, None], moments))
    return legs


@dataclass(frozen=True, eq=False)
class Curves:
    moments: Floats  # [joints, phases]
    kind = "cyclic"

    def estimate(self, leg: LegSeries) -> Floats:
        return np.column_stack([np.interp(leg.phase, _PHASES, curve) for curve in self.moments]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class FittedSprings:
    gains: Floats  # [joints, 3]
    kind = "impedance"

    def estimate(self, leg: LegSeries) -> Floats:
        return np.asarray((leg.states * self.gains).sum(axis=2), np.float32)


def fit_baseline(legs: Sequence[LegSeries]) -> Curves | FittedSprings:
    """For one task: whichever kind fits these legs better, so that no task has to be named as one or the other."""
    pooled = LegSeries(*map(np.concatenate, zip(*legs, strict=True)))
    joints, labelled = range(pooled.moments.shape[1]), np.isfinite(pooled.moments)
    springs = FittedSprings(np.array([_spring(pooled.states[:, joint], pooled.moments[:, joint]) for joint in joints]))
    in_strides = labelled & np.isfinite(pooled.phase)[:, None]
    if not (in_strides.sum(axis=0) > _CYCLIC_FRACTION * labelled.sum(axis=0)).all():
        return springs
    curves = Curves(np.array([_curve(pooled.phase, pooled.moments[:, joint]) for joint in joints]))
    errors = [np.nanmean(np.square(each.estimate(pooled) - pooled.moments)[in_strides]) for each in (curves, springs)]
    return curves if errors[0] <= errors[1] else springs


def _spring(states: Floats, moments: Floats) -> Floats:
    known = np.isfinite(moments) & np.isfinite(states).all(axis=1)
    return np.linalg.lstsq(states[known].astype(np.float64), moments[known], rcond=None)[0].astype(np.float32)


def _curve(phase: Floats, moments: Floats) -> Floats:
    known = np.isfinite(phase) & np.isfinite(moments)
    bins = np.rint(phase[known] * (len(_PHASES) - 1)).astype(int)
    counts, sums = (np.bincount(bins, weights, len(_PHASES)) for weights in (None, moments[known]))
    seen = counts > 0
    return np.asarray(np.interp(_PHASES, _PHASES[seen], sums[seen] / counts[seen]), np.float32)
