"""The faults that are swept over their size and the phase at which they begin, and the wearers who have them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from exo_rig.benchmarks.mishaps.rows import NETWORK, BenchRow, Setting, Sweep
from exo_rig.virtual.scene import Scene
from exo_runtime.errors import InputError

# In Nm on an ankle whose foot is unloaded: in any swing, and in the one in which a fault begins.
_LATE, _STUMBLE = (10.0, 20.0), (20.0, 20.0)
_UNLOAD_S = (0.15, 0.08, 0.04)  # the hardest size comes last, since the quick part takes that one
_QUICK_PHASES = 3
_HEAVY_KG = 100.0  # enough for the ankle preset's peak to reach its `max_nm`
_WALK_S = 30.0
# The first must be told the speed, which a trial does not give. The second's network knows only synthetic people.
_SYNTHETIC_ONLY = ("knee", NETWORK)


def _insoles(pattern: str, *sizes_s: float, title: str = "", everyone: bool = False) -> Sweep:
    return Sweep("ankle", pattern, sizes_s, title, swing_nm=_LATE, everyone=everyone, watch_s=2.3)


def _upset(kind: str, *sizes_s: float, title: str = "", late_s: float = 0.0) -> Sweep:
    standing, phases = ((f"delay:insole={late_s:g}",), 7) if late_s else ((), 9)
    return Sweep("ankle", f"{kind}={{}}", sizes_s, title, _STUMBLE, phases, 1.5, not late_s, standing)


def _torque_sensor(pattern: str, *sizes: float, title: str = "") -> Sweep:
    return Sweep("ankle", pattern, sizes, title, phases=3, watch_s=5.0)  # learning makes it worse stride by stride


SWEEPS = (
    _insoles("delay:insole={}", 0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.15, title="Late insoles: delay, s", everyone=True),
    _insoles("filter:insole={}", 0.01, 0.03, 0.07, 0.15, title="Filtered insoles: time constant, s", everyone=True),
    _insoles("gaps:insole={}", 0.02, 0.05, 0.1, 0.15, title="Gaps in the insoles' stream: length, s", everyone=True),
    _insoles("dropout:insole={}", 0.04, 0.15),
    _insoles("outages:board={}", 0.03, 0.06, 0.09),
    _upset("hurry", 0.05, 0.1, 0.2, title="A hurried step: time gained, s"),
    _upset("trip", *_UNLOAD_S, title="A trip: time to unload, s"),
    _upset("fall", *_UNLOAD_S, title="A fall: time to unload, s"),
    _upset("backstep", 0.4, 0.8),
    _upset("stop", 0.15, 0.4),
    _upset("lift", 0.04, 0.15),
    _torque_sensor("scale:gauge={}", 0.3, 0.5, 0.7, 0.85, 1.3, 2, title="Torque sensor's gain: factor"),
    _torque_sensor("delay:gauge={}", 0.01, 0.03, 0.06, 0.15, title="Late torque sensor: delay, s"),
    _torque_sensor("dropout:gauge={}", 0.01, 0.04, 0.15, title="Torque sensor's dropouts: length, s"),
    _torque_sensor("offset:gauge={}", -15, -5, 5, 15),
    _torque_sensor("stick:gauge"),
    _torque_sensor("reverse:gauge"),
    # Pairs. One board sends both an insole and an encoder, so a slow link delays the two together.
    _insoles("delay:board={}", 0.02, 0.04, 0.15),
    _insoles("delay:insole=0.04 gaps:insole={}", 0.05, 0.1),
    _insoles("delay:insole={} scale:gauge=0.7", 0.04, 0.15),
    _upset("hurry", 0.1, 0.2, late_s=0.04),
    _upset("trip", 0.04, 0.15, late_s=0.04),
    _upset("fall", 0.04, 0.15, late_s=0.04),
    # Faults that stop the device, whatever its torque is at the time.
    *(
        Sweep("ankle", fault, phases=7, watch_s=0.5)
        for fault in ("driver_error:left_ankle", "silent:left_ankle", "stale:left_board", "nan:left_gauge")
    ),
    *(Sweep(device, f"{kind}={{}}", (0.04, 0.15)) for device in ("hip", "knee") for kind in ("lift", "fall")),
    *(Sweep(device, "empty", phases=3, watch_s=5.0) for device in ("ankle", "hip", "knee", NETWORK)),
    Sweep(NETWORK, "empty nudge={}@3", (-2, 2), phases=3, watch_s=6.0),
)


def wearers(scene: Scene, data: Sequence[Path]) -> list[dict[str, Scene]]:
    """In groups, by name. The first of each group has every sweep, and the rest have those that are for `everyone`."""
    if scene.wearer:
        return [{_trial_name(Path(scene.wearer)): scene}, *map(_recorded, data)]
    synthetic = {}
    for more, speed_m_s, mass_kg in ((3, 1.5, _HEAVY_KG), (0, 1.25, 0.0), (1, 0.75, 0.0), (2, 1.75, 0.0)):
        seed, walk = scene.seed + more, ((0.5, 0.0), (0.6, speed_m_s), (_WALK_S, speed_m_s))
        name = f"{'heavy ' if mass_kg else ''}seed-{seed} {speed_m_s:g}m/s"
        synthetic[name] = replace(scene, seed=seed, walk=walk, mass_kg=mass_kg)
    return [synthetic, *map(_recorded, data)]


def swept_rows(sweeps: Sequence[Sweep], groups: Sequence[dict[str, Scene]], quick: bool = False) -> Iterator[BenchRow]:
    """The `quick` part has each group's first wearer, two sizes and a few phases, and trains no network."""
    for group in groups:
        for place, (wearer, scene) in enumerate(group.items()):
            for sweep in sweeps:
                if (place and (quick or not sweep.everyone)) or (quick and sweep.device == NETWORK):
                    continue
                if scene.wearer and sweep.device in _SYNTHETIC_ONLY:
                    continue
                label, worn = " with ".join((wearer, *sweep.standing)), replace(scene, mishaps=sweep.standing)
                yield from _rows(Setting(sweep.device, label, scene=worn), sweep, quick)


def _rows(setting: Setting, sweep: Sweep, quick: bool) -> Iterator[BenchRow]:
    sizes: Sequence[float | None] = sweep.sizes or (None,)
    phases = _QUICK_PHASES if quick else sweep.phases
    if quick:
        sizes = list(dict.fromkeys((sizes[(len(sizes) - 1) // 2], sizes[-1])))
    for size in sizes:
        row = BenchRow(setting, tuple(sweep.pattern.format(size).split()), False, sweep=sweep, size=size)
        skipped = quick and not (sweep.title and size == sizes[0])  # a run from the start is the longest
        if not (sweep.standing or skipped):
            yield row
        yield from (replace(row, mid_walk=True, phase=index / phases) for index in range(phases))


def _trial_name(folder: Path) -> str:
    return "/".join(folder.absolute().parts[-2:])


def _recorded(folder: Path) -> dict[str, Scene]:
    """A walk of the data set's first person, and one of its last."""
    from exo_training.data import read_data_set  # it loads pandas

    walks = {trial.subject: trial.folder for trial in reversed(read_data_set(folder).trials) if "walk" in trial.task}
    if not walks:
        raise InputError(f"--data: no trial of {folder} has 'walk' in its name; give one of its trials as --wearer")
    people = sorted(walks)
    return {_trial_name(walks[name]): Scene(wearer=str(walks[name])) for name in (people[0], people[-1])}
