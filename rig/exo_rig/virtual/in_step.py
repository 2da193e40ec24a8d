"""A synthetic walker who keeps step with a recording, for the signals that the recording lacks.

A hidden Markov model follows the walker's phase and stride time, or their standing, by how well each would explain
whatever was recorded. It sees the whole recording, so it has no lag. Uneven steps are an uneven advance of the phase.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from exo_rig.synthetic import Person, gaits, walk
from exo_rig.synthetic.curves import smoothstep
from exo_rig.virtual.planar import SEGMENTS, Limbs, imu_signal
from exo_rig.virtual.recording import ANGLES, FORCES, SWITCHES, Series, pressures
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES

_States = NDArray[np.float32]  # by step of the model, stride time and phase
_RATE_HZ, _PHASES = 50.0, 64  # of the model
_STRIDES_S = np.geomspace(2.8, 0.6, 12)
_SPEEDS_M_S = (0.3, 1.25)  # a stride's time suggests its size, within these
_CYCLE = np.arange(256) / 256
_JITTER = 0.007  # of a stride: how far the phase strays in one step of the model
_CHANGE, _STOP = 0.02, 1e-4  # the chances, in a step, of going to the next stride time, and of stopping or starting
_EVIDENCE = 0.8  # what one signal's sample counts for: less than a whole, since it is much like the last
_RESIDUAL, _CONTACT_RESIDUAL = 0.55, 0.3  # the usual difference from the walker, in units of a signal's size
_BORNE = 0.15  # of its usual load, from which a foot is on the ground
_LEAST_RAD_S, _LEAST_M_S2 = 0.35, 0.5  # a signal that is smaller throughout is not magnified into steps
_START_S = 0.15
# Of the phase. With one leg's sensors, its quirks must not hurry the other leg through its push-off.
_SMOOTHING_S, _ONE_LEG_SMOOTHING_S = 0.06, 0.2
_SWINGS = [*ANGLES, *(imu_signal(segment, "gyro_z", side) for side in SIDES for segment in SEGMENTS[1:])]
_BOUNCES = [imu_signal("pelvis", f"accel_{axis}", "right") for axis in "xy"]


class SyntheticGait(NamedTuple):
    legs: dict[str, Limbs]  # by side
    insoles: dict[str, Series]  # by signal


def cues_in(known: Mapping[str, Series]) -> list[str]:
    """The signals that show the steps. The pelvis cannot tell which foot lands, so it is the last resort."""
    return [name for name in (*_SWINGS, *FORCES, *SWITCHES) if name in known] or [n for n in _BOUNCES if n in known]


def keep_step(known: Mapping[str, Series], rate_hz: float, person: Person) -> SyntheticGait:
    """`known` must have `cues_in` it."""
    speeds_m_s = np.interp(-_STRIDES_S, [-stride_s for stride_s in gaits.PACES.values()], list(gaits.PACES))
    by_speed = {speed: _stride(person, speed) for speed in set(speeds_m_s.clip(*_SPEEDS_M_S))}
    strides = [by_speed[speed] for speed in speeds_m_s.clip(*_SPEEDS_M_S)]
    tables = {name: np.array([stride[name] for stride in strides]) for name in strides[0]}
    rows = len(next(iter(known.values())))
    at = np.arange(0, rows, rate_hz / _RATE_HZ)
    likelihoods = np.zeros((len(at), len(_STRIDES_S) + 1, _PHASES), np.float32)  # the last stride time is standing
    for name in (cues := cues_in(known)):
        likelihoods += _log_likelihood(name, known[name], tables[name], at, rate_hz)
    cycles, pace, activity = (
        gaussian_filter1d(np.interp(np.arange(rows), at, each), rate_hz / _RATE_HZ, mode="nearest")
        for each in _course(_posterior(likelihoods), cues)
    )

    def played(name: str, standing: float = 0.0, amount: Series = activity) -> Series:
        return standing + amount * (_looked_up(tables[name], pace, cycles) - standing)

    legs, insoles = {}, dict[str, Series]()
    for side, force in zip(SIDES, FORCES, strict=True):
        pitches_rad = {segment: played(f"{side}_{segment}_pitch") for segment in SEGMENTS}
        accelerations = {s: played(f"{side}_{s}_forward") + 1j * played(f"{side}_{s}_up") for s in SEGMENTS}
        legs[side] = Limbs(pitches_rad, accelerations)
        # Even a small step takes all of the load off its foot.
        insoles[force] = played(force, person.mass_kg * GRAVITY_M_S2 / 2, smoothstep(2 * activity))
        insoles |= {name: played(name) for name in (f"{side}_insole_cop_x", f"{side}_insole_cop_z")}
    return SyntheticGait(legs, insoles)


def _stride(person: Person, speed_m_s: float) -> dict[str, Series]:
    """Each signal at the right leg's phases in _CYCLE, and each segment's pitch and acceleration."""
    motion = walk(replace(person, sensor_seed=None), np.full(900, speed_m_s), 100.0)
    series = motion.signals | pressures(motion.signals)
    for leg, side in enumerate(SIDES):
        for segment in SEGMENTS:
            pitch_rad = np.broadcast_to(motion.pose[segment].angle_rad, (2, len(motion.time_s)))[leg]
            forward, up = (series[imu_signal(segment, f"accel_{axis}", side)] for axis in "xy")
            felt = (forward + 1j * up) * np.exp(1j * pitch_rad)
            parts = {"pitch": pitch_rad, "forward": felt.real, "up": felt.imag - GRAVITY_M_S2}
            series |= {f"{side}_{segment}_{part}": values for part, values in parts.items()}
    cycles = np.unwrap(motion.phase["right"], period=1) - 1
    # No two strides are alike. Fading from the second into the first makes one that joins itself.
    return {
        name: _CYCLE * np.interp(_CYCLE, cycles, values) + (1 - _CYCLE) * np.interp(_CYCLE + 1, cycles, values)
        for name, values in series.items()
    }


def _looked_up(table: Series, pace: Series, cycles: Series) -> Series:
    """Between its rows, one for each stride time, and between its phases."""
    slower = np.minimum(pace.astype(int), len(table) - 2)
    part, whole = np.modf(cycles % 1 * len(_CYCLE))
    before, after = whole.astype(int) % len(_CYCLE), (whole.astype(int) + 1) % len(_CYCLE)
    slow, fast = ((1 - part) * table[row, before] + part * table[row, after] for row in (slower, slower + 1))
    return np.asarray(slow + (pace - slower) * (fast - slow))


def _log_likelihood(name: str, values: Series, table: Series, at: Series, rate_hz: float) -> _States:
    """For each row in `at`, and each state. Only a signal's shape counts, since people differ in its size."""
    if name in ANGLES:  # its rate has no zero to be wrong
        values, table = np.gradient(values) * rate_hz, np.roll(table, -1, 1) - np.roll(table, 1, 1)
    values = np.interp(at, np.arange(len(values)), gaussian_filter1d(values, 0.5 * rate_hz / _RATE_HZ))
    if name in (*FORCES, *SWITCHES):
        values, table = _contact(values), np.array([_contact(row) for row in table])
        from_standing, residual = 1 - values, _CONTACT_RESIDUAL
    else:
        if name in _BOUNCES:
            values, table = values - gaussian_filter1d(values, _RATE_HZ), table - table.mean(axis=1, keepdims=True)
        power = gaussian_filter1d(values**2, _RATE_HZ)
        size = np.sqrt((power**2).sum() / max(power.sum(), 1e-9))  # while it moves
        values = values / max(size, _LEAST_M_S2 if name in _BOUNCES else _LEAST_RAD_S)
        table = table / np.sqrt((table**2).mean(axis=1, keepdims=True))
        from_standing, residual = np.sqrt(gaussian_filter1d(values**2, _START_S * _RATE_HZ)), _RESIDUAL
    errors = np.empty((len(at), len(table) + 1, _PHASES), np.float32)
    errors[:, :-1] = values[:, None, None] - table[:, :: len(_CYCLE) // _PHASES]
    errors[:, -1] = from_standing[:, None]
    # A long tail, so that one odd signal does not outvote the others.
    return np.asarray(-_EVIDENCE * np.log1p((errors / residual) ** 2))


def _contact(load: Series) -> Series:
    """From 0 in the air to 1 on the ground, whatever the sensor's scale and offset."""
    low, high = np.percentile(load, [5, 95])
    low = min(low, 0.3 * high)  # a foot that is never lifted
    return np.asarray(((load - low) / max(_BORNE * (high - low), 1e-9)).clip(0, 1))


def _posterior(log_likelihoods: _States) -> _States:
    """The forward-backward algorithm."""
    count = len(_STRIDES_S)
    ahead = (np.arange(_PHASES) - np.arange(_PHASES)[:, None]) / _PHASES
    off = (ahead - 1 / (_RATE_HZ * _STRIDES_S[:, None, None]) + 0.5) % 1 - 0.5
    advance = np.concatenate([np.exp(-0.5 * (off / _JITTER) ** 2), [np.eye(_PHASES) + _STOP]])
    advance /= advance.sum(axis=2, keepdims=True)
    change = np.eye(count + 1) + _CHANGE * (np.eye(count + 1, k=1) + np.eye(count + 1, k=-1))
    change[count, :count] = change[:count, count] = _STOP / count
    change /= change.sum(axis=1, keepdims=True)
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=(1, 2), keepdims=True)) + 1e-20
    found, belief = np.empty_like(likelihoods), np.ones(likelihoods.shape[1:])
    for row, likelihood in enumerate(likelihoods):
        belief = (change.T @ (belief[:, None] @ advance)[:, 0]) * likelihood
        found[row] = belief = belief / belief.sum()
    belief = np.ones_like(belief)
    for row in reversed(range(len(found))):
        both = found[row] * belief + 1e-300
        found[row] = both / both.sum()
        belief = (advance @ (change @ (belief * likelihoods[row]))[:, :, None])[:, :, 0]
        belief /= belief.sum()
    return np.asarray(found)


def _course(posterior: _States, cues: list[str]) -> tuple[Series, Series, Series]:
    """The right leg's strides, the place among _STRIDES_S, and the size of the steps from 0 to 1."""
    repeats = 2 if cues[0] in _BOUNCES else 1  # to the pelvis, both steps look alike
    smoothing_s = _SMOOTHING_S if len({name.partition("_")[0] for name in cues}) > 1 else _ONE_LEG_SMOOTHING_S
    stepping, rows = posterior[:, :-1], np.arange(len(posterior))
    by_pace = gaussian_filter1d(stepping.sum(axis=2, dtype=float), 0.5 * _RATE_HZ, axis=0) + 1e-12
    pace = by_pace @ np.arange(len(_STRIDES_S)) / by_pace.sum(axis=1)
    mean = stepping.sum(axis=1) @ np.exp(2j * np.pi * repeats * np.arange(_PHASES) / _PHASES)
    if not (sure := np.abs(mean) > 0.6).any():
        return 0 * pace, pace, 0 * pace
    cycles = np.interp(rows, rows[sure], np.unwrap(np.angle(mean[sure])) / (2 * np.pi * repeats))
    padded = np.pad(cycles, margin := round(_RATE_HZ), "reflect", reflect_type="odd")
    cycles = gaussian_filter1d(padded, smoothing_s * _RATE_HZ)[margin:-margin]
    return cycles, pace, gaussian_filter1d(sure.astype(float), _START_S * _RATE_HZ)
