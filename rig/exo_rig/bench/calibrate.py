"""Fits a motor's gain, friction and saturation, tries the result on the bench, and writes it into the device file."""

import contextlib
import tempfile
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from exo_export import export_bundle
from exo_rig.bench import programme
from exo_rig.bench.analysis.static import Static
from exo_rig.bench.benches import Bench, VirtualBench
from exo_rig.bench.course import TorqueCourse, own_profile
from exo_rig.bench.device_text import calibration_table, with_calibration, without_calibration
from exo_rig.bench.locked import Locked
from exo_rig.bench.mounted import Mounted, choose_joint
from exo_rig.bench.results import Findings, Result, claim, failures_of, write_results
from exo_rig.bench.runs import play
from exo_runtime.command import progress
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.storage import write_file
from exo_runtime.contracts.text import read_text
from exo_runtime.device.bundle import load_bundle
from exo_runtime.device.files import MAX_BYTES, device_text, parse_device
from exo_runtime.errors import InputError
from exo_runtime.motors.calibration import Calibration, identity

DEVICE = "device.toml"
_TESTS = ("staircase", "profile")
_BEYOND_CALIBRATION = ("reversal", "fault", "sensor", "response", "sign")
_LEAST_FRICTION_NM = 0.01  # about one step of a command


@dataclass(frozen=True)
class _Calibrator:
    bare: Mounted  # with no calibration
    bench: Bench
    profile: TorqueCourse
    out: Path

    def run(self) -> tuple[Calibration | None, list[Result]]:
        """The calibration, if it passed on the bench."""
        before, earlier = self._play(self.bare, "before")
        if fatal := {check: why for check, why in failures_of(earlier).items() if check in _BEYOND_CALIBRATION}:
            return None, [*map(_unjudged, earlier), Result("calibration", "Calibration", failures=fatal)]
        earlier = [_unjudged(result) for result in earlier]
        try:
            calibration = self._fit(before.static(on_wire=True))
            after, later = self._play(self._with(calibration), "after")
            # A weak motor is now told more than before, and may saturate only there.
            if not (after.stop or calibration.saturation_nm) and (static := after.static(on_wire=True)).saturation_nm:
                calibration = replace(calibration, saturation_nm=self._saturation_nm(static))
                _, later = self._play(self._with(calibration), "capped")
        except SettingError as error:
            return None, [*earlier, Result("calibration", "Calibration", failures={"calibration": str(error)})]
        figures = {name: value for name, value in asdict(calibration).items() if name not in ("made_for", "virtual")}
        fitted = Result("calibration", "Motor calibration", "Torques are at the motor's output shaft.", figures)
        marked = replace(calibration, virtual=self.bench.VIRTUAL)
        return None if failures_of(later) else marked, [*earlier, fitted, *later]

    def table(self, calibration: Calibration) -> str:
        where = "the VIRTUAL rig: not for a real motor" if self.bench.VIRTUAL else "the bench"
        return calibration_table(self.bare.name, calibration, f"measured on {time.strftime('%Y-%m-%d')} on {where}")

    def _play(self, mounted: Mounted, stage: str) -> tuple[Locked, list[Result]]:
        progress(f"testing {mounted.name}: {stage}")
        played = programme.locked_programme(mounted, _TESTS, self.profile)
        found = Locked(play(self.bench, mounted, played, "locked", self.out / stage))
        when = "before" if stage == "before" else "after"
        return found, [replace(r, name=f"{r.name}_{when}", title=f"{r.title}, {when}") for r in found.results()]

    def _fit(self, static: Static) -> Calibration:
        joint = self.bare.joint
        friction_nm = (static.friction_nm or 0.0) / joint.gearing
        return Calibration(
            made_for=identity(joint.motor, joint.gearing),
            gain=round(static.gain, 4),
            friction_nm=round(friction_nm, 3) if friction_nm >= _LEAST_FRICTION_NM else 0.0,
            saturation_nm=self._saturation_nm(static),
        )

    def _saturation_nm(self, static: Static) -> float | None:
        """Before friction takes its part."""
        return round(static.gain * static.knee_nm / self.bare.joint.gearing, 3) if static.saturation_nm else None

    def _with(self, calibration: Calibration) -> Mounted:
        replace(self.bare.joint, calibration=calibration)  # a SettingError, if the joint may not have it
        # Not yet marked as virtual: on the bench that made it, it is tried over its whole range.
        table = calibration_table(self.bare.name, calibration, "on trial")
        text = with_calibration(self.bare.device_text, "the device", self.bare.name, table)
        return replace(self.bare, device_text=text)


def calibrate_rig(
    source: Path | str, out: Path, bench: Bench | None = None, *, joint: str | None = None, into: Path | None = None
) -> Findings:
    """`source` is a bundle, a device file or a preset. `into` is a device file to update too. Main thread only."""
    bench = bench or VirtualBench()
    bundle = load_bundle(source) if Path(source).is_dir() else None
    text = bundle.device_text if bundle else device_text(source)
    name = choose_joint(parse_device(text, str(source)), joint, bench.VIRTUAL)
    bare = Mounted(without_calibration(text, str(source), name), name, bundle)
    bench.sensors(bare)
    _check_home(bare.device_text, str(source), bare)
    if into:
        _check_home(read_text(into, MAX_BYTES), str(into), bare)
    calibrator = _Calibrator(bare, bench, _profile(bare, source), out)
    claim(out)
    if (out / DEVICE).resolve() not in {Path(given).resolve() for given in (source, into or source)}:
        (out / DEVICE).unlink(missing_ok=True)  # an earlier calibration must not stand for this one

    calibration, results = calibrator.run()
    errors_nm = {result.name: result.figures.get("rms_error_nm") for result in results}
    figures = {
        "joint": name,
        "virtual": bench.VIRTUAL,
        "calibration": asdict(calibration) if calibration else None,
        "device_file": str(into or out / DEVICE) if calibration else None,
        **{f"rms_error_{when}_nm": errors_nm.get(f"profile_{when}") for when in ("before", "after")},
    }
    outcome = "No motor calibration was written."
    if calibration:
        table = calibrator.table(calibration)
        files = {out / DEVICE: text, **({into: read_text(into, MAX_BYTES)} if into else {})}
        for path, earlier in files.items():
            write_file(path, with_calibration(earlier, str(path), name, table))
        outcome = f"The motor calibration is in {figures['device_file']}: export that, and run `exoloop rig check`."
    return write_results(out, f"Rig calibration: {name}", f"{bench.introduce(bare)}\n{outcome}", results, figures)


def _profile(bare: Mounted, source: Path | str) -> TorqueCourse:
    """A device that needs no model is exported here, so that it is tried on its own assistance."""
    if bare.bundle is None:
        with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(InputError):
            return own_profile(replace(bare, bundle=export_bundle(source, [], Path(scratch, "bundle")).bundle), None)
    return own_profile(bare, None)


def _check_home(text: str, origin: str, bare: Mounted) -> None:
    """Refuse before any torque, if a calibration of this motor could not go into this file."""
    ours, joint = identity(bare.joint.motor, bare.joint.gearing), parse_device(text, origin).joints.get(bare.name)
    if joint is None or identity(joint.motor, joint.gearing) != ours:
        raise InputError(
            f"{origin} has no joint {bare.name} with the tested motor ({ours}); the calibration cannot be stored "
            "there, so give the device file that describes this motor"
        )
    with_calibration(text, origin, bare.name, calibration_table(bare.name, Calibration(made_for=ours, gain=1.0), ""))


def _unjudged(result: Result) -> Result:
    return replace(result, allowed={}, failures={})
