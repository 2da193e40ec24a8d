"""The loop that drives the motors, on the virtual clock. No test takes a fixture, since the mutants need them all."""

import atexit
import contextlib
import fcntl
import functools
import math
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from exo_export import export_bundle
from exo_rig.virtual import MotorTraits, Scene
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import MemoryRecorder
from exo_rig.virtual.clock.run import VirtualRun
from exo_runtime import RunOptions
from exo_runtime.device.files import preset_text
from exo_runtime.loop import session as session_module
from exo_runtime.loop.pins import open_pins
from exo_runtime.processes.helper import HelperPlan

TICK_S = 0.005
OPEN_RUNS = contextlib.ExitStack()  # closed after each test
PAGE = HelperPlan("the page", "", {}, ("arm", "stop", "quit", "level"))
TUNER = HelperPlan("the tuner", "", {}, ("set",))
SECOND_MOTOR = """
[buses.other]
interface = "socketcan"
channel = "can1"

[joints.second]
limit_nm = 3.0
angle_range_rad = [-3.0, 3.0]
motor = { model = "AK80-9", protocol = "mit", id = 1, bus = "other" }
"""


@functools.cache
def bundle(more=""):
    atexit.register((folder := tempfile.TemporaryDirectory()).cleanup)
    Path(folder.name, "device.toml").write_text(preset_text("spring").replace("ramp_s = 1.0", "ramp_s = 0.05") + more)
    return export_bundle(Path(folder.name, "device.toml"), [], Path(folder.name, "bundle")).bundle


@pytest.fixture(autouse=True)
def _close_runs():
    with OPEN_RUNS:
        yield


class FarEnd:
    """A helper process, which says what a test tells it to."""

    def __init__(self, plan):
        self.plan, self.alive, self.said, self.events, self.ticks, self.dying = plan, True, [], [], 0, False
        self.await_ready = self.close = self.begin = lambda *_: None
        self.event = self.events.append

    def has_news(self):
        return bool(self.said or self.dying)

    def collect(self):
        assert self.has_news(), "a read that raises costs a tick too much"
        said, self.said, self.alive = self.said, [], not self.dying
        return said

    def tick(self, packed, now_s):
        self.ticks += 1


class Bench:
    """The `spring` preset, whose shaft a hand has turned, so that an armed run gives torque."""

    def __init__(self, *mishaps, arm=True, seconds=math.inf, plans=(), motor=None, more="", **keys):
        options = {name: keys.pop(name) for name in ("hold_to_run", "timed_commands", "pins") if name in keys}
        plain = bundle(more)
        device = replace(plain.device, guard=replace(plain.device.guard, **keys))
        self.recorder = MemoryRecorder()
        self.host = host = VirtualHost(device, Scene(shaft="locked", motor=motor or MotorTraits()), self.recorder)
        self.joints, self.operator = list(host.world.joints.values()), host.loop.operator
        for number, joint in enumerate(self.joints):
            joint.motor.position_rad = 0.2 * (number + 1)
        self.ends = {plan.name: FarEnd(plan) for plan in plans}
        host.helper = lambda plan: self.ends[plan.name]
        if "pins" in options:  # files, as on a real computer
            host.pins = lambda device, options: open_pins(device.guard, options)
        for mishap in mishaps:
            host.inject(mishap)
        options = RunOptions(arm=arm, seconds=seconds, companions=plans, **options)
        self.run = VirtualRun(replace(plain, device=device), options, host)
        self.session = self.run.session
        OPEN_RUNS.callback(self.run.close)

    def until(self, time_s):
        self.run.until(time_s - TICK_S / 2)
        return self

    def wait(self, seconds):
        return self.until(self.now_s + seconds)

    def type(self, do, **rest):
        self.operator.commands.append({"do": do, **rest})
        return self.wait(TICK_S)

    def say(self, plan=PAGE, **said):
        self.ends[plan.name].said.append(said)
        return self.wait(TICK_S)

    def end(self):
        """It must end by itself, within a few seconds."""
        began_s = self.now_s
        self.wait(3)
        assert self.now_s < began_s + 2.9
        return self.run.finish()

    @property
    def now_s(self):
        return self.host.clock.now_s()

    @property
    def log(self):
        return self.recorder.log()

    @property
    def torque_nm(self):
        return self.joints[0].motor.commanded_nm

    @property
    def states(self):
        return [event["state"] for event in self.events("state")]

    @property
    def faults(self):
        return [(each["fault"], each["time_s"]) for each in self.session.faults]

    def events(self, kind):
        return [event for event in self.recorder.events if event["event"] == kind]

    @property
    def warnings(self):
        return " ".join(event["message"] for event in self.events("warning"))


def fault(name, at_s):
    return [(name, approx(at_s, abs=1.1 * TICK_S))]


def test_a_run_arms_gives_torque_fades_at_its_time_and_releases():
    bench = Bench(seconds=0.5).until(0.3)
    assert (bench.torque_nm, bench.session.ended_by) == (approx(-1, abs=0.01), "")
    summary = bench.end()
    assert (bench.states, bench.warnings) == (["waiting", "on", "fading", "off"], "")
    at_s = {event["state"]: event["time_s"] for event in bench.events("state")}
    assert (at_s["fading"], at_s["off"]) == (0.5, approx(0.58, abs=1.1 * TICK_S))
    assert (summary.passed, summary.ended_by, summary.gave_torque) == (True, "time", True)
    assert summary.torque_s == approx(at_s["off"] - at_s["on"])
    assert (bench.torque_nm, bench.joints[0].drive.enabled) == (0, False)
    assert bench.recorder.events[-1] == {"event": "end", "by": "time", "tick": summary.ticks - 1, "time_s": at_s["off"]}
    assert bench.log["tick"].tolist() == list(range(summary.ticks))


def test_a_warning_from_before_the_first_tick_is_logged_at_the_start():
    (bench := Bench()).session.warn("early")
    assert bench.events("warning") == [{"event": "warning", "message": "early", "tick": 0, "time_s": 0}]


def test_without_arming_no_motor_is_enabled():
    summary = (bench := Bench(arm=False, seconds=0.2)).end()
    assert (summary.passed, summary.gave_torque, summary.torque_s, summary.seconds) == (True, False, 0, 0.2)
    assert not bench.host.clock.trace()["shaft_enabled"].any()


def test_each_motor_gets_its_own_torque_on_its_own_bus_and_generated_code_makes_the_frames():
    bench = Bench(more=SECOND_MOTOR).until(0.2)
    with mock.patch("exo_runtime.motors.actuator.Actuator.frame", side_effect=AssertionError):
        bench.wait(0.05)
    assert [joint.motor.commanded_nm for joint in bench.joints] == approx([-1, -2], abs=0.01)


def test_an_error_in_the_loop_releases_the_motors():
    (bench := Bench().until(0.2)).run.close()
    assert (bench.torque_nm, bench.events("end")[0]["by"]) == (0, "an error")


def test_an_input_that_was_never_heard_fails_a_short_run():
    summary = Bench("unplugged:shaft", arm=False, seconds=0.1).end()
    assert ([each["fault"] for each in summary.faults], summary.unreleased) == (["motor_silent"], [])


def test_typed_commands_are_followed_logged_or_refused():
    bench = Bench().until(0.2).type("level", value=7).type("level", value=0.5).wait(1)
    assert (bench.torque_nm, "from 0 to 1" in bench.warnings) == (approx(-0.5, abs=0.01), True)
    assert [(event["do"], event["by"]) for event in bench.events("order")] == [
        ("arm", "the operator"),
        ("level", "the operator"),
    ]
    assert bench.events("warning")[0]["refused"] == {"do": "level", "value": 7}
    bench.operator.commands += [{"do": "quit", "from": "tell"}, {"do": "quit"}, {"do": "arm"}]
    assert (bench.end().ended_by, "the run is ending" in bench.warnings) == ("tell", True)
    assert Bench().type("quit").end().ended_by == "the operator"


def test_timed_commands_come_at_their_ticks_and_in_their_order():
    timed = [(0.3, {"do": "stop"}), (0.1, {"do": "arm"}), (0.3, {"do": "mark", "text": "a"}), (0.4012, {"do": "arm"})]
    bench = Bench(arm=False, timed_commands=timed).until(0.6)
    assert [(each["do"], each["tick"]) for each in bench.events("order")] == [
        ("arm", 20),
        ("stop", 60),
        ("mark", 60),
        ("arm", 81),
    ]


def test_a_signal_ends_the_run_and_the_first_reason_stands():
    bench = Bench("sigterm:loop@0.2", seconds=0.22)
    assert (bench.end().ended_by, bench.states[-2:]) == ("SIGTERM", ["fading", "off"])


def test_a_run_that_ends_while_it_waits_for_its_inputs_is_disarmed():
    bench = Bench("silent:shaft", seconds=0.1)
    assert (bench.end().gave_torque, bench.states[:2]) == (False, ["waiting", "off"])


def test_the_keyboard_knows_when_torque_was_last_possible_and_tell_hears_of_the_stop():
    bench, told = Bench("silent:shaft", "none:shaft@0.1"), []
    bench.operator.confirm_stop = lambda *news: told.append(news)
    assert bench.until(0.05).operator.keyboard.armed_s == 0.05
    assert (bench.until(0.3).operator.keyboard.armed_s, told) == (0.3, [])
    bench.type("stop").wait(0.2)
    assert (bench.operator.keyboard.armed_s, told[0]) == (approx(0.38, abs=0.006), ("off", approx(0.385, abs=0.006)))


def test_a_fault_latches_and_with_nobody_to_arm_it_ends_the_run_once_the_motors_have_answered():
    bench = Bench("driver_error:shaft@0.2", "none:shaft@0.3")
    summary = bench.end()
    assert (bench.faults, bench.states[-1]) == (fault("driver_error", 0.21), "fault")
    assert (summary.ended_by, summary.seconds) == ("a fault", approx(0.71, abs=0.011))


def test_a_fault_before_any_torque_ends_the_run_though_no_motor_answers():
    assert Bench("unplugged:shaft", start_s=0.1).end().seconds == approx(0.6, abs=0.016)


def test_releases_go_on_while_any_motor_is_silent():
    bench = Bench("unplugged:second@0.2", "none:second@1.2", more=SECOND_MOTOR).until(1.1)
    assert (bench.session.ended_by, bench.joints[1].motor.commanded_nm) == ("", approx(-2, abs=0.01))
    assert (bench.end().seconds, bench.joints[1].motor.commanded_nm) == (approx(1.71, abs=0.016), 0)


def test_a_fault_does_not_end_a_run_of_set_length_or_one_that_someone_could_arm_again():
    assert Bench("driver_error:shaft@0.1", seconds=0.8).end().ended_by == "time"
    at_the_keyboard = Bench("driver_error:shaft@0.1", "none:shaft@0.2")
    at_the_keyboard.operator.present = True
    assert at_the_keyboard.until(0.8).type("arm").wait(0.2).torque_nm == approx(-1, abs=0.01)
    assert Bench("driver_error:shaft@0.1", plans=[PAGE]).until(0.8).session.ended_by == ""
    for plan in (replace(PAGE, attended=False), TUNER):
        assert Bench("driver_error:shaft@0.1", plans=[plan]).until(0.8).session.ended_by == "a fault"


def test_a_bus_that_fails_is_one_fault_and_is_opened_again_for_the_release():
    bench = Bench("disconnect:main@0.2", "disconnect:other@0.2", "none:main@0.3", more=SECOND_MOTOR).until(0.45)
    assert (bench.faults, bench.torque_nm) == (fault("bus_error", 0.205), 0)
    assert ["can0" in each["message"] for each in bench.events("order") if each["do"] == "trip"] == [True]


def test_what_the_links_have_to_say_is_logged_in_its_order():
    bench = Bench("error_frames:main", "error_frames:other", more=SECOND_MOTOR).until(0.2)
    assert [each["message"].split()[2] for each in bench.events("warning")] == ["socketcan:can0", "socketcan:can1"]
    assert (bench.faults, bench.states[-1]) == ([], "on")


def test_the_release_is_repeated_until_it_is_answered_and_no_longer():
    def release(*mishaps, **options):
        bench = Bench(**options).until(0.2)
        for mishap in mishaps:
            bench.host.inject(mishap)
        began_s = bench.now_s
        return bench.session.release(), round((bench.now_s - began_s) / 0.003)

    assert release() == ([], 4)
    assert release("unplugged:shaft") == (["shaft"], 60)
    assert release("unplugged:second", more=SECOND_MOTOR) == (["second"], 60)
    assert release("unplugged:shaft", "none:shaft@0.25") == ([], approx(17, abs=1))
    assert release("unplugged:shaft@0.206") == (["shaft"], 60)  # its early answers may be to earlier frames
    assert release("unplugged:shaft@0.2095") == ([], 4)
    after_a_failed_send = "unplugged:shaft@0.2095", "disconnect:other", "none:other@0.25"  # each must answer afresh
    assert release(*after_a_failed_send, more=SECOND_MOTOR) == (["shaft"], 60)


def test_the_watchdog_takes_over_from_a_release_that_failed_and_is_fed_meanwhile():
    bench = Bench("unplugged:shaft@0.2", "none:shaft@0.9", seconds=0.21)
    assert (bench.run.finish().unreleased, bench.torque_nm) == (["shaft"], 0)


def test_a_lost_watchdog_ends_the_torque_and_the_run_even_after_another_fault():
    bench = Bench("killed:watchdog@0.2")
    assert (bench.end().ended_by, bench.faults) == ("the loss of the watchdog", fault("watchdog_lost", 0.205))
    bench = Bench("driver_error:shaft@0.1", "killed:watchdog@0.2")
    bench.end()
    assert [each["fault"] for each in bench.events("order") if each["do"] == "trip"] == ["watchdog_lost"]
    bench = Bench("killed:watchdog@0.22", seconds=0.2)  # the run is ending already
    assert (bench.end().ended_by, bench.faults) == ("time", [])


def test_a_suspend_is_a_fault_only_while_armed():
    assert Bench("suspended:computer@0.2").until(0.3).faults == fault("loop_stalled", 0.205)
    assert Bench("suspended:computer@0.2", arm=False).until(0.3).faults == []
    bench = Bench().until(0.2)
    bench.host.clock.suspend(0.14)
    assert bench.wait(0.05).faults == []


def test_a_dead_recorder_ends_the_torque_and_the_loop_then_tells_the_terminal_itself():
    for at_s in np.arange(0.2, 0.23, TICK_S):
        with mock.patch.object(session_module, "announce_if_free") as announce:
            bench = Bench(f"killed:recorder@{at_s}").until(at_s - TICK_S)
            assert not announce.called
            assert "cannot arm: the recorder" in bench.wait(0.2).type("arm").warnings
            bench.run.close()
        ((name, found_s),) = bench.faults
        assert (name, found_s - at_s < 0.031, bench.torque_nm) == ("log_lost", True, 0)
        assert "log_lost" in str(announce.call_args_list)
    assert sum(each["do"] == "trip" for each in bench.events("order")) == 1


def test_the_slow_looks_come_every_20_ms():
    bench, looks = Bench(arm=False), []
    bench.recorder.look = lambda: looks.append(bench.now_s)
    bench.until(0.3)
    assert (looks[0], np.diff(looks).min() > 0.019) == (0, True)


def test_output_that_nobody_reads_is_a_lost_operator_only_while_armed():
    for arm in (True, False):
        bench = Bench(arm=arm).until(0.1)
        bench.operator.reader_has_gone = lambda: True
        assert [name for name, _ in bench.wait(0.05).faults] == ["operator_lost"] * arm


def test_too_strong_sets_a_ceiling_in_the_same_tick_and_only_a_command_lifts_it():
    bench = Bench().until(0.3).type("reject", reason="too late")
    assert (bench.torque_nm, bench.events("note")) == (approx(-1, abs=0.01), [])
    assert bench.type("reject").log["shaft_sent_nm"][-1] == approx(-0.85, abs=0.01)
    assert "Nm at the shaft; `ceiling off` lifts" in bench.events("note")[0]["message"]
    assert bench.type("stop").wait(0.3).type("arm").wait(0.3).torque_nm == approx(-0.85, abs=0.02)
    assert bench.type("ceiling", value=0.5).wait(0.05).torque_nm == approx(-0.5, abs=0.01)
    assert bench.type("ceiling", joints={}).wait(0.05).torque_nm == approx(-1, abs=0.01)


def test_the_stop_button_stops_at_once_and_its_release_does_not_arm():
    bench = Bench("pressed:stop_button@0.2", "none:stop_button@0.5", stop_pin=17).until(0.4)
    assert (bench.events("order")[-1]["by"], bench.events("order")[-1]["tick"]) == ("the stop button", 40)
    assert (bench.torque_nm, len(bench.events("warning"))) == (0, 1)
    assert "cannot arm: the stop button" in bench.type("arm").warnings
    assert bench.until(0.7).torque_nm == 0
    assert bench.type("arm").wait(0.2).torque_nm == approx(-1, abs=0.01)


def test_a_simulated_button_stops_the_torque_but_does_not_excuse_a_lost_page():
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(plans=[PAGE], stop_pin=17, pins=Path(folder)).until(0.1)
        assert "a real stop button or relay does nothing" in bench.warnings
        Path(folder, "17").write_text("1")
        assert bench.wait(0.2).states[-1] == "off"
        Path(folder, "17").write_text("0")
        assert bench.type("arm").wait(0.1).states[-1] == "on"
        bench.ends[PAGE.name].dying = True
        assert [name for name, _ in bench.wait(0.1).faults] == ["operator_lost"]


def test_a_simulated_relay_is_not_said_to_cut_the_power():
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench("unplugged:shaft@0.2", heartbeat_pin=27, pins=Path(folder)).until(0.7)
        assert "cut the motors' power yourself" in bench.warnings
        assert "the relay cuts" not in bench.warnings


def test_the_relay_cuts_the_power_of_a_motor_that_does_not_answer_its_release():
    bench = Bench("unplugged:second@0.2", "none:second@0.8", heartbeat_pin=27, more=SECOND_MOTOR).until(0.7)
    assert bench.host.heartbeat_s == approx(bench.faults[0][1] + 0.15, abs=0.011)
    assert bench.warnings.count("the relay cuts the power") == 1
    assert "coming back" in bench.until(0.9).type("arm").warnings
    assert (bench.wait(0.05).host.heartbeat_s, bench.states[-1]) == (bench.now_s, "fault")
    assert bench.type("arm").wait(0.2).states[-1] == "on"


def test_the_relay_stays_on_for_a_motor_that_never_had_torque_or_was_released_long_ago():
    never = Bench("unplugged:shaft", arm=False, heartbeat_pin=27).until(0.5)
    released = Bench("unplugged:shaft@0.37", heartbeat_pin=27).until(0.1).type("stop").until(0.7)
    assert (never.host.heartbeat_s, released.host.heartbeat_s) == (0.5, 0.7)
    assert never.warnings == released.warnings == ""


def test_the_relay_cuts_the_power_of_a_motor_that_falls_silent_just_after_its_release():
    bench = Bench("unplugged:shaft@0.3", heartbeat_pin=27).until(0.1).type("stop").until(0.7)
    assert bench.host.heartbeat_s == approx(0.455, abs=0.011)


def test_the_relays_heartbeat_goes_on_through_the_release_and_a_device_without_one_has_no_warning_of_it():
    (bench := Bench(heartbeat_pin=27, seconds=0.1)).end()
    assert bench.host.heartbeat_s > bench.log["time_s"][-1] + 0.01
    assert "relay" not in Bench("unplugged:shaft@0.1").until(0.6).warnings


@contextlib.contextmanager
def flashing():
    """Whether a flash could take the bundle, which it then holds."""
    folder = os.open(bundle("\n").folder, os.O_RDONLY)
    try:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield True
            return
        yield False
    finally:
        os.close(folder)


def could_flash():
    with flashing() as could:
        return could


def test_arming_and_flashing_exclude_each_other():
    with contextlib.closing((bench := Bench(arm=False, more="\n")).run):
        with flashing():
            assert "being replaced" in bench.type("arm").warnings
        assert (bench.type("arm").wait(0.1).states[-1], could_flash()) == ("on", False)
        assert (bench.type("stop").states[-1], could_flash()) == ("fading", False)
        assert bench.wait(0.1).states[-1] == "off"
        assert could_flash()
        bench.type("arm").host.inject("driver_error:shaft")
        assert (bench.wait(0.1).states[-1], could_flash()) == ("fault", True)
        bench.host.inject("none:shaft")
        bench.wait(0.05).operator.commands += [{"do": "arm"}, {"do": "stop"}, {"do": "arm"}]  # all in one tick
        assert (bench.wait(0.1).states[-1], could_flash()) == ("on", False)


def test_a_run_whose_watchdog_could_not_release_does_not_arm():
    bench = Bench(arm=False)
    bench.session.arm_refusal = "no second process"
    assert (bench.type("arm").warnings, bench.states) == ("cannot arm: no second process", [])


def test_what_stands_against_arming_never_stands_against_a_stop():
    bench = Bench().until(0.1)
    bench.session.arm_refusal = "anything"
    assert (bench.type("stop").wait(0.1).states[-1], bench.warnings) == ("off", "")


def test_an_unlikely_temperature_is_told_once_each_motor_is_heard():
    for driver_c, count in ((4, 2), (5, 0), (60, 0), (61, 2)):
        mishaps = "silent:second", "none:second@0.05"
        bench = Bench(*mishaps, arm=False, motor=MotorTraits(driver_c=driver_c), more=SECOND_MOTOR).until(0.1)
        assert [round(each["time_s"], 1) for each in bench.events("warning")] == [0, 0.1][:count]


def test_a_helper_sees_every_tick_and_event_and_gives_only_its_own_commands():
    bench = Bench(plans=[PAGE, TUNER]).until(0.1)
    bench.say(TUNER, do="stop").say(TUNER, about="search", message="hello").say(TUNER, sign="holding")
    bench.say(TUNER, do="set", values={"stiffness_nm_rad": 2.5}).wait(0.6)
    assert (bench.torque_nm, bench.warnings) == (approx(-0.5, abs=0.01), "the tuner may not give that command")
    assert [(each.get("about"), each.get("sign")) for each in bench.events("note")] == [
        ("search", None),
        (None, "holding"),
    ]
    assert (bench.ends[PAGE.name].events, bench.ends[PAGE.name].ticks) == (bench.recorder.events, len(bench.log.rows))
    assert bench.say(about="a note").events("note")[-1]["about"] == "a note"
    assert bench.say(do="quit").end().ended_by == "the page"


def test_an_arm_from_before_the_present_state_is_refused():
    def arms(bench, seen_s):
        before = len(bench.states)
        return "waiting" in bench.say(do="arm", seen_s=seen_s).states[before:]

    bench = Bench(arm=False, plans=[PAGE]).until(0.1)
    assert [arms(bench, seen_s) for seen_s in (None, "0.1", 0.5, -0.95)] == [False] * 4
    assert (bench.warnings.count("over a second old"), arms(bench, -0.8)) == (4, True)
    bench.until(0.3).type("level", value=1).type("stop").wait(0.2)
    assert [arms(bench, seen_s) for seen_s in (0.305, 0.31)] == [False, True]
    bench.wait(0.1).host.inject("driver_error:shaft")
    ((_, fault_s),) = bench.wait(0.05).faults
    bench.host.inject("none:shaft")
    assert [arms(bench.wait(0.05), seen_s) for seen_s in (fault_s - TICK_S, fault_s)] == [False, True]
    marked = Bench(arm=False, plans=[PAGE]).until(0.1).type("mark", text="neither a stop nor a fault")
    assert arms(marked, 0.05)


def test_hold_to_run_gives_torque_only_while_the_button_is_heard():
    bench = Bench(arm=False, plans=[PAGE], hold_to_run=True)
    assert "only while" in bench.type("arm").warnings
    bench.say(do="arm", seen_s=0.0, needs="holding")
    for _ in range(6):
        bench.wait(0.1).say(sign="holding")
    assert (bench.torque_nm, bench.events("note")) == (approx(-1, abs=0.01), [])
    last_s = bench.now_s
    assert bench.wait(0.3).faults == fault("operator_lost", last_s + 0.155)


def test_a_second_arm_can_add_the_need_for_a_held_button_and_cannot_take_it_away():
    bench = Bench(plans=[PAGE]).until(0.1).say(do="arm", seen_s=0.1, needs="holding").type("arm")
    assert bench.wait(0.3).faults == fault("operator_lost", 0.26)
    bench.operator.present = True
    assert bench.type("arm").wait(0.3).states[-1] == "on"


def test_the_run_outlives_a_helper_but_not_its_last_way_to_stop():
    def after_losing(plan, present=False, **keys):
        bench = Bench(plans=[PAGE, TUNER], **keys).until(0.1)
        bench.operator.present, bench.ends[plan.name].dying = present, True
        bench.wait(0.1)
        other = bench.ends[(TUNER if plan is PAGE else PAGE).name]
        assert (bench.ends[plan.name].ticks, other.ticks) == (21, 41)
        assert bench.warnings == f"{plan.name} has stopped; the run goes on without it"
        other.said.append({"about": "still heard"})
        assert bench.wait(TICK_S).events("note")
        return [name for name, _ in bench.faults]

    assert after_losing(PAGE) == ["operator_lost"]
    assert after_losing(TUNER) == after_losing(PAGE, present=True) == after_losing(PAGE, stop_pin=17) == []
