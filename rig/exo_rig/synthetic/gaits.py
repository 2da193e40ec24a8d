"""A sketch of each way of stepping: its footprints, its timing and a few key poses. `strides` makes it physical.

Keys are (percent of the cycle, value), with contact at 0 and toe-off at 62 whatever the true fraction of stance.
Angles are degrees: forward lean, hip flexion, knee flexion and dorsiflexion. The values are our own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exo_rig.synthetic.body import BALL_M, HEEL_M
from exo_rig.synthetic.curves import Real, smoothstep

Keys = tuple[tuple[float, float], ...]
TOE_OFF = 62.0
LAG = 0.5  # of the left leg behind the right, in cycles
_UPRIGHT_DEG = -3.0  # most people carry their trunk's mass behind their hips, by about this lean
_LEAST_LOADING = 0.04  # of a cycle: how long a foot takes to be loaded when the other is in the air


@dataclass(frozen=True)
class GaitPattern:
    period_s: float
    hip: Keys
    knee: Keys
    ankle: Keys
    cop_m: Keys
    lean: float
    advance_m: complex  # per cycle
    stance: float  # under 0.5 there is a flight
    support: Keys = ((0, 1),)  # both legs' vertical force over one step, 0 to 50, relative to its mean
    heel_down: tuple[float, float] = (0, TOE_OFF)
    ball_down: tuple[float, float] = (0, TOE_OFF)
    slope_rad: float = 0.0
    stairs: bool = False
    thrift: tuple[float, float] = (1, 1)  # how far the key poses give way to small, smooth hip and knee moments
    like: "GaitPattern | None" = None  # a similar one, whose cycle is a good start for finding this one's

    @property
    def flies(self) -> bool:
        return self.stance < LAG

    def ground_m(self, x_m: Real) -> Real:
        """The height of the ground, which is 0 under the right ankle's first footprint."""
        if not self.stairs:
            return x_m * math.tan(self.slope_rad)
        step_m = self.advance_m / 2
        treads = (x_m - (HEEL_M + BALL_M) / 2) / step_m.real
        return step_m.imag * (np.floor(treads) + smoothstep((treads % 1 - 0.35) / 0.3))


def load_share(phase: Real, stance: Real | float) -> Real:
    """A stepping leg's part of the vertical force."""
    loading = np.maximum(stance - LAG, _LEAST_LOADING)
    return smoothstep(phase / loading) - smoothstep((phase - stance) / loading + 1)


def level(speed_m_s: float, period_s: float) -> GaitPattern:
    reach = speed_m_s * period_s / 1.33  # both are 1 at a usual pace
    vigour = speed_m_s / 1.25
    dip = 0.24 * min(vigour, 1.6) ** 1.5
    swing = min(44 + 18 * vigour, 66)
    hip = ((0, 23), (12, 19), (30, 0), (52, -20), (62, -10), (75, 15), (87, 25))
    ankle = ((0, 0), (7, -5), (20, 4), (44, 12), (53, 6), (64, -16), (78, -2), (88, 2))
    return GaitPattern(
        period_s,
        lean=3 + 2 * vigour,
        hip=tuple((at, 6 + reach * angle + (1 - min(reach, 1)) * 18 * (at == 75)) for at, angle in hip),
        knee=((0, 7), (14, 7 + 12 * vigour), (40, 7), (50, 12), (62, 0.66 * swing), (72, swing), (86, 28), (97, 7)),
        ankle=tuple((at, min(0.3 + 0.7 * reach, 1.1) * angle) for at, angle in ankle),
        cop_m=((0, HEEL_M), (8, -0.02), (20, 0.04), (32, 0.095), (45, 0.13), (TOE_OFF, BALL_M)),
        support=((0, 1 + 0.25 * dip), (6, 1 + 0.6 * dip), (14, 1 + 0.6 * dip), (30, 1 - dip), (45, 1 + 0.45 * dip)),
        advance_m=speed_m_s * period_s,
        stance=max(0.67 - 0.05 * vigour, 0.595),
        heel_down=(0, max(46 - 10 * vigour, 30)),
        ball_down=(10, TOE_OFF - 2),
    )


def run(speed_m_s: float) -> GaitPattern:
    fast, period_s = speed_m_s - 3.5, 0.85 - 0.04 * speed_m_s
    back, lift, fold = -19 - 4 * fast, 42 + 9 * fast, 105 + 14 * fast
    return GaitPattern(
        period_s,
        lean=0,
        hip=((0, 24 + 2 * fast), (24, 19), (46, -4), (62, back), (68, back - 1), (78, 8), (89, lift), (96, 32)),
        knee=((0, 15), (24, 44), (46, 27), (62, 14), (69, 44), (80, fold), (89, 0.65 * fold), (97, 16)),
        ankle=((0, 3), (8, 5), (27, 22), (46, 12), (62, -19), (68, -23), (80, -4), (92, 3)),
        cop_m=((0, 0.0), (12, 0.045), (26, 0.085), (42, 0.12), (TOE_OFF, BALL_M)),
        advance_m=speed_m_s * period_s,
        stance=0.32 - 0.035 * fast,
        heel_down=(4, 26),
        ball_down=(12, TOE_OFF - 6),
        thrift=(0.6, 0.1),
    )


def _ramp(degrees: float, speed_m_s: float, period_s: float) -> GaitPattern:
    flat, slope_rad = level(speed_m_s, period_s), math.radians(degrees)
    return replace(flat, advance_m=flat.advance_m * complex(np.exp(1j * slope_rad)), slope_rad=slope_rad)


# Speed in m/s and stride time in s. From 0.75 to 1.75 m/s the time is (4.747 - speed) / 3.278.
PACES = {0.25: 2.3, 0.42: 2.0, 0.58: 1.54, 0.75: 1.23, 1: 1.143, 1.25: 1.067, 1.75: 0.914, 2.4: 0.78}
LEVEL = tuple(level(*pace) for pace in PACES.items())

RAMP_UP = replace(
    _ramp(5, 1.1, 1.15),
    lean=9,
    hip=((0, 42), (12, 36), (30, 11), (52, -11), (62, -3), (75, 25), (89, 43)),
    knee=((0, 18), (12, 27), (42, 5), (51, 8), (62, 34), (74, 59), (87, 36), (97, 18)),
    ankle=((0, 6), (7, 5), (20, 10), (42, 15), (53, 6), (64, -17), (78, 0), (88, 7)),
)
RAMP_DOWN = replace(
    _ramp(-5, 1.1, 1.08),
    lean=2,
    hip=((0, 20), (12, 18), (30, 4), (52, -8), (62, 0), (75, 19), (86, 24)),
    knee=((0, 7), (14, 23), (38, 17), (50, 26), (62, 54), (71, 67), (86, 29), (97, 6)),
    ankle=((0, -1), (7, -8), (20, 2), (46, 15), (54, 11), (65, -8), (78, 0), (88, 1)),
    support=((0, 1.0), (6, 1.15), (13, 1.2), (30, 0.82), (45, 1.0)),
)
STAIRS_UP = GaitPattern(
    1.35,
    lean=14,
    hip=((0, 60), (12, 52), (30, 27), (52, 13), (62, 12), (75, 42), (89, 64)),
    knee=((0, 62), (12, 55), (30, 26), (52, 13), (62, 16), (73, 60), (84, 90), (93, 78)),
    ankle=((0, 14), (10, 18), (30, 12), (48, 10), (63, -20), (78, 2), (90, 14)),
    cop_m=((0, 0.09), (15, 0.07), (30, 0.075), (48, 0.13), (TOE_OFF, BALL_M)),
    support=((0, 1.12), (6, 1.2), (16, 1.05), (31, 0.78), (44, 1.0)),
    advance_m=0.58 + 0.3j,
    stance=0.63,
    heel_down=(8, 38),
    ball_down=(0, TOE_OFF - 2),
    stairs=True,
)
STAIRS_DOWN = GaitPattern(
    1.2,
    lean=4,
    hip=((0, 20), (12, 21), (30, 17), (50, 23), (62, 34), (74, 41), (88, 30)),
    knee=((0, 12), (12, 26), (30, 32), (50, 68), (63, 89), (74, 76), (88, 27), (97, 11)),
    ankle=((0, -20), (12, 8), (30, 19), (48, 30), (62, 12), (76, -5), (91, -22)),
    cop_m=((0, BALL_M), (10, 0.125), (26, 0.08), (46, 0.13), (TOE_OFF, BALL_M)),
    support=((0, 0.92), (10, 1.3), (18, 1.1), (30, 0.83), (43, 0.9)),
    advance_m=0.58 - 0.3j,
    stance=0.62,
    heel_down=(15, 36),
    ball_down=(0, TOE_OFF - 2),
    stairs=True,
)


def varied(gait: GaitPattern, rng: np.random.Generator) -> GaitPattern:
    """One of the many other ways to do the same: faster or slower, and with every key moved."""
    spread, late = 1.4 if gait.flies else 1.0, rng.uniform(-0.5, 3)

    def moved(keys: Keys, all_deg: float, each_deg: float) -> Keys:
        angles = np.array([angle for _, angle in keys], float)
        angles += (angles - angles.mean()) * rng.normal(0, 0.08) + rng.normal(0, spread * each_deg, len(keys))
        angles += rng.normal(0, all_deg)
        return tuple((at + late * (70 < at < 91), float(angle)) for (at, _), angle in zip(keys, angles, strict=True))

    tilt = rng.normal(_UPRIGHT_DEG, 3.5)
    # The pressure rolls forward sooner or later, and ends on the toes.
    at, cop_m = np.transpose(gait.cop_m)
    along = at / TOE_OFF
    cop_m += rng.normal(0.004, 0.025) * np.sin(np.pi * along) + rng.uniform(0.01, 0.055) * along**2
    forefoot = rng.uniform(-1.5, 1) * gait.flies
    cop_m += (0.11 * max(forefoot, 0) + rng.normal(0, 0.008)) * (1 - along) ** 2
    ankle = tuple((when, angle - 14 * max(forefoot, 0) * (when < 10 or when > 90)) for when, angle in gait.ankle)
    heel_down = (gait.heel_down[0] + 14 * max(forefoot, 0), gait.heel_down[1] + rng.normal(0, 3))
    return replace(
        gait,
        period_s=gait.period_s * rng.lognormal(0, 0.05),
        advance_m=gait.advance_m * rng.lognormal(0, 0.06),
        stance=gait.stance + rng.uniform(-0.02, 0.02 if gait.flies else 0.04),
        lean=gait.lean + tilt,
        hip=tuple((when, angle + tilt) for when, angle in moved(gait.hip, 2, 2)),
        knee=moved(gait.knee, 3.5, 3),
        ankle=moved(ankle, 2, 2),
        cop_m=tuple(zip(at.tolist(), cop_m.clip(HEEL_M - 0.01, 0.195).tolist(), strict=True)),
        support=tuple((when, force + rng.normal(0, 0.05)) for when, force in gait.support),
        heel_down=heel_down,
        thrift=(gait.thrift[0] * rng.uniform(0.6, 1.3), gait.thrift[1] * rng.uniform(0.1, 0.8)),
        like=gait,
    )
