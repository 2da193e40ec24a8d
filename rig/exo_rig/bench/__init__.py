"""The bench rig: measure an actuator, calibrate it, and pass or fail it.

Each name is imported on first use, since the control process needs only `player`.
"""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_rig.bench.benches import RealBench, VirtualBench
    from exo_rig.bench.check import check_rig

__all__ = ["RealBench", "VirtualBench", "check_rig"]
__getattr__ = on_first_use(__name__, {"RealBench": "benches", "VirtualBench": "benches", "check_rig": "check"})
