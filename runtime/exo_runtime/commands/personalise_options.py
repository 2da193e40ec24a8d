"""The options of `exoloop run` for personalisation."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from exo_runtime.command import number, progress
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import InputError
from exo_runtime.loop.options import RunOptions
from exo_runtime.personalisation.profile import HEIGHT_RANGE_M, Profile, load_profile, refuse_if_spent
from exo_runtime.personalisation.settings import NAME
from exo_runtime.processes.helper import HelperPlan
from exo_runtime.readers.carts.labels import GAS_UNITS, TIME_UNITS

_OTHER_MASS = 0.1  # a wearer who differs from a profile by this fraction may be someone else


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("personalisation")
    group.add_argument("--profile", type=Path, metavar="FILE", help="use a wearer's personal parameters")
    group.add_argument(
        "--personalise", type=Path, metavar="FILE", help="optimise the parameters and save them here; resumes a search"
    )
    group.add_argument("--cart", type=Path, metavar="FILE", help="a metabolic cart's live export, for measured cost")
    group.add_argument("--time-unit", type=str.lower, choices=list(TIME_UNITS), help="if the cart states none")
    group.add_argument("--gas-unit", type=str.lower, choices=list(GAS_UNITS), help="if the cart states none")
    group.add_argument("--height", type=number(*HEIGHT_RANGE_M, "m"), metavar="M", help="the wearer's height")


def _wearers_profile(path: Path, bundle: Bundle, mass_kg: float | None) -> Profile:
    profile = load_profile(path)
    if profile.device != bundle.device.name:
        raise InputError(f"{path} is for the device {profile.device!r}, not {bundle.device.name!r}; name another")
    refuse_if_spent(profile, path)
    if mass_kg and profile.mass_kg and abs(mass_kg / profile.mass_kg - 1) > _OTHER_MASS:
        progress(
            f"warning: {path} is for a wearer of {profile.mass_kg:g} kg, not {mass_kg:g}; check that this profile "
            "belongs to the present wearer"
        )
    return profile


def _lowest_ceilings_nm(profiles: Sequence[Profile]) -> dict[str, float]:
    lowest_nm: dict[str, float] = {}
    for profile in profiles:
        for joint, ceiling_nm in profile.ceiling.joints_nm.items():
            lowest_nm[joint] = min(ceiling_nm, lowest_nm.get(joint, ceiling_nm))
    return lowest_nm


def extend(options: RunOptions, args: argparse.Namespace, bundle: Bundle) -> RunOptions:
    settings = bundle.device.personalisation
    if (args.cart or args.height) and not args.personalise:
        raise InputError("--cart and --height are for human-in-the-loop optimisation; add --personalise FILE")
    if (args.time_unit or args.gas_unit) and not args.cart:
        raise InputError("--time-unit and --gas-unit are for a metabolic cart's file; add --cart FILE")
    resumed = args.personalise if args.personalise and args.personalise.exists() else None
    paths = [path for path in (args.profile, resumed) if path]
    profiles = [_wearers_profile(path, bundle, options.mass_kg) for path in paths]
    simulated = [path for path, profile in zip(paths, profiles, strict=True) if profile.simulated]
    warnings = [f"{path} was made for a simulated wearer: do not use it on a person" for path in simulated]
    options = replace(options, warnings=[*options.warnings, *warnings])
    mass_kg = options.mass_kg or next((each.mass_kg for each in profiles if each.mass_kg), None)
    personal = profiles[0].parameters if args.profile else {}
    by_hand = {name: value for each in options.orders if each["do"] == "set" for name, value in each["values"].items()}
    # As one command, since values may be valid only together.
    values = {name: value for each in reversed(profiles) for name, value in each.parameters.items()} | by_hand
    others = [command for command in options.orders if command["do"] != "set"]
    commands = [*others, {"do": "set", "values": values}] if values else others
    if ceilings_nm := _lowest_ceilings_nm(profiles):
        commands.append({"do": "ceiling", "joints": ceilings_nm})
    options = replace(options, mass_kg=mass_kg, orders=commands)
    if not args.personalise:
        return options
    if settings is None:
        raise InputError(
            f"{bundle.folder} has no [personalisation] table; add one to its device file, and run `exoloop export` "
            "again"
        )
    if args.cart and settings.effort != "measured":
        raise InputError(
            "--cart reads a metabolic cart's file, which is used only if the device file's [personalisation] table "
            f'has effort = "measured", and {bundle.folder} has "{settings.effort}"; change that key, or leave out '
            "--cart"
        )
    given = {
        "bundle": bundle.folder,
        "path": args.personalise,
        "cart": args.cart,
        "cart_units": {"time_unit": args.time_unit, "gas_unit": args.gas_unit},
        "mass_kg": mass_kg,
        "height_m": args.height,
        "set": values,
        "ceiling": {"joints_nm": ceilings_nm, "gains": profiles[0].ceiling.gains} if ceilings_nm else None,
        "simulated": bool(simulated),
        "start": personal | {name: value for name, value in by_hand.items() if name in (*settings.tuned, *personal)},
    }
    plan = HelperPlan(NAME, "exo_runtime.beside.personaliser_process", given, ("set", "cost", "level"))
    return replace(options, companions=(*options.companions, plan))
