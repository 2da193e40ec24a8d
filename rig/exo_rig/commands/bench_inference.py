"""Time a network step against ONNX Runtime, OpenVINO, tract and PyTorch: at the loop's rate ("paced"), and flat out."""

import argparse
from pathlib import Path
from typing import Any

from exo_rig.benchmarks.inference import bench_inference, paper_model
from exo_runtime.command import Outcome, number
from exo_runtime.contracts.model import load_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", type=Path, help="a model folder (default: the paper's architecture, seeded)")
    parser.add_argument("--seconds", type=number(0.1, 3600, "s"), default=30.0, help="how long to time (default: 30)")
    parser.add_argument("--kernel", help="avx512, avx2, neon or portable (default: the fastest that this CPU runs)")


def _table(title: str, timings: dict[str, dict[str, float]], ratios: dict[str, float], prefix: str = "") -> list[str]:
    lines = ["", f"{title:<18}{'median us':>11}{'p99 us':>11}{'x native':>10}"]
    for name, timing in timings.items():
        versus = f"{ratios[prefix + name]:>10.1f}" if prefix + name in ratios else ""
        late = "" if timing.get("holds_rate", True) else "  too slow for this rate"
        lines.append(f"{name:<18}{timing['median_us']:>11.1f}{timing['p99_us']:>11.1f}{versus:>10}{late}".rstrip())
    return lines


def _text(result: dict[str, Any]) -> str:
    limits, ratios = result["limits"], result["ratios"]
    lines = [
        f"{result['weights']:,} weights, {result['window_steps']}-sample window, both legs, one thread; "
        f"{result['cpu']}, {result['kernel']} kernel",
        *_table(f"paced at {result['rate_hz']:g} Hz", result["paced"], ratios, "paced_"),
        *_table("back to back", result["engines"], ratios),
        "",
        *(f"{name} was not run: {reason}" for name, reason in result["not_run"].items()),
        f"Paced, our C is {ratios['paced_best_peer']:.1f} times as fast as the best other engine: "
        f"{result['paced_best_peer']}",
        f"Reading the weights once takes {limits['paced_read_weights_us']:.1f} us paced, "
        f"and {limits['read_weights_us']:.1f} us back to back.",
    ]
    if result["onnx_stream_vs_window"]:
        lines.append(f"Streaming ONNX is {result['onnx_stream_vs_window']:.1f} times as fast as the window.")
    return "\n".join(lines)


def run(args: argparse.Namespace) -> Outcome:
    result = bench_inference(load_model(args.model) if args.model else paper_model(), args.seconds, args.kernel)
    return Outcome(result, _text(result))
