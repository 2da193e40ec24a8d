"""Zero torque within 250 ms, on the virtual clock, for every fault and however slowly the loop runs."""

import math

import pytest

from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.samples import FeedSpec
from exo_runtime.device.files import PRESETS, load_device
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.presence import HOLDING, Presence
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.safety.timing import timing_warnings
from tests.runtime.desk import Desk, Wearer

PERIODS_S = [ms / 1000 for ms in (5, 10, 20, *range(26, 150, 4))]
DEATHS = {
    "silent motor": lambda desk: setattr(desk, "motor_talks", False),
    "silent sensor": lambda desk: setattr(desk, "sensor_talks", False),
    "frozen sensor": lambda desk: setattr(desk, "reading", desk.samples["gauge_n"]),
}
CAUSES = {
    "saturated sensor": ("saturated", True),
    "sample that is no number": ("reading", math.nan),
    "no estimate": ("wanted_nm", None),
    "driver error": ("motor", {"error": 2}),
    "overspeed": ("motor", {"velocity_rad_s": 11.0}),
    "joint range": ("motor", {"angle_rad": 3.0}),
    "hot driver": ("motor", {"driver_c": 90.0}),
}


def time_to_zero_s(cause, period_s, lingers=False, **device):
    """It happens just after a tick. If it `lingers`, the next tick still reads a last good message."""
    desk = Desk(**device).armed()
    began_s = desk.now_s
    if lingers:
        desk.tick(period_s)
    cause(desk)
    while desk.guard.enabled and desk.now_s < 5:
        desk.tick(period_s)
    assert desk.guard.command_nm == [0]
    return desk.now_s - began_s


def worst_s(cause, periods_s=PERIODS_S, **device):
    return max(time_to_zero_s(cause, period_s, **device) for period_s in periods_s)


@pytest.mark.parametrize("name", DEATHS)
def test_after_an_input_dies(name):
    assert worst_s(DEATHS[name], lingers=True) <= 0.25


@pytest.mark.parametrize("name", CAUSES)
def test_after_a_bad_input(name):
    assert worst_s(lambda desk: setattr(desk, *CAUSES[name])) <= 0.25


def test_after_every_fault_that_is_found_outside_the_guard():
    assert max(worst_s(lambda desk, f=fault: desk.guard.trip(f, ""), PERIODS_S[::4]) for fault in Fault) <= 0.25


@pytest.mark.parametrize("joint", ["", 'cable = { pulls = "positive" }'])
def test_after_a_stop(joint):
    assert worst_s(lambda desk: desk.guard.stop(), joint=joint) <= 0.25


WORN = {
    "hips": {},
    "hips with no foot sensors": {"feet": ("", "")},
    "a cable": {"pulls": "positive"},
    "a cable with a low slew limit": {"pulls": "positive", "slew_nm_s": 50.0},
}
WORN_CAUSES = {  # each with whether the next tick may still read a last good message
    "silent motor": ("silent", {"right_hip"}, True),
    "silent motors": ("silent", {"left_hip", "right_hip"}, True),
    "silent sensor": ("silent", {"left_foot", "encoder"}, True),
    "sample that is no number": ("loads", (math.nan, 0.5), False),
    "torque that is no number": ("wanted_nm", [math.nan, 0.0], False),
    "no estimate": ("wanted_nm", None, False),
    "driver error": ("errors", {"right_hip": 2}, False),
}


def worst_in_stance_s(cause, device, lingers=False, periods_s=PERIODS_S):
    """Both legs are leaned on, and a drum is being moved, so that the fade takes all the time that it may."""
    times_s = []
    for period_s in periods_s:
        wearer = Wearer("left_hip", "right_hip", **device).armed(20.0, 20.0)
        wearer.added_nm, began_s = [5.0, 0.0], wearer.now_s
        if lingers:
            wearer.tick(period_s)
        cause(wearer)
        while wearer.guard.enabled and wearer.now_s < 5:
            wearer.tick(period_s)
        assert wearer.guard.command_nm == [0, 0]
        times_s.append(wearer.now_s - began_s)
    return max(times_s)


@pytest.mark.parametrize("device", WORN)
def test_in_stance_after_a_bad_or_dead_input(device):
    for name, (attribute, value, lingers) in WORN_CAUSES.items():
        if "feet" not in WORN[device] or name not in ("silent sensor", "sample that is no number"):
            worst = worst_in_stance_s(lambda w, a=attribute, v=value: setattr(w, a, v), WORN[device], lingers)
            assert worst <= 0.25, name


@pytest.mark.parametrize("device", WORN)
def test_in_stance_after_every_fault_and_a_stop(device):
    """A fault that takes a time-out to notice has that much less for its fade."""
    limits = GuardLimits()
    noticed_s = {Fault.MOTOR_SILENT: limits.motor_silence_s, Fault.OPERATOR_LOST: limits.hold_s}
    noticed_s |= dict.fromkeys(
        (Fault.SENSOR_SILENT, Fault.SENSOR_FROZEN, Fault.SENSOR_SATURATED), limits.sensor_silence_s
    )
    noticed_s |= dict.fromkeys((Fault.WATCHDOG_LOST, Fault.LOOP_STALLED, Fault.LOG_LOST), limits.stall_s)
    for fault in Fault:

        def trip(wearer, fault=fault):
            wearer.guard.trip(fault, "")

        assert worst_in_stance_s(trip, WORN[device]) <= 0.25, fault
        assert worst_in_stance_s(trip, WORN[device], periods_s=[0.005]) + noticed_s.get(fault, 0) <= 0.25, fault
    assert worst_in_stance_s(lambda wearer: wearer.guard.stop(), WORN[device]) <= 0.25


@pytest.mark.parametrize("device", WORN)
def test_in_stance_a_fault_on_every_tick_does_not_prolong_the_fade(device):
    wearer = Wearer("left_hip", "right_hip", **WORN[device]).armed(20.0, 20.0)
    for _ in range(50):
        wearer.guard.trip(Fault.WRONG_MASS, "")
        wearer.tick()
    assert (wearer.guard.enabled, wearer.guard.command_nm) == (False, [0, 0])


def test_after_a_slow_sensor_dies():
    desk = Desk(period_s=0.1).armed()
    desk.sensor_talks = False
    assert not any(desk.run(0.3)[49:])


def test_after_the_hold_to_run_is_lost():
    desk, presence = Desk().armed(), Presence(GuardLimits())
    presence.armed(HOLDING, began_s := desk.now_s)
    while desk.tick():
        if why := presence.lost(desk.now_s, other_way=True):
            desk.guard.trip(Fault.OPERATOR_LOST, why)
    assert 0.15 < desk.now_s - began_s <= 0.25


def test_the_first_rules_broke_the_bound():
    assert worst_s(DEATHS["silent sensor"], lingers=True, rules=1) > 0.5


@pytest.mark.parametrize("key", ["fade_s", "motor_silence_s", "sensor_silence_s", "stall_s", "hold_s"])
def test_a_time_out_that_breaks_the_bound_is_warned_of(key):
    assert any(key in each for each in timing_warnings(GuardLimits(**{key: 0.25}), 200, [FeedSpec("imu", ())]))


def test_a_sensor_that_is_too_slow_is_warned_of_and_no_preset_is():
    assert "loss of cell" in timing_warnings(GuardLimits(), 200, [FeedSpec("cell", (), period_s=0.2)])[0]
    for device in map(load_device, PRESETS):
        assert not timing_warnings(device.guard, device.rate_hz, [f.spec for f in Hardware(device).samples.feeds])
