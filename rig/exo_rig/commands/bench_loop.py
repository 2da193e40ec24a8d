"""Time a tick under torque, the sensor-to-torque delay, and jitter against other loop timers; count instructions."""

import argparse
from typing import Any

from exo_rig.benchmarks.loop import bench_loop
from exo_runtime.command import Outcome, number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=number(0.5, 500, "s"), default=5.0, help="length of each timing (default: 5)")
    parser.add_argument(
        "--minutes", type=number(0.01, 1440), default=3.0, help="length of the memory test (default: 3)"
    )
    parser.add_argument(
        "--no-guest",
        action="store_true",
        help="do not count instructions, which downloads a kernel and boots it in QEMU",
    )


def _text(result: dict[str, Any]) -> str:
    lines = [result["cpu"], "", f"{'back to back, us':<26}{'median':>9}{'p99':>9}"]
    lines += [f"{name:<26}{cost['median_us']:>9.1f}{cost['p99_us']:>9.1f}" for name, cost in result["cost"].items()]
    lines += ["", f"{'lateness at 200 Hz, us':<26}{'median':>9}{'p99':>9}{'worst':>9}"]
    lines += [
        f"{name:<26}" + "".join(f"{us:>9.0f}" for us in late.values()) for name, late in result["lateness_us"].items()
    ]
    lines += ["", "motors     Hz   ticks  missed  tick us  p99 late us  start s  peak MB"]
    for run in result["runs"]:
        lines.append(
            f"{run['motors']:>6}{run['rate_hz']:>7g}{run['ticks']:>8}{run['missed_ticks']:>8}"
            f"{run['tick_us']['median']:>9.0f}{run['lateness_us']['p99']:>13.0f}"
            f"{run['start_s']:>9.2f}{run['peak_memory_mb']:>9.0f}"
        )
        lines += [f"  fault: {fault['message']}" for fault in run["faults"]]
    lines += ["", f"{'armed at 200 Hz, us':<26}{'median':>9}{'p99':>9}"]
    for name, delay in result["sensor_to_torque_us"].items():
        lines.append(f"{name.replace('_', ' '):<26}{delay['median']:>9.0f}{delay['p99']:>9.0f}")
    counted = result["instructions_per_tick"]
    if "not_run" in counted:
        lines += ["", f"Instructions were not counted: {counted['not_run']}."]
    else:
        counts = f"{counted['median']:,} instructions at the median and {counted['p99']:,} at the 99th percentile"
        lines += ["", f"Over kernel SocketCAN in QEMU, an armed tick takes {counts}."]
    memory = result["memory"]
    lines += ["", f"Memory grew by {memory['growth_mb']:g} MB in {memory['simulated_s'] / 60:g} simulated minutes.", ""]
    return "\n".join(lines + [f"{name}: {ratio:.1f}" for name, ratio in result["ratios"].items()])


def run(args: argparse.Namespace) -> Outcome:
    result = bench_loop(args.seconds, 60 * args.minutes, not args.no_guest)
    return Outcome(result, _text(result))
