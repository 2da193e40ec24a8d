"""Every fault of `bench faults`: its time on the virtual clock, and that real processes and ports end it for good."""

import contextlib
import functools
from pathlib import Path

import pytest

from exo_export import export_bundle
from exo_rig.benchmarks import faults
from exo_rig.benchmarks.faults import CUT_OFF, FAULTS, fault_table, steady_bundle
from exo_rig.benchmarks.faults_virtual import virtual_fault_table
from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import run_apart
from exo_runtime import read_log
from exo_runtime.device.bundle import load_bundle
from exo_runtime.device.files import preset_text
from exo_runtime.errors import CheckError
from exo_runtime.firmware.wire import CompiledBusCodec
from tests.patience import StallError, minding_stalls, patient, repeated_after_a_stall
from tests.runtime.test_makes import spring_text

BOUND_S = 0.25


@pytest.mark.parametrize(
    ("protocol", "timeout_s"),
    [
        ("mit", 0.2),  # as set with the maker's tool
        *(pytest.param(name, 0.0, marks=pytest.mark.slow) for name in ("robstride", "damiao", "mit", "mit_v3")),
    ],
)
def test_every_fault_ends_the_torque_within_250_ms_with_the_generated_codecs(
    tmp_path, monkeypatch, protocol, timeout_s
):
    bundle, encoded, command = load_bundle(steady_bundle(tmp_path, protocol)), [], CompiledBusCodec.command
    monkeypatch.setattr(CompiledBusCodec, "command", lambda *given: encoded.append(command(*given)) or encoded[-1])
    scene = Scene(shaft="locked", motor=MotorTraits(status_hz=50, timeout_s=timeout_s))
    table = virtual_fault_table(bundle, scene, FAULTS)
    # A Damiao whose reply_id is not in its device file is left to the Python codecs.
    assert all(encoded[-100:]) == (protocol != "damiao"), "the other codecs were making the frames"
    assert list(table) == list(FAULTS)
    for name, found in table.items():
        assert found.torque_before_nm > 1, name
        if name in CUT_OFF and protocol.startswith("mit") and not timeout_s:  # nothing can reach such a drive
            assert found.mended_after_s < found.zero_after_s <= found.mended_after_s + BOUND_S, name
        else:
            assert found.zero_after_s <= BOUND_S, name


def test_a_slower_time_out_breaks_the_bound(tmp_path, monkeypatch):
    slower = preset_text("hip-knee").replace("[guard]\n", "[guard]\nstall_s = 0.25\nsensor_silence_s = 0.2\n")
    monkeypatch.setattr(faults, "preset_text", lambda _: slower)
    table = virtual_fault_table(
        load_bundle(steady_bundle(tmp_path)), Scene(shaft="locked"), ["SIGSTOP", "stale sensor"]
    )
    assert [found.zero_after_s > BOUND_S for found in table.values()] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "link", "names"),
    [
        ("mit", "socketcand", ("bus error", "SIGINT", "SIGKILL", "SIGSTOP", "watchdog SIGKILL", "watchdog SIGSTOP")),
        ("mit", "socketcand", ("SIGTERM", "SIGHUP", "lost server", "frozen server")),
        ("mit_v3", "slcan", ("cable pulled", "adapter unplugged", "lost computer")),
    ],
    ids=["signals", "server", "slcan"],
)
def test_real_processes_and_ports_end_the_torque_for_good(tmp_path, monkeypatch, protocol, link, names):
    """How soon is for the virtual clock to say, so the limits are wide, and each fault lasts for longer than they."""
    limits = "[guard]\nstall_s = 1.0\nmotor_silence_s = 1.0\nsensor_silence_s = 1.0\nstart_s = 30.0\n"
    monkeypatch.setattr(faults, "preset_text", lambda name: preset_text(name).replace("[guard]\n", limits))
    monkeypatch.setattr(faults, "HOLD_S", 1.5)
    monkeypatch.setattr(faults, "WATCH_S", 1.0)
    bundle = load_bundle(steady_bundle(tmp_path, protocol))
    scene = Scene(shaft="locked", link=link, motor=MotorTraits(status_hz=50))
    for name in names:
        ends_for_good(functools.partial(fault_table, bundle.folder, bundle.device_text, scene, [name]))


@repeated_after_a_stall
def ends_for_good(trial):
    try:
        ((name, found),) = trial().items()
    except CheckError as error:  # the server's time to answer cannot be widened, and the run says when it was late
        raise StallError(error) if "is late" in str(error).splitlines()[-1] else error from None
    if found.held_up and not found.torque_before_nm > 1:  # the fault was not tried
        raise StallError(found.held_up)
    assert (found.torque_before_nm > 1, found.zero_after_s is not None) == (True, True), (name, found)


@contextlib.contextmanager
def armed_run(folder, text, scene):
    (folder / "device.toml").write_text(patient(text).replace("ramp_s = 1.0", "ramp_s = 0.1"))
    bundle = export_bundle(folder / "device.toml", [], folder / "bundle").bundle
    with VirtualExoskeleton(bundle.device_text, scene) as virtual, minding_stalls(virtual, folder / "run.mcap"):
        virtual.inject("main", "error_frames")
        result = run_apart(virtual, bundle.folder, folder / "run.mcap", 1.5)
        yield result, read_log(folder / "run.mcap"), abs(virtual.trace()["shaft_commanded_nm"]).max()


@pytest.mark.slow
@repeated_after_a_stall  # which trips the drive's own time-out
def test_a_run_uses_and_logs_the_drives_ranges_through_harmless_error_frames_and_replays(exoloop, tmp_path):
    with armed_run(tmp_path, spring_text("damiao"), Scene(motor=MotorTraits(range_scale=2))) as (result, log, peak_nm):
        assert (result["passed"], log["shaft_drive_torque_range_nm"][-1]) == (True, 20)
        assert 0.5 < peak_nm == pytest.approx(abs(log["shaft_sent_nm"]).max(), abs=0.05)
    assert "had an error frame" in str(log.events)
    assert exoloop("replay", log.path, "--json").json["identical"]


@pytest.mark.slow
def test_a_labs_own_motor_plugs_in(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=":")
    ranges = "position_range_rad = 100\nvelocity_range_rad_s = 50\ntorque_range_nm = 10"
    with armed_run(tmp_path, spring_text("lab_motor:LabMotor", "custom", ranges), Scene()) as (result, _, peak_nm):
        assert (result["passed"], 0.5 < peak_nm <= 3) == (True, True)
