"""The instructions of an armed tick over kernel SocketCAN, which hardly depend on the computer or on its load.

The guest is too slow to simulate a wearer. So a run is simulated here, and its traffic is played there, tick by tick.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from exo_rig.benchmarks.guest import player
from exo_rig.benchmarks.guest.boot import run_in_guest
from exo_rig.virtual import Scene
from exo_rig.virtual.buses import KERNEL_FRAME
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.run import ENDLESS_S, VirtualRun
from exo_runtime.device.bundle import Bundle
from exo_runtime.device.pose import save_pose
from exo_runtime.errors import CheckError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.options import RunOptions

_SPARE_S = 0.5  # for the release


def _traffic(bundle: Bundle, seconds: float) -> dict[str, Any]:
    """For each tick, what came before it: each message as its UDP port, or 0 for CAN, and its bytes."""
    host = VirtualHost(bundle.device, Scene())
    routes = Hardware(bundle.device).wiring.udp
    ticks: list[list[tuple[int, str]]] = []
    with contextlib.closing(VirtualRun(bundle, RunOptions(arm=True, seconds=ENDLESS_S), host)) as run:
        (link,), size = host.buses["main"].links, KERNEL_FRAME.size

        def overhear(tick: int, now_s: float) -> bool:
            ticks.append([(0, link.waiting[at : at + size].hex()) for at in range(0, len(link.waiting), size)])
            ticks[-1] += [
                (each.port, data.hex()) for each in routes for data in host.ends.datagrams(each.sensor).waiting
            ]
            return run.session.tick(tick, now_s) and now_s < seconds + _SPARE_S

        host.clock.run(overhear)
    return {"ticks": ticks, "motors": len(bundle.device.joints), "mass_kg": host.told_mass_kg(None), "seconds": seconds}


def instructions_per_tick(bundle: Bundle, seconds: float) -> dict[str, Any]:
    """They include the kernel's, for both ends of the bus. With no AVX there, the network uses 128-bit vectors."""
    with tempfile.TemporaryDirectory(prefix="exoloop-guest-") as folder:
        scratch = Path(folder).resolve()
        shutil.copytree(bundle.folder, scratch / "bundle")
        save_pose(scratch / "pose.json", bundle.device, dict.fromkeys(bundle.device.joints, 0.0))
        (scratch / "traffic.json").write_text(json.dumps(_traffic(bundle, seconds)))
        with (scratch / "console").open("wb") as console:
            run_in_guest(Path(player.__file__), scratch, console)
        path, said = scratch / "result.json", (scratch / "console").read_text(errors="replace").strip()
        ran = json.loads(path.read_text() or "{}") if path.is_file() else {}
    if not (ran.get("passed") and ran["gave_torque"]):
        raise CheckError(
            f"the run in the virtual machine failed: {ran.get('faults') or ran.get('error') or said[-300:]}"
        )
    counts = {name: round(1000 * ran["tick_us"][name]) for name in ("median", "p99")}
    return {**counts, "ticks": ran["ticks"], "missed_ticks": ran["missed_ticks"], "torque_s": ran["torque_s"]}
