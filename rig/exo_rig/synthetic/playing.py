"""Plays fitted cycles and postures through time, for one person, and reads the sensors."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from exo_rig.synthetic import body, gaits, strides
from exo_rig.synthetic.body import BodySegment, Loads, Pose
from exo_rig.synthetic.curves import Real, smooth, smoothstep
from exo_rig.synthetic.flaws import Flaws
from exo_rig.synthetic.gaits import GaitPattern
from exo_rig.synthetic.person import HABITS, Person
from exo_rig.synthetic.postures import Stance
from exo_rig.synthetic.sensors import Bearing, Sensors
from exo_runtime.contracts.signals import SIDES

_GRIP_S = 0.7
_UNLOADING = 0.5  # the activity from which a swinging foot bears no load
_WANDER_S = 1.2
_HABIT_WANDER, _VARIED_WANDER = 0.3, 0.7
_CHUNK = 1024
_BLOCK = 16  # rows in one product: too few for BLAS to start threads, which stall on a busy machine


@dataclass(frozen=True)
class Motion:
    """One trial. `signals` is what the sensors read, and the true moments; all the rest is truth too."""

    time_s: Real
    signals: dict[str, Real]  # by `Channel.signal(side)`
    speed_m_s: Real  # along the ground, without the surge within a step
    phase: dict[str, Real]  # by side, 0 at heel strike to 1; it holds while standing, and falls in walking backward
    heel_strikes_s: dict[str, Real]  # by side: the first sample with load
    toe_offs_s: dict[str, Real]  # by side: the first sample without
    pose: Pose
    loads: Loads
    mode: NDArray[np.str_] = field(default_factory=lambda: np.array([], str))  # at each sample, such as "level"


@dataclass(frozen=True)
class Plan:
    """Sample by sample: how much of each gait, and how fast it is played."""

    gaits: tuple[GaitPattern, ...]
    weights: Real  # a row for each sample
    cycles_hz: Real
    activity: Real  # 0 is the stance alone
    stance: Stance
    modes: NDArray[np.str_]
    turn_rad_s: Real | float = 0.0  # to the left
    varied: bool = False


def wander(samples: int, columns: int, rate_hz: float, rng: np.random.Generator) -> Real:
    """Smooth noise of about unit size that is new in each stride."""
    at = np.arange(samples) / (rate_hz * _WANDER_S) + 2
    knots = rng.normal(size=(int(at[-1]) + 4, columns)).clip(-2, 2)
    return np.asarray(CubicSpline(np.arange(len(knots)), knots)(at), np.float64)


def play(person: Person, plan: Plan, rate_hz: float, rng: np.random.Generator) -> Motion:
    scale, step_s = person.height_m / body.HEIGHT_M, 1 / rate_hz
    cycles = rng.random() + cumulative_trapezoid(plan.cycles_hz, dx=step_s, initial=0)
    phase = np.stack([cycles + gaits.LAG, cycles]) % 1
    share, cop_m = _footing(plan, phase)

    values, habits = (1 - plan.activity) * plan.stance.coordinates, wander(len(cycles), len(HABITS), rate_hz, rng)
    if plan.activity.any():
        values += plan.activity * _stepping(person, plan, cycles, habits)
    stride_m = scale * plan.activity * (plan.weights @ np.array([each.advance_m for each in plan.gaits]))
    velocity_m_s = stride_m * plan.cycles_hz
    hip_m = scale * (values[0] + 1j * values[1]) + cumulative_trapezoid(velocity_m_s, dx=step_s, initial=0)
    pose = body.pose(hip_m, values[2], values[3:].reshape(3, 2, -1), scale)
    _grip(pose, share, cop_m, rate_hz)
    flaws = Flaws(phase, plan.activity, np.abs(velocity_m_s), rate_hz, rng.spawn(1)[0]) if plan.varied else None
    if flaws:
        pose["trunk"] = trunk = pose["pelvis"]
        pelvis_rad = flaws.pelvis_rad(trunk.angle_rad)
        pose["pelvis"] = BodySegment(trunk.origin_m, pelvis_rad, scale * np.exp(1j * pelvis_rad))
    loads = body.inverse_dynamics(pose, share, cop_m, step_s, balance=True, burden=plan.stance.burden)

    time_s = np.arange(len(cycles)) / rate_hz
    changes = dict(zip(SIDES, np.diff((share > 0).astype(np.int8)), strict=True))
    slope_rad = plan.activity * (plan.weights @ np.array([gait.slope_rad for gait in plan.gaits]))
    turn_rad_s = plan.turn_rad_s * plan.activity
    bearing = Bearing(phase, plan.activity, share, slope_rad, turn_rad_s, velocity_m_s.real)
    return Motion(
        time_s,
        Sensors(person, bearing, rate_hz, rng, flaws).read(pose, loads),
        np.abs(velocity_m_s),
        dict(zip(SIDES, phase, strict=True)),
        {side: time_s[1:][change > 0] for side, change in changes.items()},
        {side: time_s[1:][change < 0] for side, change in changes.items()},
        pose,
        loads,
        plan.modes,
    )


def _stepping(person: Person, plan: Plan, cycles: Real, habits: Real) -> Real:
    """A row for each of `strides.both_legs`: the blend of the gaits and the habits."""
    own = np.stack([strides.fit(gait) for gait in plan.gaits])
    own[:, 0] += np.tensordot([getattr(person.style, name) for name in HABITS], own[:, 1:], (0, 1))
    own[:, 1:] *= _VARIED_WANDER if plan.varied else _HABIT_WANDER
    values = np.empty((own.shape[2], len(cycles)))
    for start in range(0, len(cycles), _CHUNK):
        part = slice(start, start + _CHUNK)
        blend = plan.weights[part]
        amounts = np.hstack([np.ones((len(blend), 1)), habits[part]])
        mix = (blend[:, :, None] * amounts[:, None]).reshape(len(blend), -1)
        blocks = np.resize(mix, (math.ceil(len(mix) / _BLOCK), _BLOCK, mix.shape[1]))
        series = (blocks @ own.reshape(mix.shape[1], -1)).reshape(-1, *own.shape[2:])[: len(mix)]
        values[:, part] = np.einsum("nck,nk->cn", series, strides.fourier_terms(cycles[part]))
    return values


def _footing(plan: Plan, phase: Real) -> tuple[Real, Real]:
    """Each leg's fraction of the load, and where its centre of pressure would be in a perfect cycle."""
    stance = plan.weights @ np.array([gait.stance for gait in plan.gaits])
    stepping = smoothstep(plan.activity / _UNLOADING)
    share = (1 - stepping) * plan.stance.share + stepping * gaits.load_share(phase, stance)
    percent, cop_m = strides.key_percent(phase, stance), (1 - plan.activity) * plan.stance.cop_m
    for path in dict.fromkeys(gait.cop_m for gait in plan.gaits):
        weight = plan.weights @ np.array([gait.cop_m == path for gait in plan.gaits])
        cop_m += plan.activity * weight * strides.planned_cop_m(path, percent)
    return share, cop_m


def _grip(pose: Pose, share: Real, cop_m: Real, rate_hz: float) -> None:
    """Move the whole body so that the loaded foot stays put when the stride's length changes under it."""
    foot = pose["foot"]
    slip_m = (np.gradient(foot.origin_m, axis=-1) + np.gradient(foot.axis, axis=-1) * (body.SOLE_M + cop_m)).real
    # Nothing can push a body along in flight, so a runner is left alone.
    grounded = float(share.sum(axis=0).min() > 0.5)
    drift_m = grounded * smooth((share * slip_m).sum(axis=0), _GRIP_S * rate_hz).cumsum()
    for segment in pose.values():
        segment.origin_m.real -= drift_m
