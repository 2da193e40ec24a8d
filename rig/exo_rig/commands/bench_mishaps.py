"""Inject faults ("mishaps") in simulation, and judge the torque that reaches the wearer.

Large faults must end the torque: wrong sensor readings, unsupported movements and an empty exoskeleton. Then late
insoles, trips, falls and other faults are swept over their size and phase, and the torque must keep within its bounds.
"""

import argparse
import io
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from exo_rig.benchmarks.mishaps.bundles import preset_bundle, preset_of
from exo_rig.benchmarks.mishaps.judging import MOST_S, Control, FaultResult
from exo_rig.benchmarks.mishaps.rows import NETWORK, ROWS, RUNNER, BenchRow, Setting, Sweep
from exo_rig.benchmarks.mishaps.sweeps import SWEEPS, swept_rows, wearers
from exo_rig.benchmarks.mishaps.trying import Trials
from exo_rig.benchmarks.mishaps.worst import plot, table, worst_by_sweep
from exo_rig.commands.scene_options import add_mishap_argument
from exo_rig.virtual import Scene
from exo_rig.virtual.mishap import UPSETS, Mishap
from exo_rig.virtual.wearer import wearer_for
from exo_runtime.command import Outcome, integer, progress
from exo_runtime.contracts.storage import to_json, write_file
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError

_NAMED_LETTERS = 110
_RESULTS, _PLOT = "results.json", "unnoticed.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="WORDS",
        help='run the rows whose names have all these words, such as "ankle stick mid-walk"; repeatable',
    )
    parser.add_argument("--list", action="store_true", help="list the rows, and run none")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--quick", action="store_true", help="run only a part of the sweeps, in about a minute")
    part.add_argument("--no-sweep", action="store_true", help="run only the large faults, which must end the torque")
    parser.add_argument(
        "--data",
        type=Path,
        action="append",
        default=[],
        help="also sweep on a walk of this data set's first person, and one of its last; repeatable",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"write {_RESULTS} and the plot {_PLOT} there")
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


def _rows(args: argparse.Namespace, bundle: Bundle | None, scene: Scene) -> list[BenchRow]:
    if args.mishap:
        if bundle is None:
            raise InputError("--mishap needs the --bundle to try it on")
        rows = [row for text in args.mishap for row in _own_rows(bundle.device.name, text, scene)]
    else:
        sweeps = [] if args.no_sweep else _fitting_sweeps(bundle) if bundle else SWEEPS
        rows = [] if args.quick else list({row.name: row for row in (_fitting(bundle) if bundle else ROWS)}.values())
        rows += swept_rows(sweeps, wearers(scene, args.data), args.quick)
    names = {row.name for row in rows}

    def is_chosen(name: str, only: str) -> bool:
        return name == only if only in names else all(word in name for word in only.split())

    if not (chosen := [row for row in rows if any(is_chosen(row.name, only) for only in args.only or [""])]):
        raise InputError(
            f"--only: none of the faults that can be injected has {args.only[0]!r} in its name; --list prints their "
            "names"
        )
    return chosen


def _own_rows(device: str, text: str, scene: Scene) -> Iterable[BenchRow]:
    kind = Mishap.read(text).kind
    if kind in UPSETS:  # the wearer may walk on, so the torque need not end
        sweep = next(sweep for sweep in SWEEPS if sweep.pattern.startswith(kind))
        return swept_rows([replace(sweep, device=device, pattern=text, sizes=(), title="")], wearers(scene, ()))
    return [
        BenchRow(Setting(device), (text,), mid_walk) for mid_walk in ((False,) if kind == "mass" else (False, True))
    ]


def _most_like(bundle: Bundle) -> str:
    """What a movement means depends on the controller, so those come from the preset that is most like it."""
    kinds = {name.partition("_")[2] for name in bundle.device.joints}
    return NETWORK if bundle.device.controller.NEEDS_MODEL else "ankle" if "ankle" in kinds else "hip"


def _fitting(bundle: Bundle) -> Iterator[BenchRow]:
    for row in ROWS:
        general = not (row.setting.label or row.mishaps[0].startswith("move"))
        sets_values = any(command["do"] == "set" for command in row.setting.commands)
        if (general or row.setting.device == _most_like(bundle)) and not sets_values:
            yield replace(row, setting=replace(row.setting, device=bundle.device.name))


def _fitting_sweeps(bundle: Bundle) -> list[Sweep]:
    return [replace(sweep, device=bundle.device.name) for sweep in SWEEPS if sweep.device == _most_like(bundle)]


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


def _possible(trials: Trials, rows: list[BenchRow]) -> list[BenchRow]:
    """Those whose faults the device can have."""
    refused = set()
    for row in {row.mishaps: row for row in rows}.values():
        try:
            trials.check(row)
        except InputError:
            refused.add(row.mishaps)
    return [row for row in rows if row.mishaps not in refused]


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
        raise InputError(
            "the bundle given with --bundle already contains its model; leave out --model and --running-model"
        )
    scene = Scene(wearer=str(args.wearer or ""), seed=args.seed)
    rows = _rows(args, own, scene)
    if args.list:
        return Outcome({"rows": [row.name for row in rows]}, "\n".join(row.name for row in rows))
    if args.wearer and not own:
        rows = _fed(rows, scene, bool(args.running_model))
    if args.out:
        write_file(args.out / _RESULTS, "{}")  # so that a folder that cannot be written is found before the work
    models = {NETWORK: args.model, RUNNER: args.running_model}
    controls: dict[str, Control] = {}
    found: dict[BenchRow, FaultResult] = {}
    bundles: dict[str, Bundle] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for setting in dict.fromkeys(row.setting for row in rows):
            if (device := setting.device) not in bundles:
                bundles[device] = own or preset_bundle(device, args.keep or Path(scratch), models.get(device))
            trials, tried = Trials(bundles[device], setting, scene), [row for row in rows if row.setting == setting]
            if own and not args.mishap and not (tried := _possible(trials, tried)) and setting.scene:
                continue
            if not (setting.commands or (setting.scene and setting.scene.mishaps)):
                controls[name := f"{setting.name} sound"] = trials.control()
                progress(_line(name, controls[name]))
            tried.sort(key=lambda row: row.phase or 0.0)
            for row, result in zip(tried, trials.each(tried), strict=True):
                found[row] = result
                progress(_line(row.name, result))
    outcome = _outcome(controls, {row: found[row] for row in rows if row in found})
    if args.out:
        _save(outcome, args.out)
    return outcome


def _outcome(controls: dict[str, Control], found: dict[BenchRow, FaultResult]) -> Outcome:
    results = {row.name: result for row, result in found.items()}
    everything: dict[str, FaultResult | Control] = {**controls, **results}
    failed, worst = [name for name, each in everything.items() if each.failures], worst_by_sweep(found)
    data: dict[str, Any] = {"passed": not failed, "target_s": MOST_S, "failed": failed, "sweeps": worst}
    for key, chosen in (("mishaps", results), ("controls", controls)):
        data[key] = {name: {"passed": not each.failures, **asdict(each)} for name, each in chosen.items()}
    lines = [f"{'':<63}zero after{'excess':>10}{'in swing':>10}  message"]
    lines += [_line(name, everything[name]) for name in (*controls, *(row.name for row in found if not row.sweep))]
    lines += ["", *table(worst), ""] if worst else []
    passed = f"{len(everything) - len(failed)} of {len(everything)} rows passed"
    return Outcome(data, "\n".join([*lines, f"{passed}, on virtual hardware and the virtual clock"]), not failed)


def _save(outcome: Outcome, folder: Path) -> None:
    write_file(folder / _RESULTS, to_json(outcome.data))
    if figure := plot(outcome.data["sweeps"]):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=120)
        write_file(folder / _PLOT, picture.getvalue())
