"""`rig check` and `rig calibrate`: verdicts on a virtual clock, and the commands over real ports."""

import json
import math
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from pytest import approx

from exo_export import export_bundle
from exo_rig.bench import VirtualBench, benches, calibrate_rig, check_rig, results
from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_runtime.contracts.storage import read_document
from exo_runtime.device.files import load_device, preset_text
from exo_runtime.errors import InputError
from exo_runtime.readers.log import read_log
from tests.patience import minding_stalls, repeated_after_a_stall

pytestmark = pytest.mark.slow

WEAK = {"gain": 0.75, "friction_nm": 0.3}


@dataclass(frozen=True, kw_only=True)
class LeftOffTheSensor(VirtualBench):
    def _scene_for(self, setup):
        return replace(self.scene, shaft="free")


def bench(**traits):
    return VirtualBench(scene=Scene(motor=MotorTraits(**traits)), virtual_clock=True)


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes longer than all the rest."""
    monkeypatch.setattr(results.Result, "section", lambda _: None)
    monkeypatch.setattr(results, "write_page", lambda *_: None)


@pytest.fixture
def check(no_page, spring_bundle, tmp_path):
    return lambda bench, bundle=spring_bundle, **options: check_rig(bundle, tmp_path / "rig", bench, **options)


@pytest.mark.parametrize(
    ("gain", "friction_nm", "delay_s", "bandwidth_hz", "damping_ratio"),
    [(0.6, 0.3, 0.0, 15, 0), (1.3, 0.1, 0.012, 100, 0), (0.85, 0.2, 0.15, 6, 0), (1.1, 0, 0.006, 30, 0.4)],
)
def test_hidden_traits_are_recovered(check, gain, friction_nm, delay_s, bandwidth_hz, damping_ratio):
    hidden = {"gain": gain, "delay_s": delay_s, "bandwidth_hz": bandwidth_hz}
    found = check(bench(**hidden, friction_nm=friction_nm, damping_ratio=damping_ratio)).figures
    assert found["gain"] == approx(gain, rel=0.02)
    assert found["delay_s"] == approx(delay_s, abs=0.002)
    assert found["bandwidth_hz"] == approx(bandwidth_hz, rel=0.1)
    if damping_ratio:
        overshoot = math.exp(-math.pi * damping_ratio / math.sqrt(1 - damping_ratio**2))
        assert found["tests"]["steps"]["overshoot"] == approx(overshoot, abs=0.1)


@pytest.mark.parametrize(
    ("traits", "named"),
    [
        ({"gain": -0.97}, ["sign"]),
        ({"gain": 0.75}, ["gain", "tracking"]),
        ({"delay_s": 0.052}, ["delay", "tracking"]),
        ({"saturation_nm": 2.0}, ["saturation", "tracking"]),
        ({"gain": 0.0}, ["response"]),
        ({"reverses_nm": 2.3}, ["reversal"]),
        ({"reverses_nm": 1.2, "gain": -1.0}, ["reversal"]),
    ],
)
def test_a_fault_fails_and_is_named_first(check, traits, named):
    found = check(bench(**traits))
    assert not found.passed
    assert list(found.failures) == named


@pytest.mark.parametrize("preset", ["hip", "hip-knee", "ankle", "knee"])
def test_a_good_motor_passes_on_the_presets_own_assistance(check, preset, request, tmp_path):
    if preset == "hip-knee":
        bundle = request.getfixturevalue("hip_knee_bundle")
    else:
        bundle = export_bundle(preset, [], tmp_path / "bundle").bundle
    found = check(bench(), bundle, tests=["staircase", "profile"])
    assert found.passed, found.text
    assert found.figures["tests"]["profile"]["peak_nm"] > 0.25
    assert "bundle's controller" in found.figures["profile"]


def test_calibration_mends_a_weak_motor(check, tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text(preset_text("spring"))
    before = check(bench(**WEAK))
    fitted = calibrate_rig(mine, tmp_path / "fit", bench(**WEAK), into=mine)
    after = check(bench(**WEAK), export_bundle(mine, [], tmp_path / "bundle").bundle)
    assert (before.passed, fitted.passed, after.passed) == (False, True, True)
    assert after.figures["rms_error_nm"] < before.figures["rms_error_nm"] / 5
    assert fitted.figures["rms_error_before_nm"] == approx(before.figures["rms_error_nm"], rel=0.05)
    assert (tmp_path / "fit" / "device.toml").read_text() == mine.read_text()

    stored = read_document(Path(__file__).parents[1] / "fixtures/rig-results-1/rig.json", "rig results", 1, "")
    assert stored.keys() <= json.loads((tmp_path / "rig" / "rig.json").read_text()).keys()
    assert all(stored["tests"][name].keys() <= found.keys() for name, found in after.figures["tests"].items())


@pytest.mark.usefixtures("no_page")
def test_saturation_that_shows_only_once_calibrated_is_found(spring_bundle, tmp_path):
    calibrate_rig(spring_bundle.folder, tmp_path, bench(gain=0.7, friction_nm=0.2, saturation_nm=2.2))
    found = load_device(tmp_path / "device.toml").joints["shaft"].calibration
    assert (found.gain, found.friction_nm, found.saturation_nm) == approx((0.7, 0.2, 2.2), abs=0.02)


@pytest.mark.usefixtures("no_page")
@pytest.mark.parametrize(
    ("traits", "named"), [({"gain": -1.0}, "sign"), ({"gain": 0.4}, "calibration"), ({"reverses_nm": 2.0}, "reversal")]
)
def test_no_calibration_hides_a_fault(spring_bundle, tmp_path, traits, named):
    found = calibrate_rig(spring_bundle.folder, tmp_path, bench(**traits))
    assert list(found.failures) == [named]
    assert not (tmp_path / "device.toml").exists()


@pytest.mark.parametrize(("given", "named"), [("hip", "has no joint shaft"), (None, "No such file")])
def test_a_wrong_file_to_update_is_refused_before_any_torque(tmp_path, given, named):
    if given:
        (tmp_path / "other.toml").write_text(preset_text(given))
    with pytest.raises(InputError, match=named):
        calibrate_rig("spring", tmp_path / "fit", bench(), into=tmp_path / "other.toml")
    assert not (tmp_path / "fit").exists()


def test_a_free_shaft_gives_friction_and_inertia(check):
    hidden = {"friction_nm": 0.3, "inertia_kg_m2": 0.008}
    found = check(bench(gain=0.8, **hidden), tests=["staircase", "free"]).figures["tests"]["free"]
    assert {name: found[name] for name in hidden} == approx(hidden, rel=0.05)


def test_the_drives_timeout_is_measured_and_its_absence_fails(check, monkeypatch):
    found = check(bench(timeout_s=0.1, **WEAK), tests=["timeout"])
    assert found.passed
    assert found.figures["tests"]["timeout"]["timeout_s"] == approx(0.1, abs=0.02)
    assert "still held its torque" in check(bench(), tests=["timeout"]).failures["timeout"]
    monkeypatch.setattr(benches, "_hand", lambda *_: iter(()))  # nobody pulls the plug
    assert "never stopped answering" in check(bench(), tests=["timeout"]).failures["timeout"]


def test_a_shaft_that_is_not_locked_ends_every_test(check):
    found = check(LeftOffTheSensor(virtual_clock=True), tests=["staircase", "timeout", "free"])
    assert "lock it" in found.failures["fault"]
    assert list(found.figures["tests"]) == ["run"]


@repeated_after_a_stall
def test_the_command_checks_the_virtual_rig_and_keeps_its_data(exoloop, check, spring_bundle, tmp_path):
    out, sensor = tmp_path / "first", ("--sensor", "robotous", "--sensor", "latency_s=0.04")
    ran = exoloop("rig", "check", spring_bundle.folder, "--sim", *sensor, "--tests", "chirp", "--out", out, "--json")
    with minding_stalls(out / "locked.mcap"):
        assert (ran.status, ran.json["passed"]) == (0, True), ran.out
        assert ran.json["delay_s"] < 0.02  # the sensor's latency is not the motor's
    assert exoloop("replay", out / "locked.mcap").status == 0
    assert (out / "locked.csv").read_text().startswith("time_s,wanted_nm,command_nm,measured_nm,")
    logged = check(bench(), tests=["profile"], log=out / "locked.mcap").figures["tests"]["profile"]
    assert logged["peak_nm"] == approx(1.35, abs=0.05)


def test_unplugging_a_real_benchs_sensor_releases_the_motor(exoloop, tmp_path):
    sensor, over = 'type = "bota"\nport = "none"\n', threading.Event()
    text = f"{preset_text('spring')}stall_s = 2.0\nmotor_silence_s = 0.5\nsensor_silence_s = 0.5\n"
    (tmp_path / "device.toml").write_text(f"{text}[rig.sensor]\n{sensor}")
    bundle = export_bundle(tmp_path / "device.toml", [], tmp_path / "bundle").bundle
    with VirtualExoskeleton(f'{text}[sensors.torque]\njoint = "shaft"\n{sensor}', Scene(shaft="locked")) as virtual:

        def unplug():
            while not over.wait(0.1) and virtual.trace()["shaft_commanded_nm"][-1] < 1:
                pass
            virtual.inject("torque", "unplugged")

        (hand := threading.Thread(target=unplug)).start()
        ran = exoloop("rig", "check", bundle.folder, "--arm", *virtual.arguments, "--out", tmp_path / "rig", "--json")
        over.set()
        hand.join()
        commanded_nm = virtual.trace()["shaft_commanded_nm"]
    assert (ran.status, list(ran.json["failures"])) == (1, ["fault"])
    assert (commanded_nm.max() > 1, commanded_nm[-1]) == (True, 0)
    assert read_log(tmp_path / "rig" / "locked.mcap").faults[0]["fault"] == "sensor_silent"
    assert "data:image/png" in (tmp_path / "rig" / "report.html").read_text()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("", "add --arm"),
        ("--arm", "no torque sensor"),
        ("--arm --motor gain=1", "virtual hardware"),
        ("--sim --port torque=none", "real hardware"),
        ("--sim --tests chirps", "'chirp'"),
        ("--sim --joint shift", "'shaft'"),
        ("--sim --sensor bota --sensor axis=fz", "lever_arm_m"),
        ("--sim --sensor bolt", "'bota'"),
    ],
)
def test_bad_options_get_one_message_and_write_nothing(exoloop, spring_bundle, tmp_path, words, named):
    ran = exoloop("rig", "check", spring_bundle.folder, *words.split(), "--out", tmp_path / "rig")
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert named in ran.err
    assert not (tmp_path / "rig").exists()
