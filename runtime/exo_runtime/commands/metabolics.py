"""Read a metabolic cart's export, and give Brockway power, steady state, cumulative cost and cost of transport.

A TIME is on the cart's clock: seconds, m:ss or h:mm:ss.
"""

import argparse
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.command import Outcome, number
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.storage import write_file
from exo_runtime.effort import Breaths, read_cart
from exo_runtime.effort.condition import Condition, span_s, steady_average_w, summarise
from exo_runtime.effort.respirometry import TAU_S
from exo_runtime.errors import InputError
from exo_runtime.readers.carts.labels import GAS_UNITS, TIME_UNITS
from exo_runtime.readers.tables.cells import clock_s

_GAP_S = 65.0  # longer than any cart's averaging
_ROWS = {
    "mean_power_w": "mean power",
    "steady_power_w": "steady state",
    "standing_power_w": "standing",
    "cumulative_j": "cumulative cost",
    "cost_of_transport_j_kg_m": "cost of transport",
    "steady_cost_of_transport_j_kg_m": "  in steady state",
}


def _time_s(text: str) -> float:
    return clock if math.isfinite(clock := clock_s(text)) else number(0, 1e10, "s, or a time such as 6:30")(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="from COSMED, ParvoMedics, Cortex or ZAN, or a plain CSV")
    add("--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="body mass (default: as the file states)")
    add("--from", type=_time_s, dest="start_s", metavar="TIME", help="the condition's start (default: the file's)")
    add("--to", type=_time_s, dest="end_s", metavar="TIME", help="the condition's end (default: the file's)")
    add("--steady", choices=("average", "fit"), default="average", help="use fit for short conditions")
    add("--last", type=_time_s, dest="last_s", metavar="TIME", help="span to average (default: 3:00 or second half)")
    add("--tau", type=number(1, 300, "s"), dest="tau_s", default=TAU_S, metavar="S", help="the fit's time constant")
    standing = parser.add_mutually_exclusive_group().add_argument
    standing("--standing", type=_time_s, nargs=2, metavar="TIME", help="the span of quiet standing in FILE")
    standing("--standing-file", type=Path, metavar="FILE", help="another export, of quiet standing alone")
    standing("--standing-w", type=number(10, 1000, "W"), metavar="W", help="the power of quiet standing")
    add("--recovery", type=_time_s, dest="recovery_s", default=0.0, metavar="TIME", help="standing time after --to")
    way = parser.add_mutually_exclusive_group().add_argument
    way("--distance", type=number(0.1, 1e6, "m"), dest="distance_m", metavar="M", help="the distance covered")
    way("--speed", type=number(0.01, 15, "m/s"), dest="speed_m_s", metavar="M_S", help="the treadmill's speed")
    add("--rer", type=number(0.6, 1.5), help="VCO2 over VO2, for rows that have no VCO2")
    add("--sheet", metavar="NAME", help="the worksheet (default: the one with the longest table)")
    add("--time-unit", type=str.lower, choices=list(TIME_UNITS), help="if the file states none, or a wrong one")
    add("--gas-unit", type=str.lower, choices=list(GAS_UNITS), help="if the file states none, or a wrong one")
    add("--out", type=Path, metavar="CSV", help="write the condition's rows: time_s, vo2_ml_s, vco2_ml_s, power_w")


def _read(path: Path, args: argparse.Namespace, sheet: str | None = None) -> Breaths:
    breaths = read_cart(path, sheet=sheet, time_unit=args.time_unit, gas_unit=args.gas_unit, mass_kg=args.mass)
    lacking, notes = np.isnan(breaths.vco2_ml_s), breaths.notes
    if not lacking.any():
        return breaths
    if args.rer is None:
        return replace(breaths, notes=(*notes, f"{lacking.sum()} rows have no VCO2, and so no power; see --rer"))
    vco2_ml_s = np.where(lacking, args.rer * breaths.vo2_ml_s, breaths.vco2_ml_s)
    return replace(breaths, vco2_ml_s=vco2_ml_s, notes=(*notes, f"VCO2 is from --rer in {lacking.sum()} rows"))


def _standing_w(path: Path, breaths: Breaths, start_s: float | None = None, end_s: float | None = None) -> float:
    try:
        return steady_average_w(breaths, *span_s(breaths, start_s, end_s))
    except InputError as error:
        raise InputError(f"{path}, standing: {error}") from None


def run(args: argparse.Namespace) -> Outcome:
    if args.out and args.out.resolve() in [path.resolve() for path in (args.file, args.standing_file) if path]:
        raise InputError(f"{args.out} is the input file; choose another --out")
    breaths = _read(args.file, args, args.sheet)
    condition = Condition(**{field.name: getattr(args, field.name) for field in fields(Condition)})
    notes = list(breaths.notes)
    if args.standing:
        condition = replace(condition, standing_w=_standing_w(args.file, breaths, *args.standing))
    elif args.standing_file:
        standing = _read(args.standing_file, args)
        condition = replace(condition, standing_w=_standing_w(args.standing_file, standing))
        notes += [f"standing: {note}" for note in standing.notes]
    try:
        found = summarise(breaths, condition)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    if found["longest_gap_s"] > _GAP_S:
        notes.append(f"{found['longest_gap_s']:.0f} s have no breaths; the next breath's power is used there")
    if args.out:
        own = breaths.between(found["start_s"], found["end_s"])
        rows = np.column_stack([own.time_s, own.vo2_ml_s, own.vco2_ml_s, own.power_w]).round(6).tolist()
        write_file(
            args.out, "time_s,vo2_ml_s,vco2_ml_s,power_w\n" + "".join(",".join(map(str, r)) + "\n" for r in rows)
        )
    text = "\n".join([*_lines(found), *(f"note: {note}" for note in notes)])
    return Outcome({**found, "steady": args.steady, "units": breaths.units, "notes": notes}, text)


def _lines(found: Mapping[str, Any]) -> Iterator[str]:
    def amount(key: str) -> str:
        if key.endswith("_j_kg_m"):
            return f"{found[key]:.3f} J/kg/m"
        unit, digits = ("W", 3) if key.endswith("_w") else ("J", 0)
        per_kg = f" = {found[f'{key}_kg']:.{digits}f} {unit}/kg" if found["mass_kg"] else ""
        return f"{found[key]:.{min(digits, 1)}f} {unit}{per_kg}"

    mass = f"{found['mass_kg']:g} kg" if found["mass_kg"] else "no body mass (see --mass)"
    yield f"{found['samples']} samples from {found['start_s']:.1f} to {found['end_s']:.1f} s; {mass}"
    vco2 = f", VCO2 {found['mean_vco2_ml_s']:.3f} mL/s, RER {found['rer']:.2f}" if "rer" in found else ""
    yield f"{'mean VO2':<19}{found['mean_vo2_ml_s']:.3f} mL/s{vco2}"
    for key, label in _ROWS.items():
        if key in found:
            yield f"{label:<19}{amount(key)}" + (f"; net {amount(f'net_{key}')}" if f"net_{key}" in found else "")
    if (error_w := found.get("steady_standard_error_w")) is not None:
        yield f"the steady state is from a first-order fit, with a standard error of {error_w:.1f} W"
