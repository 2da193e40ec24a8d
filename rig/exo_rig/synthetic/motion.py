"""From what a person is asked to do, to a plan for every sample."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from exo_rig.synthetic import body, gaits, postures
from exo_rig.synthetic.curves import Real, drift, smooth
from exo_rig.synthetic.person import Person, check_range
from exo_rig.synthetic.playing import Motion, Plan, play, wander
from exo_rig.synthetic.postures import Variation
from exo_rig.synthetic.tasks import WALK_SPEEDS_M_S, Activity, task_named
from exo_runtime.errors import InputError

_SPEED_RANGE_M_S = (0.0, 2.0)
_RATE_RANGE_HZ = (50.0, 2000.0)
_SAMPLE_RANGE = (3, 2_000_000)
_PART_RANGE_S = (2.5, 3600.0)
_SHUFFLE_M_S = 0.3  # below this the cadence holds and the steps shrink into standing
_RESPONSE_S = 3.0  # a jump in speed, or a change of task, is spread over this time
_SWAY_S = 9.0
_CADENCE_SD = 0.03
_TEMPO_WANDER = 0.015
_TURNS_HZ = 0.3


def simulate(
    person: Person, task: str, seconds: float, rate_hz: float = 200.0, seed: int = 0, varied: bool = False
) -> Motion:
    """One of EVERY_TASK, already under way at the first sample.

    If it is `varied`, the trial has its own way of moving, and sensors that sit and shake as real ones do.
    """
    chosen = task_named(task)
    _check_size(seconds * rate_hz, rate_hz)
    if task in WALK_SPEEDS_M_S and not varied:
        return walk(person, np.full(round(seconds * rate_hz), WALK_SPEEDS_M_S[task]), rate_hz, seed)
    return _perform(person, [(chosen, round(seconds * rate_hz))], rate_hz, seed, varied)


def circuit(
    person: Person, parts: Sequence[tuple[str, float]], rate_hz: float = 200.0, seed: int = 0, varied: bool = False
) -> Motion:
    """Tasks one after another, each with its seconds. "stand" is quiet standing.

    A task without steps starts and ends in standing, and has as many whole repetitions as fit between.
    """
    for _, seconds in parts:
        check_range("a task's seconds", seconds, _PART_RANGE_S)
    _check_size(sum(seconds for _, seconds in parts) * rate_hz, rate_hz)
    spans = [(task_named(name), round(seconds * rate_hz)) for name, seconds in parts]
    return _perform(person, spans, rate_hz, seed, varied)


def walk(person: Person, speed_m_s: ArrayLike, rate_hz: float, seed: int = 0) -> Motion:
    """Level walking at a speed from 0, standing, to 2 m/s, given for each sample and smoothed over 3 s."""
    wanted_m_s = np.asarray(speed_m_s, np.float64)
    if wanted_m_s.ndim != 1:
        raise InputError(f"speed_m_s has shape {wanted_m_s.shape}; give one speed for each sample")
    _check_size(len(wanted_m_s), rate_hz)
    for extreme in (wanted_m_s.min(), wanted_m_s.max()):
        check_range("speed_m_s", extreme, _SPEED_RANGE_M_S)
    rng = np.random.default_rng(seed)
    # People start and stop by changing the size of their steps, at about the cadence that they walk with.
    activity = smooth(np.minimum(wanted_m_s / _SHUFFLE_M_S, 1), _RESPONSE_S * rate_hz).clip(0, 1)
    moving = activity > 1e-9
    speed = moving * smooth(wanted_m_s, _RESPONSE_S * rate_hz) / np.maximum(activity, 1e-9)
    tempo = _tempo(person, len(speed), rate_hz, rng)
    # The speed at which the average person takes strides of the same shape.
    pace_m_s = np.maximum(speed, _SHUFFLE_M_S) / (tempo * person.height_m / body.HEIGHT_M)
    weights = np.asarray(CubicSpline(list(gaits.PACES), np.eye(len(gaits.PACES)))(pace_m_s), np.float64)
    cycles_hz = moving * tempo * pace_m_s / (weights @ [gait.advance_m.real for gait in gaits.LEVEL])
    # An hour's walk would spend most of its time on postures that it never shows, so one sway is repeated.
    sway = postures.balanced(postures.quiet(round(_SWAY_S * rate_hz)), 0.0, _choices(rng, False), rate_hz)
    modes = np.where(activity > 0.5, "level", "stand")
    plan = Plan(gaits.LEVEL, weights, cycles_hz, moving * activity, sway.repeated(len(speed)), modes)
    return play(person, plan, rate_hz, rng)


def _perform(person: Person, parts: Sequence[tuple[Activity, int]], rate_hz: float, seed: int, varied: bool) -> Motion:
    rng = np.random.default_rng(seed)
    pick = _choices(rng, varied)
    tasks, lengths = zip(*parts, strict=True)
    samples = sum(lengths)

    def blended(values: Sequence[float]) -> Real:
        return smooth(np.repeat(np.array(values, float), lengths), _RESPONSE_S * rate_hz)

    heading = blended([task.direction * bool(task.gait) for task in tasks]).round(12)
    # To turn from forward to backward, the steps shrink into standing and grow again.
    activity = heading**2 / blended([bool(task.gait) for task in tasks]).clip(1e-6)
    stepped = [task.gait for task in tasks if task.gait] or [gaits.LEVEL[0]]
    patterns = tuple(dict.fromkeys(stepped))
    weights = np.column_stack([blended([task.gait == gait for task in tasks]).clip(0) + 1e-12 for gait in patterns])
    weights /= weights.sum(axis=1, keepdims=True)
    if varied and heading.any():
        patterns = tuple(gaits.varied(gait, pick.rng) for gait in patterns)
    # A runner's cadence is not theirs to choose: a flight lasts as long as gravity allows.
    tempo = _tempo(person, samples, rate_hz, rng, 1 - weights @ [gait.flies for gait in patterns])
    cycles_hz = np.sign(heading) * tempo / (weights @ [gait.period_s for gait in patterns])

    stagger_m = 0.0
    if len(parts) == 1 and not heading.any():
        stagger_m = pick.rng.choice([-1, 1]) * tasks[0].stagger_m * pick(1, 0.5, 1.3) + varied * pick(0, -0.04, 0.04)
    stance = postures.balanced(_script_keys(parts, pick, rate_hz), stagger_m, pick, rate_hz)
    if any(task.load for task in tasks):
        load = stance.burden.load + blended([task.load for task in tasks]) * pick(1, 0.3, 1.7)
        stance = replace(stance, burden=replace(stance.burden, load=load, reach_m=0.0))
    turn_rad_s = blended([task.turn_rad_s for task in tasks]) * drift(pick.rng, samples, _TURNS_HZ / rate_hz)
    modes = np.where(np.asarray(stance.burden.seated) > 0.5, "sit", np.repeat([task.mode for task in tasks], lengths))
    plan = Plan(patterns, weights, cycles_hz, activity, stance, modes, turn_rad_s, varied)
    return play(person, plan, rate_hz, rng)


def _script_keys(parts: Sequence[tuple[Activity, int]], pick: Variation, rate_hz: float) -> Real:
    """In a circuit, a script waits for the steps before it to end, and ends before the next begin."""
    keys, start, alone = postures.quiet(sum(length for _, length in parts)), 0, len(parts) == 1
    margin = 0 if alone else round(_RESPONSE_S / 3 * rate_hz)
    for task, length in parts:
        if not task.gait:
            time_s = np.arange(length - 2 * margin) / rate_hz
            keys[:, start + margin : start + length - margin] = postures.keys(task.script, pick, time_s, alone)
        start += length
    return keys


def _choices(rng: np.random.Generator, varied: bool) -> Variation:
    return Variation(rng.spawn(1)[0], varied)


def _check_size(samples: float, rate_hz: float) -> None:
    check_range("rate_hz", rate_hz, _RATE_RANGE_HZ)
    check_range("the number of samples", samples, _SAMPLE_RANGE)


def _tempo(person: Person, samples: int, rate_hz: float, rng: np.random.Generator, free: Real | float = 1.0) -> Real:
    """Relative to the average person. Like pendulums, longer legs swing more slowly."""
    own = (1 + free * _CADENCE_SD * person.style.cadence) * math.sqrt(body.HEIGHT_M / person.height_m)
    return own * (1 + _TEMPO_WANDER * wander(samples, 1, rate_hz, rng)[:, 0])
