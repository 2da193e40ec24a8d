"""Run a device's personalisation on virtual wearers, and score it by the metabolic cost that it saves them."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.virtual.personalisation.cohort import MEASURES, WearerOutcome, simulate
from exo_rig.virtual.personalisation.protocol import SLADE_TREADMILL, open_lab
from exo_rig.virtual.personalisation.teaching import teach
from exo_runtime.command import Outcome, integer, number, progress
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.storage import check_replaceable, write_document, write_folder
from exo_runtime.device.files import device_text, located, parse_device
from exo_runtime.effort import MetabolicModel, Ranker, save_metabolic, save_ranker
from exo_runtime.errors import InputError
from exo_runtime.personalisation.ceilings import describe_ceilings
from exo_runtime.personalisation.profile import save_profile

TARGET = 0.9  # of the attainable saving
_CLEAR_ERRORS = 2.0  # by which a gain must stand out
_LEAST_FRACTION = 0.1  # of the possible gain
_WORSE_OFF = 0.01  # of the net cost
_SUMMARY, _FORMAT = "summary.json", 1
_DAILY_MINUTES = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "device", nargs="?", default="ankle", metavar="DEVICE", help="a file or preset (default: ankle)"
    )
    parser.add_argument("--treadmill", action="store_true", help="Slade 2022's treadmill protocol, for an ankle device")
    parser.add_argument("--wearers", type=integer(1, 1000), default=30, metavar="N", help="how many (default: 30)")
    parser.add_argument("--seed", type=integer(0, 2**31), default=0, metavar="N", help="the first wearer's number")
    parser.add_argument("--optimiser", choices=("cma", "bayes"), help="in place of the device file's")
    parser.add_argument(
        "--minutes",
        type=number(0.1, 1440),
        help=f"the longest walk (default: {_DAILY_MINUTES:g} with speed bins, or else to the end of the search)",
    )
    parser.add_argument("--noise", type=number(0, 10), default=1.0, metavar="FACTOR", help="scales the wearers' noise")
    parser.add_argument(
        "--link",
        type=number(0, 10),
        default=1.0,
        metavar="FACTOR",
        help="scales how much their gait reveals their effort",
    )
    parser.add_argument(
        "--measure",
        choices=MEASURES,
        default="own",
        help="the measure of effort: the device's, random numbers, or the true cost",
    )
    parser.add_argument(
        "--tolerance",
        type=number(0.1, 500, "Nm"),
        default=math.inf,
        metavar="NM",
        help="the wearers reject a parameter set whose peak torque is over this (default: no limit)",
    )
    parser.add_argument(
        "--rate", type=number(100, 2000, "Hz"), default=100.0, metavar="HZ", help="the loop's rate (default: 100)"
    )
    parser.add_argument("--teachers", type=integer(2, 200), metavar="N", help="how many other wearers train the model")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a folder for the profiles, model and summary")


def _shares(saving: float, generic: float, attainable: float) -> dict[str, float]:
    whole = attainable if attainable > 0 else math.nan
    return {"benefit": saving / whole, "generic_benefit": generic / whole}


def _summary(results: list[WearerOutcome], args: argparse.Namespace) -> dict[str, Any]:
    savings = np.array([(each.saving, each.generic_saving, each.attainable_saving) for each in results])
    (saving, generic, attainable), gains = savings.mean(axis=0), savings[:, 0] - savings[:, 1]
    error = gains.std(ddof=1) / math.sqrt(len(results)) if len(results) > 1 else math.nan
    accuracies = [each.pair_accuracy for each in results if math.isfinite(each.pair_accuracy)]
    walked_s, shares = sum(each.walked_s for each in results), _shares(saving, generic, attainable)
    wearers: list[dict[str, Any]] = [
        {"seed": seed, **{key: value for key, value in vars(each).items() if key != "profile"}}
        | {"parameters": each.profile.parameters, "complaints": list(map(asdict, each.complaints)), **_shares(*own)}
        for seed, (each, own) in enumerate(zip(results, savings, strict=True), args.seed)
    ]
    return {
        "passed": bool(
            gains.mean() > max(_LEAST_FRACTION * (attainable - generic), _CLEAR_ERRORS * np.nan_to_num(error))
        ),
        "simulated": True,
        "measure": args.measure,
        "link": args.link,
        "saving": saving,
        "generic_saving": generic,
        "attainable_saving": attainable,
        "gain": gains.mean(),
        "gain_standard_error": error,
        "target": TARGET,
        "reached_target": bool(shares["benefit"] >= TARGET),
        **shares,
        "standard_error": error / attainable if attainable > 0 else math.nan,
        "worst_benefit": min((each["benefit"] for each in wearers if math.isfinite(each["benefit"])), default=math.nan),
        "better_than_generic": int((gains > 0).sum()),
        "worse_off": int((gains < -_WORSE_OFF).sum()),
        "pair_accuracy": np.mean(accuracies) if accuracies else math.nan,
        "laws": np.mean([len(each.profile.laws) for each in results]),
        "walked_minutes": walked_s / 60 / len(results),
        "cpu_s_per_hour": sum(each.cpu_s for each in results) / walked_s * 3600,
        "wearers": wearers,
    }


def _describe(summary: dict[str, Any], modelled: bool) -> str:
    alone = len(summary["wearers"]) == 1
    lines = [
        "one simulated wearer, with {laws:.0f} parameter sets in {walked_minutes:.0f} minutes of walking"
        if alone
        else "{count} simulated wearers, with {laws:.0f} parameter sets in {walked_minutes:.0f} minutes each",
        "net cost saved: {saving:.2%} personalised, {generic_saving:.2%} generic, {attainable_saving:.2%} at best",
        "fraction of that best: {benefit:.0%} personalised (target {target:.0%}), {generic_benefit:.0%} generic",
    ]
    if alone:
        judged = "may be chance: use more --wearers" if summary["passed"] else "is no clear gain"
        lines.append("gain over the generic parameters: {gain:.2%}, which " + judged)
    else:
        lines += [
            "gain over the generic parameters: {gain:.2%} (standard error {gain_standard_error:.2%}), which is "
            + ("a clear gain" if summary["passed"] else "no clear gain"),
            "{better_than_generic} of {count} ended better off, and {worse_off} worse off by over one percentage point",
        ]
    if math.isfinite(summary["pair_accuracy"]):
        lines.append("the measure of effort put {pair_accuracy:.0%} of pairs of parameter sets in the right order")
    if modelled and summary["link"]:
        lines.append("this assumes that a wearer's gait shows their effort; --link 0 gives the result without that")
    lines.append("an hour of walking took {cpu_s_per_hour:.1f} s of processor time")
    return "\n".join(lines).format(**summary, count=len(summary["wearers"]))


def _told(result: WearerOutcome) -> Iterator[str]:
    for each in result.complaints:
        after = f"; its replacement had {each.gentler_nm:.1f} Nm" * math.isfinite(each.gentler_nm)
        yield f"rejected a parameter set with a peak of {each.rejected_nm:.1f} Nm{after}"
    if ceilings_nm := result.profile.ceiling.joints_nm:
        yield f"the ceiling is {describe_ceilings(ceilings_nm)}"
    if result.profile.state == "spent":
        yield "no gentler parameter set is within the bounds, so the search ended with no torque"
    yield f"{result.saving:.1%} saved, {result.generic_saving:.1%} if generic"


def _write(
    out: Path, summary: dict[str, Any], results: list[WearerOutcome], model: Ranker | MetabolicModel | None
) -> None:
    with write_folder(out, _SUMMARY) as folder:
        write_document(folder / _SUMMARY, "personalisation summary", _FORMAT, summary)
        for facts, result in zip(summary["wearers"], results, strict=True):
            save_profile(result.profile, folder / f"wearer-{facts['seed']}.json")
        if isinstance(model, Ranker):
            save_ranker(model, folder / "model")
        elif model:
            save_metabolic(model, folder / "model")


def run(args: argparse.Namespace) -> Outcome:
    text = device_text(args.device)
    device = parse_device(text, args.device)
    if not (settings := SLADE_TREADMILL if args.treadmill else device.personalisation):
        raise InputError(
            f"{args.device} has no [personalisation] table; add one to say which parameters to tune (`exoloop init "
            "ankle` writes a device file with an example)"
        )
    if args.out:
        check_replaceable(args.out, _SUMMARY)
    most_s = 60 * (args.minutes or (_DAILY_MINUTES if settings.bin_edges_m_s else math.inf))
    results = []
    try:
        settings = replace(settings, optimiser=args.optimiser or settings.optimiser)
        with open_lab(replace(device, personalisation=settings), args.rate, args.noise, args.link) as lab:
            model = teach(lab, args.teachers) if args.measure == "own" else None
            for seed in range(args.seed, args.seed + args.wearers):
                results.append(result := simulate(lab, model, seed, most_s, args.measure, args.tolerance))
                for line in _told(result):
                    progress(f"wearer {seed}: {line}")
    except SettingError as error:
        raise located(error if "." in error.key else error.within("personalisation"), text, args.device) from None
    summary = _summary(results, args)
    if args.out:
        _write(args.out, summary, results, model)
    return Outcome(summary, _describe(summary, model is not None), summary["passed"])
