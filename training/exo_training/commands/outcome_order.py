"""Draw a counterbalanced order of conditions for each subject, each followed by its reverse: ABCCBA, ABCDDCBA."""

import argparse
import secrets
from pathlib import Path

import pandas as pd

from exo_runtime.command import Outcome, integer
from exo_training.outcomes.order import block_size, condition_orders
from exo_training.outcomes.sheets import write_sheet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("conditions", nargs="+", metavar="CONDITION", help="two or more names, such as no_exo zero_torque exo_on")
    add("--subjects", type=integer(1, 10_000), metavar="N", help="how many (default: the fewest that balance)")
    add("--seed", type=integer(0, 2**32 - 1), metavar="N", help="repeats a draw (default: drawn, and printed)")
    add("--at-end", metavar="CONDITION", help="keep this one first or last, to save putting the exoskeleton on and off")
    add("--once", action="store_true", help="ABC, without the reverse, as for strenuous tasks")
    add("--out", type=Path, metavar="CSV", help="write the orders here too")


def run(args: argparse.Namespace) -> Outcome:
    conditions = [name.strip() for given in args.conditions for name in given.split(",") if name.strip()]
    seed = secrets.randbelow(10**6) if args.seed is None else args.seed
    condition_orders(conditions, 0, seed, args.at_end)  # refuses bad names before they are counted
    block = block_size(len(conditions), args.at_end is not None)
    orders = condition_orders(conditions, args.subjects or block, seed, args.at_end, not args.once)
    if args.out:
        rows = [{"subject": n, **{f"trial_{t}": c for t, c in enumerate(o, 1)}} for n, o in enumerate(orders, 1)]
        write_sheet(args.out, pd.DataFrame(rows).assign(seed=seed))
    lines = [f"{number:>3}  {', '.join(order)}" for number, order in enumerate(orders, 1)]
    lines.append(f"--seed {seed} gives these orders again, even with more subjects; each {block} subjects are balanced")
    return Outcome(
        {"orders": orders, "seed": seed, "block": block, "balanced": not len(orders) % block}, "\n".join(lines)
    )
