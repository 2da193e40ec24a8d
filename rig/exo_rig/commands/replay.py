"""Compute a log's torques and motor commands again from its inputs. Exit status 1 if any differs from the log."""

import argparse
from dataclasses import asdict
from pathlib import Path

from exo_rig.runs.replay import compare_replay
from exo_runtime.command import Outcome
from exo_runtime.contracts.faults import fault_lines
from exo_runtime.device.bundle import load_bundle
from exo_runtime.readers.log import read_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a run's .mcap file")
    parser.add_argument("--bundle", type=Path, help="show what this bundle would have sent instead")


def run(args: argparse.Namespace) -> Outcome:
    log = read_log(args.log)
    result = compare_replay(log, load_bundle(args.bundle) if args.bundle else None)
    if result.identical:
        lines = [f"all {result.ticks} ticks give exactly the torques and motor commands that were sent"]
    else:
        lines = [f"the replay differs from {result.first_difference_s:.3f} s on"]
        for name, by in result.joints.items():
            torque = f"{by['rms_nm']:.3g} Nm RMS, {by['max_nm']:.3g} at most"
            command = f"{by['command_rms_nm']:.3g} Nm RMS, {by['command_max_nm']:.3g} at most"
            lines.append(f"{name}: the torque by {torque}; the motor's command by {command}")
        if result.enabled_differs_ticks:
            lines.append(f"in {result.enabled_differs_ticks} ticks, the motors are enabled in only one of the two")
    lines += fault_lines(result.faults)
    lines += [f"the network's estimates were {result.network.replace('from', 'taken from')}"] * (
        result.network != "none"
    )
    lines += ["the log stops before the end of the run"] * (not log.ended)
    return Outcome({"passed": result.identical, **asdict(result)}, "\n".join(lines), result.identical)
