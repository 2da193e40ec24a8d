"""The bench rig: measure an actuator, calibrate it, and pass or fail it.

Each name is imported on first use, since the control process needs only `player`.
"""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_rig.bench.analyze import analyze_csv
    from exo_rig.bench.benches import RealBench, VirtualBench
    from exo_rig.bench.calibrate import calibrate_rig
    from exo_rig.bench.check import check_rig
    from exo_rig.bench.columns import Columns
    from exo_rig.bench.results import Findings

__all__ = ["Columns", "Findings", "RealBench", "VirtualBench", "analyze_csv", "calibrate_rig", "check_rig"]
__getattr__ = on_first_use(
    __name__,
    {
        "Columns": "columns",
        "Findings": "results",
        "RealBench": "benches",
        "VirtualBench": "benches",
        "analyze_csv": "analyze",
        "calibrate_rig": "calibrate",
        "check_rig": "check",
    },
)
