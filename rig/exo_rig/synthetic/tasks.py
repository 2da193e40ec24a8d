"""What a synthetic person can be asked to do."""

from dataclasses import dataclass

from exo_rig.synthetic import gaits, postures
from exo_rig.synthetic.gaits import GaitPattern
from exo_rig.synthetic.postures import Script
from exo_runtime.errors import InputError, suggest


@dataclass(frozen=True)
class Activity:
    mode: str
    gait: GaitPattern | None = None
    script: Script = postures.stand  # for a task without a gait
    direction: int = 1  # mechanics is the same with time reversed, so -1 plays a gait backward
    turn_rad_s: float = 0.0
    load: float = 0.0  # on the trunk, as a fraction of body mass
    stagger_m: float = 0.0


_WALKS = dict(zip(gaits.PACES, gaits.LEVEL, strict=True))
WALK_SPEEDS_M_S = {"walk_0-42": 0.42, "walk_0-75": 0.75, "walk_1-25": 1.25, "walk_1-75": 1.75}
# Names end in the speed in m/s, the slope, the riser in cm or the knee's bend.
_PLAIN = {name: Activity("level", _WALKS[speed_m_s]) for name, speed_m_s in WALK_SPEEDS_M_S.items()} | {
    "ramp-up_5": Activity("ramp_ascent", gaits.RAMP_UP),
    "ramp-down_5": Activity("ramp_descent", gaits.RAMP_DOWN),
    "stairs-up_15": Activity("stair_ascent", gaits.STAIRS_UP),
    "stairs-down_15": Activity("stair_descent", gaits.STAIRS_DOWN),
    "squat_90": Activity("squat", script=postures.squat),
    "stand_1": Activity("stand", script=postures.sway),
}
_FURTHER = {
    "run_2-5": Activity("run", gaits.run(2.5)),
    "run_3-5": Activity("run", gaits.run(3.5)),
    "run_4-5": Activity("run", gaits.run(4.5)),
    "walk-back_0-75": Activity("backward", _WALKS[0.75], direction=-1),
    "turn_1": Activity("level", _WALKS[1], turn_rad_s=0.8),
    "carry_1-25": Activity("level", _WALKS[1.25], load=0.15),
    "sit-to-stand_1": Activity("stand", script=postures.sit_to_stand),
    "sit_1": Activity("stand", script=postures.sit),
    "lift_1": Activity("lift", script=postures.lift),
    "lunge_1": Activity("squat", script=postures.lunge, stagger_m=0.35),
}
_BY_NAME = _PLAIN | _FURTHER | {"stand": Activity("stand")}
TASKS = tuple(_PLAIN)  # those in which the feet bear the body's weight and nothing else, all the time
EVERY_TASK = (*_PLAIN, *_FURTHER)


def task_named(name: str) -> Activity:
    if name not in _BY_NAME:
        raise InputError(f"there is no task {name!r}; {suggest(name, _BY_NAME)}")
    return _BY_NAME[name]
