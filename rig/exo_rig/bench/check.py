"""Runs a joint's tests, and passes or fails it."""

from collections.abc import Sequence
from pathlib import Path

from exo_rig.bench import locked, programme
from exo_rig.bench.benches import Bench, VirtualBench
from exo_rig.bench.course import TorqueCourse, logged_profile, own_profile
from exo_rig.bench.locked import Locked
from exo_rig.bench.mounted import Mounted, choose_joint
from exo_rig.bench.results import Findings, Result, claim, failures_of, headline, write_results
from exo_rig.bench.runs import play
from exo_rig.bench.unlocked import free_result, timeout_result
from exo_runtime.command import progress
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.errors import InputError, suggest

TESTS = (*locked.TESTS, "free", "timeout")
_FINAL = {"fault", "reversal"}


def check_rig(
    bundle: Bundle | Path | str,
    out: Path,
    bench: Bench | None = None,
    *,
    joint: str | None = None,
    tests: Sequence[str] = locked.TESTS,
    log: Path | None = None,
    mass_kg: float | None = None,
) -> Findings:
    """Test a motor, on the virtual rig unless given a bench. `log` supplies the torque profile. Main thread only."""
    bench = bench or VirtualBench()
    bundle = bundle if isinstance(bundle, Bundle) else load_bundle(bundle)
    mounted = Mounted(bundle.device_text, choose_joint(bundle.device, joint, bench.VIRTUAL), bundle)
    _check_request(tests, bench, mounted, log)
    profile = None
    if "profile" in tests:
        profile = logged_profile(log, mounted) if log else own_profile(mounted, mass_kg)
    claim(out)

    results, gain = [], None
    if chosen := [name for name in locked.TESTS if name in tests]:
        progress(f"testing {mounted.name}: {', '.join(chosen)}")
        played = programme.locked_programme(mounted, chosen, profile)
        found = Locked(play(bench, mounted, played, "locked", out / "locked"))
        results += found.results()
        if "free" in tests and "staircase" in tests and not found.stop:
            gain = found.static(on_wire=True).gain
    # After a fault, a stop or a reversal, only a person brings the torque back.
    if "timeout" in tests and not _FINAL & failures_of(results).keys():
        progress(f"testing {mounted.name}: timeout")
        played = programme.timeout_programme(mounted)
        results.append(timeout_result(play(bench, mounted, played, "timeout", out / "timeout")))
    if "free" in tests and not _FINAL & failures_of(results).keys():
        progress(f"testing {mounted.name}: free")
        results.append(free_result(play(bench, mounted, programme.free_programme(mounted), "free", out / "free"), gain))
    return _conclude(results, bundle, mounted, profile, bench, out)


def _check_request(tests: Sequence[str], bench: Bench, mounted: Mounted, log: Path | None) -> None:
    for name in tests or [""]:
        if name not in TESTS:
            raise InputError(f"there is no test {name!r}; {suggest(name, TESTS)}")
    if log and "profile" not in tests:
        raise InputError(
            "--profile supplies the torque curve for the test named `profile`, which is not selected; add `profile` "
            "to --tests"
        )
    if set(tests) != {"free"}:
        bench.sensors(mounted)
        if "free" in tests and not bench.VIRTUAL:
            raise InputError(
                "the test named `free` spins the shaft, so the torque sensor must be taken off; run that test by "
                "itself, with --tests free"
            )


def _conclude(
    results: list[Result], bundle: Bundle, mounted: Mounted, profile: TorqueCourse | None, bench: Bench, out: Path
) -> Findings:
    calibrated = bool(mounted.joint.calibration)
    figures = {
        "joint": mounted.name,
        "virtual": bench.VIRTUAL,
        "calibrated": calibrated,
        "bundle_sha256": bundle.sha256,
    }
    figures["profile"] = profile.origin if profile else None
    text = bench.introduce(mounted) + " Its motor calibration was applied." * calibrated
    text += f" The profile is {profile.origin}." if profile else ""
    if untested := [name for name in TESTS if name not in {result.name for result in results}]:
        text += f" Not tested: {', '.join(untested)}."
    return write_results(out, f"Rig check: {mounted.name}", text, results, {**figures, **headline(results)})
