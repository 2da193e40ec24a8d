"""Writes the C: files from c/ are copied, and those from templates/ are filled in."""

import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from exo_firmware.blocks import Design
from exo_firmware.blocks.design import INT32_MAX, Stimulus
from exo_firmware.network import NetworkPlan
from exo_firmware.targets import Kernel
from exo_runtime.contracts.layouts import WirePlan
from exo_runtime.firmware.loader import WEIGHTS

_HALVES = ("rates", "accelerations")
_HERE = Path(__file__).parent
Units = list[tuple[str, ...]]  # what to compile: each a source file and its own flags


def _can_id(number: int, extended: bool) -> str:
    return f"{number | extended << 31:#x}u"


def _routes(plan: WirePlan, bus: str) -> dict[tuple[str, ...], list[str]]:
    """The IDs of a bus, by the functions that try their frames in turn."""
    hearers = defaultdict(list)
    for motor in plan.motors:
        for state in motor.layouts.states if motor.bus == bus else ():
            for number in state.can_ids:
                hearers[_can_id(number, state.extended)].append(f"hear_{motor.name}_{state.length}_bytes()")
    for imu in plan.imus:
        for half, vector in zip(_HALVES, imu.vectors, strict=True):
            for number in vector.can_ids if imu.bus == bus else ():
                hearers[_can_id(number, True)].append(f"hear_{imu.feed}_{half}()")
    routes = defaultdict(list)
    for can_id, names in hearers.items():
        routes[tuple(names)].append(can_id)
    return routes


def wire_values(plan: WirePlan) -> dict[str, Any]:
    """The names of joints and feeds are those of signals, and so legal in C. Buses and sensors go by number."""
    return {
        "plan": plan,
        "halves": _HALVES,
        "can_id": _can_id,
        "feeds": {name: (index, start) for index, (name, start) in enumerate(plan.feed_starts)},
        "routes": [{"bus": index, "ids": _routes(plan, bus)} for index, bus in enumerate(plan.buses)],
    }


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["c_integer"] = lambda value: "INT32_MIN" if value < -INT32_MAX else str(value)
    environment.filters["c_double"] = lambda value: repr(float(value))
    return environment


def write(folder: Path, copied: Sequence[str], rendered: Sequence[str] = (), **values: Any) -> Units:
    """A name may start with a sub-folder of c/ or templates/, which is left off in `folder`."""
    for name in copied:
        shutil.copyfile(_HERE / "c" / name, folder / Path(name).name)
    for name in rendered:
        (folder / Path(name).name).write_text(_templates().get_template(f"{name}.j2").render(values), "ascii")
    return [(name,) for name in (*rendered, *copied) if name.endswith(".c")]


def write_block_sources(folder: Path, designs: Sequence[Design]) -> Units:
    kernels = sorted({design.kernel for design in designs if design.kernel})
    copied = ["exo_fixed.h", *(kernel + suffix for kernel in kernels for suffix in (".h", ".c"))]
    return write(folder, copied, ["blocks.h", "blocks.c"], blocks=designs, kernels=kernels)


def write_blocks(folder: Path, designs: Sequence[Design]) -> Units:
    """With the table through which Python and the self-test find them."""
    return write_block_sources(folder, designs) + write(folder, ["block_table.h"], ["block_table.c"], blocks=designs)


def write_bindings(folder: Path) -> Units:
    return write(folder, ["bindings.c"])


def write_wire(folder: Path, plan: WirePlan) -> Units:
    return write(folder, ["exo_wire.h", "exo_wire.c"], ["wire.c"], **wire_values(plan))


def write_image(folder: Path, vectors: Mapping[str, Sequence[Stimulus]]) -> Units:
    return write(folder, ["selftest.h", "cortex_m4.c", "cortex_m4.ld"], ["selftest.c"], vectors=vectors)


def write_network(folder: Path, plan: NetworkPlan, kernels: Sequence[Kernel]) -> Units:
    (folder / WEIGHTS).write_bytes(plan.weights)
    copied = ["tcn_layer.h", "tcn_vector.h", "tcn_activations.h", "tcn_kernel.c"]
    write(folder, copied, ["network.h", "network_layers.h", "network.c"], plan=plan, kernels=kernels)
    return [*(("tcn_kernel.c", *kernel.flags) for kernel in kernels), ("network.c",)]
