"""The ways to stop: their logic on a virtual clock, and then real runs against the virtual exoskeleton."""

import contextlib
import json
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from exo_export import export_bundle
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import RunApart
from exo_runtime import InputError, RunOptions, load_bundle, load_device, read_log, run_bundle
from exo_runtime.beside import log_writer as writer
from exo_runtime.beside.log_thinning import IdleThinner
from exo_runtime.controllers.level import Habituation, Level
from exo_runtime.device.bundle import virtual_warnings
from exo_runtime.device.files import preset_text
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links import gpio, lock
from exo_runtime.links.bus import Bus
from exo_runtime.logs.heat import HeatKeeper
from exo_runtime.loop.heat import heat_commands, heat_path
from exo_runtime.loop.keyboard import Keyboard
from exo_runtime.loop.pins import open_pins, simulated_pin_warnings
from exo_runtime.loop.presence import SERVING, WATCHING, Presence
from exo_runtime.motors.calibration import mark_virtual
from exo_runtime.processes.sockets import FOLDER_VARIABLE
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.sensors.sync import Sync
from tests.patience import until

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    ("typed", "done"),
    [
        ([(5, b"\nSTOP!\narm now\n\xff\n")], ["stop"] * 4),
        ([(5, b"\xef\xbb\xbfarm\r\n"), (6, b"")], ["arm"]),
        ([(5, b"arx"), (5.5, b"\x7fm"), (6, b"\n")], ["arm"]),
        ([(5, b"arm"), (8, b"\n")], ["stop"]),  # forgotten
        ([(5, b"level 1"), (8, b"\n")], ["stop"]),
        ([(0.5, b"arm"), (1.5, b"\n")], ["stop"]),  # begun under torque
        ([(5, b"help"), (6, b"")], ["stop"]),
        ([(5, b"arm"), (6, b"")], []),
    ],
)
def test_what_is_not_plainly_an_order_is_a_stop(typed, done):
    keyboard = Keyboard()
    keyboard.armed_s = 1.0
    assert [order["do"] for now_s, chunk in typed for order in keyboard.hear(chunk, now_s)] == done


def test_the_page_and_the_live_view_are_needed_only_as_the_last_way_to_stop():
    presence = Presence(GuardLimits())
    assert not presence.lost(100, other_way=False)  # a program's own run never had either
    presence.armed(WATCHING, 0)
    presence.hear(SERVING, 3)
    assert [bool(presence.lost(*when)) for when in ((2.9, False), (3.1, False), (3.1, True))] == [False, True, False]
    presence.armed(None, 4)  # by a script, which promises nothing
    assert [bool(presence.lost(now_s, False)) for now_s in (5.9, 6.1)] == [False, True]


@pytest.mark.parametrize(
    ("sent_nm", "rad_s", "levels", "level"),
    [(2, 0.1, (0.25, 1), 0.25), (0, 2, (0.25, 1), 0.25), (2, 2, (0.25, 1), 1), (0, 2, (0, 1), 1)],
)
def test_habituation_counts_assisted_movement_alone(sent_nm, rad_s, levels, level):
    hardware = Hardware(load_device("hip"))
    for name in hardware.device.joints:
        hardware.samples.add(f"{name}_sent_nm", initial=sent_nm)
        hardware.samples.add(f"{name}_velocity_filt_rad_s", initial=rad_s)
    levelled = Level(Habituation(levels=levels, step_s=5), hardware)
    assert [levelled.step(0.1, True, 1.0) for _ in range(100)][-1] == level


def test_one_bus_is_one_bus_by_any_name(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE_S", 0.01)
    ends, port = pty.openpty(), 20_000 + os.getpid() % 9999
    (tmp_path / "link").symlink_to(tty := os.ttyname(ends[1]))
    network, serial = Bus(interface="socketcand", channel=f"localhost:{port}/can0"), Bus(interface="slcan", channel=tty)
    with lock.claim([network, serial, replace(network, channel=f"localhost:{port}/can1")]):
        for other in (
            replace(network, channel=f"127.0.0.1:{port}"),
            replace(network, channel="can0", options={"host": "localhost", "port": port}),
            replace(network, options={"tcp_tune": False}),
            replace(serial, channel=f"{tmp_path / 'link'}@115200"),
        ):
            with pytest.raises(InputError, match="in use"), lock.claim([other]):
                pass
    for end in ends:
        os.close(end)


def test_heat_outlives_a_run_and_cools_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    device, now_s = load_device("spring"), time.time()
    assert heat_commands(device) == []
    HeatKeeper(heat_path(device), ["shaft_winding_c", "shaft_housing_c"], 25).keep(struct.pack("<2d", 110, 80), True)
    found = {}
    for later_s in (-1000, 120, 86_400):
        monkeypatch.setattr(time, "time", lambda later_s=later_s: now_s + later_s)
        found[later_s] = [order["joints"]["shaft"][0] for order in heat_commands(device)]
    assert (found[-1000], 70 < found[120][0] < 80, found[86_400]) == ([110], True, [])
    heat_path(device).write_bytes((FIXTURES / "heat-1" / "heat.json").read_bytes())
    monkeypatch.setattr(time, "time", lambda: 0)
    assert heat_commands(device) == [{"do": "heat", "joints": {"shaft": [104.5, 71.25]}}]


def test_an_idle_log_is_thinned_but_not_before_or_under_torque(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        log = writer.LogWriter(file.fileno(), {"started_unix_s": 0, "device": {}}, ["tick", "time_s"])
        thinner = IdleThinner(log, 20)
        for tick in range(3000):
            if tick == 2000:
                thinner.event({"event": "state", "state": "waiting", "time_s": 200.0})
            thinner.tick(struct.pack("<2d", tick, tick / 10))
        log.finish()
    time_s = read_log(tmp_path / "log")["time_s"]
    assert np.histogram(time_s, [0, 20, 190, 300])[0] == pytest.approx([200, 170, 1100], abs=2)
    assert np.diff(time_s).min() > 0


def test_a_log_leaves_room_on_its_disk(tmp_path, monkeypatch):
    with (tmp_path / "log").open("wb") as file:
        log = writer.LogWriter(file.fileno(), {"started_unix_s": 0, "device": {}}, ["tick", "time_s"])
        log.tick(struct.pack("<2d", 0, 0))
        monkeypatch.setattr(os, "fstatvfs", lambda _: os.statvfs_result((1000, 1000, 10**7, 0, 199_000, *[0] * 5)))
        log.commit()
    assert ("under 200 MB" in log.problem, read_log(tmp_path / "log").damaged) == (True, False)


def test_what_the_first_release_marked_by_a_comment_or_its_source_is_virtual(spring_bundle):
    text = (FIXTURES / "calibration-1" / "device.toml").read_text()
    for remark, virtual in (("the VIRTUAL rig", True), ("the bench", None)):
        mark_virtual(table := tomllib.loads(text), text.replace("the VIRTUAL rig", remark))
        assert table["joints"]["shaft"]["calibration"].get("virtual") is virtual
    models = {"moments": {"origin": {"source": {"kind": "synthetic"}}}, "ranker": {"origin": {"source": "our lab"}}}
    (warning,) = virtual_warnings(replace(spring_bundle, manifest={"models": models}))
    assert "moments model" in warning


@pytest.mark.parametrize("pin", ["stop_pin", "heartbeat_pin"])
def test_a_folder_as_the_chip_exports_with_a_warning_and_runs_only_in_simulation(pin, tmp_path):
    (folder := tmp_path / "pins").mkdir()
    keys = f'[guard]\n{pin} = 17\ngpio_chip = "{folder}"\n'
    (tmp_path / "device.toml").write_text(preset_text("spring").replace("[guard]\n", keys))
    report = export_bundle(tmp_path / "device.toml", [], tmp_path / "bundle")
    assert any("gpio_chip is the folder" in note for note in report.notes)
    with pytest.raises(InputError, match="--pins FOLDER"), open_pins(report.bundle.device.guard, RunOptions()):
        pass
    with open_pins(report.bundle.device.guard, RunOptions(virtual=True)) as pins:
        assert (pins.pressed(), pins.has_real_button, list(folder.iterdir())) == (False, False, [])


def test_a_folder_as_a_sync_pins_chip_is_warned_of(tmp_path):
    device = replace(load_device("spring"), sensors={"sync": Sync(direction="in", pin=4, port=str(tmp_path))})
    assert "no real pulse" in simulated_pin_warnings(device, RunOptions())[0]


def test_a_missing_chip_is_bad_input(tmp_path):
    pytest.importorskip("gpiod")
    unusable = "cannot use GPIO pin 17"
    for chip, words in (("no-such-label", "has no GPIO chip"), ("/dev/null", unusable), (str(tmp_path), unusable)):
        with pytest.raises(InputError, match=words), gpio.input_pin(chip, 17):
            pass


# The guard is patient with a busy machine.
GUARD = "[guard]\nramp_s = 0.05\nstall_s = 2.0\nmotor_silence_s = 1.0\nstart_s = 30.0\n"
CALIBRATION = """[joints.shaft.calibration]
made_for = "AK80-9, mit, ID 1, range 18 Nm, gearing 1"
gain = 0.75
virtual = true
"""


class Stand:
    def __init__(self, folder, exoskeleton):
        self.folder, self.exoskeleton, self.log = folder, exoskeleton, folder / "run.mcap"

    def words(self, *options, keys=""):
        text = preset_text("spring").partition("[guard]")[0].replace("rate_hz = 200", "rate_hz = 50")
        (self.folder / "device.toml").write_text(text + CALIBRATION + GUARD + keys)
        export_bundle(self.folder / "device.toml", [], self.folder / "bundle")
        return [self.folder / "bundle", "--no-realtime", "--log", self.log, *self.exoskeleton.arguments, *options]

    def await_enabled(self, enabled):
        until(lambda: self.exoskeleton.trace()["shaft_enabled"][-1] == enabled)

    @contextlib.contextmanager
    def armed(self, **streams):
        command = [sys.executable, "-m", "exo_runtime", "run", *map(str, self.words("--arm"))]
        with subprocess.Popen(command, **streams) as process:
            try:
                self.await_enabled(1)
                yield process
            finally:
                process.terminate()


@pytest.fixture
def stand(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "sockets"))
    with VirtualExoskeleton(preset_text("spring"), Scene(shaft="locked")) as exoskeleton:
        yield Stand(tmp_path, exoskeleton)


def test_tell_and_any_line_reach_a_plain_run_until_its_last_way_to_stop_has_gone(stand, exoloop):
    with RunApart(*stand.words("--arm")) as run:
        run.expect("VIRTUAL rig")
        run.expect("torque on")
        assert exoloop("tell", "stop", "--json").json["state"] == "off"
        assert exoloop("tell", "arm").status == 0
        run.expect("torque on")
        run.say("STOP!")
        run.expect("torque off")
        os.kill(run.beside("live.process"), signal.SIGKILL)
        run.expect("the live view has stopped")
        run.say("arm")
        run.expect("torque on")
        assert "torque off" in exoloop("tell", "stop").out
        run.say("arm")
        run.expect("torque on")
        run.process.stdin.close()
        assert [fault["fault"] for fault in run.result()["faults"]] == ["operator_lost"]
    stand.await_enabled(0)
    assert exoloop("replay", stand.log).status == 0


def test_a_log_that_cannot_be_written_does_not_arm(stand):
    bundle = load_bundle(stand.words()[0])
    with pytest.raises(InputError, match=r"will not arm.*No space"):
        run_bundle(bundle, RunOptions(arm=True, log=Path("/dev/full"), can=stand.exoskeleton.can, seconds=1))


@pytest.mark.slow
def test_the_torque_ends_when_the_pipes_are_closed(stand):
    with stand.armed(**dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)) as process:
        for pipe in (process.stdin, process.stdout, process.stderr):
            pipe.close()
        stand.await_enabled(0)
        assert process.wait(30) == 1
    assert [fault["fault"] for fault in read_log(stand.log).faults] == ["operator_lost"]


@pytest.mark.slow
def test_enter_after_a_half_typed_arm_stops_and_the_terminal_is_left_as_it_was(stand):
    keys, terminal = pty.openpty()
    before = termios.tcgetattr(terminal)
    with stand.armed(stdin=terminal, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        os.write(keys, b"arm")
        time.sleep(0.7)
        os.write(keys, b"\r")
        stand.await_enabled(0)
    assert termios.tcgetattr(terminal) == before
    os.close(keys)
    os.close(terminal)


@pytest.mark.slow
def test_a_dead_recorder_ends_the_torque_and_faults_are_still_told(stand):
    with RunApart(*stand.words("--arm")) as run:
        run.expect("torque on")
        os.kill(run.beside("recorder_process"), signal.SIGKILL)
        run.expect("FAULT log_lost")
        stand.await_enabled(0)
        run.say("arm")
        run.expect("cannot arm: the recorder")


@pytest.mark.slow
def test_a_suspend_ends_the_torque(stand, monkeypatch):
    bundle, clock_s = load_bundle(stand.words()[0]), time.clock_gettime
    calls = iter(range(10**6))
    monkeypatch.setattr(time, "clock_gettime", lambda clock: clock_s(clock) + 60 * (next(calls) > 20))
    options = RunOptions(arm=True, log=stand.log, can=stand.exoskeleton.can, seconds=3, realtime=False)
    assert "suspended for 60.0 s" in json.dumps(run_bundle(bundle, options).faults)


@pytest.mark.slow
def test_files_can_play_the_button_and_the_heartbeat(stand):
    button, heartbeat = stand.folder / "pins" / "17", stand.folder / "pins" / "27"
    with RunApart(*stand.words("--arm", "--pins", button.parent, keys="stop_pin = 17\nheartbeat_pin = 27\n")) as run:
        run.expect("torque on")
        until(lambda: len(heartbeat.read_text().splitlines()) > 4)
        button.write_text("1")
        run.expect("torque off")
        levels = heartbeat.read_text().split()[1::2]
        assert levels[:4] == ["1", "0"] * 2
