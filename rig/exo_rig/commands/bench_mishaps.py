"""Inject faults ("mishaps") in simulation, and time how soon the torque ends.

The faults are wrong sensor readings, movements that the controller does not support, and an empty exoskeleton.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from exo_rig.benchmarks.mishaps.bundles import preset_bundle, preset_of
from exo_rig.benchmarks.mishaps.judging import MOST_S, Control, FaultResult
from exo_rig.benchmarks.mishaps.rows import NETWORK, ROWS, RUNNER, BenchRow, Setting
from exo_rig.benchmarks.mishaps.trying import Trials
from exo_rig.commands.scene_options import add_mishap_argument
from exo_rig.virtual import Scene
from exo_rig.virtual.mishap import Mishap
from exo_rig.virtual.wearer import wearer_for
from exo_runtime.command import Outcome, integer, progress
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError

_NAMED_LETTERS = 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="WORDS",
        help='run the rows whose names have all these words, such as "ankle stick mid-walk"; repeatable',
    )
    parser.add_argument("--list", action="store_true", help="list the rows, and run none")
    parser.add_argument("--bundle", type=Path, help="test your own bundle, on the rows that apply to it")
    add_mishap_argument(parser, "inject this fault into --bundle, at the start and in mid-walk; repeatable")
    parser.add_argument(
        "--model", type=Path, help="for hip-knee: a model or a checkpoint (default: a small one is trained)"
    )
    parser.add_argument("--running-model", type=Path, metavar="MODEL", help="the same, but trained only on running")
    parser.add_argument(
        "--wearer", type=Path, metavar="TRIAL", help="a recording to follow (default: synthetic walking)"
    )
    parser.add_argument("--seed", type=integer(0, 10**6), default=0, help="for the synthetic wearer and the noise")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the bundles there, and reuse its networks")


def _rows(args: argparse.Namespace, bundle: Bundle | None) -> list[BenchRow]:
    rows = list(ROWS)
    if args.mishap:
        if bundle is None:
            raise InputError("--mishap needs the --bundle to try it on")
        once = [(text, (False,) if Mishap.read(text).kind == "mass" else (False, True)) for text in args.mishap]
        rows = [BenchRow(Setting(bundle.device.name), (text,), mid_walk) for text, when in once for mid_walk in when]
    elif bundle:
        rows = list({row.name: row for row in _fitting(bundle)}.values())
    chosen = [row for row in rows if any(all(w in row.name for w in only.split()) for only in args.only or [""])]
    if not chosen:
        raise InputError(f"--only: no fault has the words {args.only[0]!r}; see them all with --list")
    return chosen


def _fitting(bundle: Bundle) -> Iterator[BenchRow]:
    """What a movement means depends on the controller, so those come from the preset that is most like it."""
    kinds = {name.partition("_")[2] for name in bundle.device.joints}
    like = NETWORK if bundle.device.controller.NEEDS_MODEL else "ankle" if "ankle" in kinds else "hip"
    for row in ROWS:
        general = not (row.setting.label or row.mishaps[0].startswith("move"))
        if (general or row.setting.device == like) and all(command["do"] != "set" for command in row.setting.commands):
            yield replace(row, setting=replace(row.setting, device=bundle.device.name))


def _fed(rows: list[BenchRow], scene: Scene, may_be_running: bool) -> list[BenchRow]:
    """Those of the presets whose sensors a trial can feed."""
    lacking = {}
    for device in dict.fromkeys(row.setting.device for row in rows):
        try:
            wearer_for(parse_device(preset_text(preset_of(device)), device), scene)
        except InputError as error:
            lacking[device] = error
    if not (rows := [row for row in rows if row.setting.device not in lacking]):
        raise next(iter(lacking.values()))
    for device, reason in lacking.items():
        progress(f"{device} is left out: {reason}")
    return [replace(row, setting=replace(row.setting, movement="")) for row in rows] if may_be_running else rows


def _possible(trials: Trials, row: BenchRow) -> bool:
    try:
        trials.check(row)
    except InputError:
        return False
    return True


def _results(trials: Trials, setting: Setting, rows: list[BenchRow]) -> Iterator[tuple[str, FaultResult | Control]]:
    if not setting.commands:
        yield f"{setting.name} sound", trials.control()
    yield from zip((row.name for row in rows), trials.each(rows), strict=True)


def _line(name: str, found: FaultResult | Control) -> str:
    if isinstance(found, Control):
        figures = f"{f'keeps {found.kept:.0%} of its torque':>29}"
    else:
        after = "never" if found.zero_after_s is None else f"{found.zero_after_s:.2f} s"
        swing = "" if found.swing_nm is None else f"{found.swing_nm:.1f} Nm"
        figures = f"{after:>9}{found.wrong_nm:>7.1f} Nm{swing:>10}"
    failed = f"FAILED ({', '.join(found.failures)}) " * bool(found.failures)
    return f"{name:<64}{figures}  {failed}{found.named[:_NAMED_LETTERS]}".rstrip()


def run(args: argparse.Namespace) -> Outcome:
    own = load_bundle(args.bundle) if args.bundle else None
    if own and (args.model or args.running_model):
        raise InputError("a --bundle has its own model; leave out --model and --running-model")
    rows, scene = _rows(args, own), Scene(wearer=str(args.wearer or ""), seed=args.seed)
    if args.list:
        return Outcome({"rows": [row.name for row in rows]}, "\n".join(row.name for row in rows))
    if args.wearer and not own:
        rows = _fed(rows, scene, bool(args.running_model))
    models = {NETWORK: args.model, RUNNER: args.running_model}
    found: dict[str, FaultResult | Control] = {}
    bundles: dict[str, Bundle] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for setting in dict.fromkeys(row.setting for row in rows):
            if (device := setting.device) not in bundles:
                bundles[device] = own or preset_bundle(device, args.keep or Path(scratch), models.get(device))
            trials = Trials(bundles[device], setting, scene)
            fitted = own is not None and not args.mishap
            tried = [row for row in rows if row.setting == setting and (not fitted or _possible(trials, row))]
            for name, result in _results(trials, setting, tried):
                found[name] = result
                progress(_line(name, result))
    return _outcome(found)


def _outcome(found: dict[str, FaultResult | Control]) -> Outcome:
    failed = [name for name, each in found.items() if each.failures]
    data: dict[str, Any] = {"passed": not failed, "target_s": MOST_S, "failed": failed, "mishaps": {}, "controls": {}}
    for name, each in found.items():
        data["controls" if isinstance(each, Control) else "mishaps"][name] = {
            "passed": not each.failures,
            **asdict(each),
        }
    lines = [f"{'':<63}zero after{'excess':>10}{'in swing':>10}  message", *(_line(*pair) for pair in found.items())]
    lines.append(f"{len(found) - len(failed)} of {len(found)} rows passed, on virtual hardware and the virtual clock")
    return Outcome(data, "\n".join(lines), not failed)
