"""Write synthetic people, from one planar body model: a data set of tasks or of circuits, or motion capture files."""

import argparse
from pathlib import Path

from exo_rig.synthetic import write_data_set
from exo_rig.synthetic.data_set import SECONDS_RANGE, SUBJECT_RANGE
from exo_runtime.command import Outcome, integer, number
from exo_runtime.errors import InputError

_KINDS = {
    "tasks": "a data set of walking, running, stairs, sitting, lifting and more (the default)",
    "circuits": "a data set that changes between level ground, ramps and stairs, for `train gait`",
    "mocap": "C3D files of treadmill walks, for `data from-mocap`",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--kind", choices=_KINDS, default="tasks", help="; ".join(f"{kind} is {what}" for kind, what in _KINDS.items()))
    add("--subjects", type=integer(*SUBJECT_RANGE), default=8, metavar="N", help="how many people (default: 8)")
    add("--seconds", type=number(*SECONDS_RANGE, "s"), metavar="S", help="per trial, except circuits (default: 6)")
    add("--seed", type=integer(0, 2**32 - 1), default=0, metavar="N", help="draws people and noise (default: 0)")
    add("--plain", action="store_true", help="ten tasks only, with no variation in movement or sensor placement")


def run(args: argparse.Namespace) -> Outcome:
    if args.plain and args.kind != "tasks":
        raise InputError(f"--plain works only with --kind tasks; leave out --plain when you give --kind {args.kind}")
    seconds, what = args.seconds or 6.0, "data"
    # The other kinds load pandas or ezc3d.
    if args.kind == "circuits":
        from exo_rig.synthetic.circuits import CIRCUIT_S, write_circuits

        if args.seconds:
            raise InputError(
                f"a circuit (a walk over level ground, ramps and stairs) always lasts {CIRCUIT_S:g} s; leave out "
                "--seconds"
            )
        seconds, tasks = CIRCUIT_S, write_circuits(args.out, args.subjects, seed=args.seed)
    elif args.kind == "mocap":
        from exo_rig.synthetic.captures import write_captures

        what, tasks = "motion capture", write_captures(args.out, args.subjects, seconds, args.seed)
    else:
        tasks = write_data_set(args.out, args.subjects, seconds, args.seed, wide=not args.plain)
    return Outcome(
        {"data": args.out, "subjects": args.subjects, "tasks": tasks, "seconds": seconds, "seed": args.seed},
        f"wrote {args.out}: synthetic {what}, {args.subjects} x {len(tasks)} trials of {seconds:g} s",
    )
