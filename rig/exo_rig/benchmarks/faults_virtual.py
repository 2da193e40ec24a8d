"""The faults of `bench faults` on the virtual clock, where each reaction takes the same time on any computer."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from exo_rig.benchmarks.faults import (
    HARDWARE_FAULTS,
    HOLD_S,
    LEAD_S,
    LOST_COMPUTER,
    SERVER_FAULTS,
    WATCH_S,
    Reaction,
    reaction,
)
from exo_rig.benchmarks.mishaps.takes import aside
from exo_rig.virtual import Scene
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.run import ENDLESS_S, VirtualRun
from exo_rig.virtual.clock.server import TOKEN
from exo_rig.virtual.mishap import SOUND, Mishap
from exo_runtime.device.bundle import Bundle
from exo_runtime.loop.options import RunOptions

_PARTS_AND_FAULTS = {
    **HARDWARE_FAULTS,
    **{name: ("loop", name.lower()) for name in ("SIGINT", "SIGTERM", "SIGHUP")},
    "SIGKILL": ("loop", "killed"),
    "SIGSTOP": ("loop", "frozen"),
    "watchdog SIGKILL": ("watchdog", "killed"),
    "watchdog SIGSTOP": ("watchdog", "frozen"),
    "lost server": ("server", "killed"),
    "frozen server": ("server", "frozen"),
    LOST_COMPUTER: ("computer", "lost"),
}
# When each fault begins. Sensors and heartbeats come every second tick, so these meet them early, late and between.
_ONSETS_S = tuple(LEAD_S + late_s for late_s in (0.0001, 0.0035, 0.0051, 0.0085))


def virtual_fault_table(bundle: Bundle, scene: Scene, names: Sequence[str]) -> dict[str, Reaction]:
    """Each fault's slowest reaction, over several moments at which it begins."""
    scene, table = replace(scene, mishaps=(*scene.mishaps, "move:still")), {}
    for served in sorted({name in SERVER_FAULTS for name in names}):
        host = VirtualHost(bundle.device, scene, served=bundle if served else None)
        server = ("127.0.0.1", 0) if served else None
        options = RunOptions(arm=True, mass_kg=70.0, seconds=ENDLESS_S, server=server, token=TOKEN)
        with contextlib.closing(VirtualRun(bundle, options, host)) as run:
            run.until(LEAD_S)
            for name in [name for name in names if (name in SERVER_FAULTS) == served]:
                found = [aside(functools.partial(_try, run, host, name, onset_s)) for onset_s in _ONSETS_S]
                table[name] = max(found, key=lambda each: math.inf if each.zero_after_s is None else each.zero_after_s)
    return {name: table[name] for name in names}


def _try(run: VirtualRun, host: VirtualHost, name: str, began_s: float) -> Reaction:
    (part, fault), mended_s, ended_s = _PARTS_AND_FAULTS[name], began_s + HOLD_S, began_s + HOLD_S + WATCH_S
    host.inject(Mishap(fault, part, at_s=began_s))
    host.inject(Mishap(SOUND, part, at_s=mended_s))
    run.until(ended_s)
    run.close()  # a loop that has ended by now releases the motors
    host.clock.sleep(max(ended_s - host.clock.now_s(), 0.0))
    return reaction(host.clock.trace(), host.world.joints, began_s, mended_s, ended_s)
