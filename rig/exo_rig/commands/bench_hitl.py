"""Compare the Bayesian optimiser with tuned CMA-ES, after 24 parameter sets on wearers with noisy, drifting costs."""

import argparse
from typing import Any

from exo_rig.benchmarks.hitl import SETS, TARGET_RATIO, compare
from exo_rig.benchmarks.hitl_landscapes import DRIFT, NOISE
from exo_runtime.command import Outcome, integer, progress

_ENDINGS = {2: "", 4: "_4_parameters"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wearers",
        type=integer(1, 10_000),
        default=48,
        metavar="N",
        help="simulated wearers in each row (default: 48)",
    )
    parser.add_argument(
        "--seed", type=integer(0, 2**32), default=0, metavar="N", help="for the cost landscapes and their noise"
    )


def _row(count: int, optima: str, facts: dict[str, Any]) -> str:
    bayes, cma = facts["bayes"], facts["cma"]
    pairs = [f"{bayes[key]:.1%} / {cma[key]:.1%}".rjust(17) for key in ("regret", "worse_off", "worst_law")]
    return (
        f"{count:<12}{optima:<10}{facts['generic_regret']:>8.1%}{''.join(pairs)}   {cma['population']}, {cma['sigma']}"
    )


def run(args: argparse.Namespace) -> Outcome:
    results = {}
    lines = [
        f"{args.wearers} simulated wearers a row, {SETS} parameter sets each, {NOISE:.0%} noise, {DRIFT:.0%} drift.",
        "Regret is the true cost minus the lowest, in % of unassisted walking. Each pair is Bayes / tuned CMA-ES.",
        f"{'parameters':<12}{'optimum':<10}{'generic':>8}{'regret':>17}{'worse off':>17}{'worst law':>17}"
        "   population, sigma",
    ]
    for count in _ENDINGS:
        progress(f"{count} parameters")
        results[count] = compare(count, args.wearers, args.seed)
        lines += [_row(count, optima, facts) for optima, facts in results[count]["optima"].items()]
    for count, result in results.items():
        high, low = (1 / each for each in result["ratio_90_percent_interval"])
        share = f"{1 / result['ratio']:.2f} ({low:.2f} to {high:.2f})"
        lines.append(
            f"With {count} parameters, Bayes has {share} of CMA-ES's regret; the target is {1 / TARGET_RATIO:.2f}."
        )
    ratios = {f"regret_vs_cma{ending}": results[count]["ratio"] for count, ending in _ENDINGS.items()}
    ratios |= {f"evaluations_vs_cma{end}": results[count]["laws_ratio"] for count, end in _ENDINGS.items()}
    data = {"simulated": True, "wearers": args.wearers, "laws": SETS, "cma_laws": SETS, "target_ratio": TARGET_RATIO}
    return Outcome({**data, "ratios": ratios, "parameters": results}, "\n".join(lines))
