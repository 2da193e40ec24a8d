"""`exoloop run` as a process, against the virtual exoskeleton."""

import contextlib
import fcntl
import os
import resource
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import NonSeekingReader

from exo_export import export_bundle
from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import RunApart
from exo_runtime import InputError, read_log
from exo_runtime.device.files import preset_text
from exo_runtime.processes.realtime import own_core
from tests.patience import patient, until


@pytest.fixture(scope="module")
def spring_bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patient")
    (folder / "device.toml").write_text(patient(preset_text("spring")))
    return export_bundle(folder / "device.toml", [], folder / "bundle").bundle


@pytest.fixture
def motor(spring_bundle):
    with VirtualExoskeleton(spring_bundle.device_text) as exoskeleton:
        yield exoskeleton


@pytest.fixture
def start(spring_bundle, motor, tmp_path):
    return lambda *options: RunApart(spring_bundle.folder, "--log", tmp_path / "run.mcap", *motor.arguments, *options)


def latest(motor, what):
    return motor.trace()[f"shaft_{what}"][-1]


def logged_s(path):
    with contextlib.suppress(InputError):  # until its first tick is written
        return read_log(path)["time_s"][-1]


def test_orders_from_the_terminal_are_logged_and_replayed(start, motor, exoloop, tmp_path):
    with start("--set", "stiffness_nm_rad=4") as run:
        for line in ("level 7", "mark <b>one</b>", "level 0.5", "arm"):
            run.say(line)
        run.expect("torque on")
        time.sleep(1.2)  # for the level and the stiffness to reach their values
        until(lambda: abs(latest(motor, "commanded_nm")) > 0.05)
        run.say("stop")
        run.expect("torque off")
        run.say("quit")
        assert (result := run.result())["passed"]
    log = read_log(tmp_path / "run.mcap")
    at_s = {event["state"]: event["time_s"] for event in log.events if event["event"] == "state"}
    assert result["torque_s"] == pytest.approx(at_s["off"] - at_s["on"], abs=0.002)
    assert [event["do"] for event in log.events if event["event"] == "order"] == ["set", "mark", "level", "arm", "stop"]
    assert "from 0 to 1" in run.heard
    assert log["shaft_wanted_nm"][-1] == pytest.approx(-2 * log["shaft_angle_rad"][-1], rel=0.3, abs=0.02)
    assert np.abs(log["shaft_sent_nm"]).max() > 0.01
    assert exoloop("replay", log.path).status == 0


def test_the_end_of_input_is_no_stop_and_a_fault_with_nobody_there_ends_the_run(start, motor):
    with start("--arm") as run:
        run.process.stdin.close()
        run.expect("torque on")
        time.sleep(0.2)
        motor.inject("shaft", "driver_error")
        assert [fault["fault"] for fault in run.result()["faults"]] == ["driver_error"]
        assert run.process.returncode == 1


def test_a_link_that_drops_is_opened_again_to_release_the_motor(start, motor):
    with start("--arm") as run:
        run.expect("torque on")
        until(lambda: latest(motor, "enabled"))
        motor.inject("main", "disconnect")
        run.expect("FAULT bus_error")
        motor.inject("main", "none")
        until(lambda: not latest(motor, "enabled"))
        run.say("quit")
        assert run.result()["unreleased"] == []
    assert motor.trace()["shaft_enabled"][-1] == 0


def test_a_second_run_on_the_bus_and_arming_during_a_flash_are_refused(start, spring_bundle):
    folder = os.open(spring_bundle.folder, os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_EX)
    with start("--arm") as run:
        run.expect("being replaced")
        os.close(folder)
        with start() as second:
            second.expect("in use by another exoloop")


def test_it_will_not_arm_where_a_watchdog_could_not_release(spring_bundle, exoloop, tmp_path):
    result = exoloop("run", spring_bundle.folder, "--arm", "--can", "virtual:x", "--log", tmp_path / "run.mcap")
    assert (result.status, "will not arm" in result.err) == (2, True)


def test_a_wrong_first_order_or_a_missing_mass_or_pose_is_bad_input(spring_bundle, hip_knee_bundle, exoloop):
    for bundle, options, words in (
        (spring_bundle, ["--set", "stifness_nm_rad=1"], "did you mean 'stiffness_nm_rad'"),
        (hip_knee_bundle, [], "--mass KG"),
        (hip_knee_bundle, ["--mass", 70, "--arm"], "exoloop calibrate"),
    ):
        result = exoloop("run", bundle.folder, "--can", "virtual:x", *options)
        assert (result.status, words in result.err) == (2, True)


def test_an_unlikely_temperature_is_told_with_its_raw_byte(spring_bundle, exoloop, tmp_path):
    words = "--virtual-clock", "--motor", "driver_c=-15", "--seconds", 0.1
    result = exoloop("sim", spring_bundle.folder, *words, "--log", tmp_path / "a")
    assert (result.status, "raw byte 25" in result.err) == (0, True)


def test_a_log_cut_by_a_power_failure_opens_and_lacks_under_a_second(start, tmp_path):
    with start("--arm") as run:
        run.expect("torque on")
        until(lambda: logged_s(tmp_path / "run.mcap"))
        time.sleep(1.6)
        for pid in (run.beside("recorder_process"), run.process.pid):
            os.kill(pid, signal.SIGKILL)
    log = read_log(tmp_path / "run.mcap")
    assert (log.ended, log["time_s"][-1] > 0.6) == (False, True)
    whole = log.path.read_bytes()
    with log.path.open("rb") as file:
        assert sum(1 for _ in NonSeekingReader(file).iter_messages(["/tick"])) == len(log.rows)
    for size in range(len(whole) // 2, len(whole), len(whole) // 20):  # and cut in the middle of a write
        log.path.write_bytes(whole[:size])
        cut = read_log(log.path)
        assert cut.damaged
        np.testing.assert_array_equal(cut.rows, log.rows[: len(cut.rows)])
    log.path.write_bytes(whole[:20])
    with pytest.raises(InputError, match="before its first tick"):
        read_log(log.path)


def test_a_full_disk_is_reported_and_control_goes_on(start, tmp_path):
    with start("--arm") as run:
        run.expect("torque on")
        until(lambda: logged_s(tmp_path / "run.mcap"))
        room = (tmp_path / "run.mcap").stat().st_size + 100
        resource.prlimit(run.beside("recorder_process"), resource.RLIMIT_FSIZE, (room, room))
        run.expect("continues without a log")
        run.say("stop")
        run.expect("torque off")
        run.say("quit")
        result = run.result()
    assert (result["passed"], result["ended_by"]) == (True, "the operator")
    assert "could not be written" in result["log_problem"]
    assert not read_log(tmp_path / "run.mcap").damaged


def test_a_frozen_recorder_does_not_hold_up_control(start, motor):
    with start("--arm") as run:
        until(lambda: latest(motor, "enabled"))
        recorder = run.beside("recorder_process")
        os.kill(recorder, signal.SIGSTOP)
        try:
            time.sleep(0.8)
            run.say("quit")
            until(lambda: not latest(motor, "enabled"))
        finally:
            os.kill(recorder, signal.SIGCONT)
        assert run.result()["passed"]


def test_the_manuals_own_sensor_and_controller_run_behind_the_guard(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/guides/extending.md").read_text()
    code, tables = (manual.split(f"```{language}\n")[1].split("```")[0] for language in ("python", "toml"))
    (tmp_path / "our_lab.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    text = preset_text("spring").partition("[controller]")[0] + tables + "[guard]\nramp_s = 0.1"
    (tmp_path / "device.toml").write_text(patient(text))
    export_bundle(tmp_path / "device.toml", [], tmp_path / "bundle")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()
    scene = Scene(shaft="locked", motor=MotorTraits(reply_bytes=6))
    with VirtualExoskeleton(preset_text("spring"), scene) as motor, socket.socket(type=socket.SOCK_DGRAM) as dial:
        options = ("--arm", "--log", tmp_path / "a", f"--port=dial={address[1]}", *motor.arguments)
        with RunApart(tmp_path / "bundle", *options) as run:
            run.expect("waiting")
            dial.sendto(b"2", address)
            run.expect("torque on")
            until(lambda: latest(motor, "commanded_nm") > 2.99)
            dial.sendto(b"two", address)
            run.expect("FAULT software_error")
            run.say("quit")
            run.result()
        commanded_nm = motor.trace()["shaft_commanded_nm"]
    assert (commanded_nm.max(), commanded_nm[-1]) == (pytest.approx(3, abs=0.01), 0)


def test_two_runs_take_two_cores_and_a_third_shares_the_last():
    cores = {os.getpid() + 10**6, os.getpid() + 2 * 10**6}  # no real run holds these
    with own_core(cores) as first, own_core(cores) as second, own_core(cores) as third:
        assert (first, second, third) == (max(cores), min(cores), max(cores))
    with own_core(cores) as again:
        assert again == max(cores)
