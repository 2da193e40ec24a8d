"""Plain functions with no fixtures, so that test_mutants can run them against broken guards."""

import itertools
import math

from pytest import approx

from exo_runtime.contracts.faults import Fault
from exo_runtime.safety.guard import Guard, State
from tests.runtime.desk import Desk, Wearer

STANDING = {"zero": "standing", "pose": {"shaft": 0.0}}
CABLE = 'cable = { pulls = "positive" }'
PULLS = (("positive", 1), ("negative", -1))
VIRTUAL = 'calibration = { made_for = "AK80-9, mit, ID 1, range 18 Nm, gearing 1", gain = 0.75, virtual = true }'


def assert_cut(desk, fault, words=""):
    assert (desk.tick(), desk.guard.command_nm, desk.guard.enabled) == (0, [0], False)
    assert (desk.guard.state, desk.faults[-1]) == (State.FAULT, fault)
    assert words in desk.messages


def assert_faded(desk, fault, within_s):
    torques_nm = desk.run(within_s + 0.09)
    assert desk.faults == [fault]
    assert (desk.guard.state, torques_nm[-1], desk.guard.enabled) == (State.FAULT, 0, False)
    assert sum(0.1 < torque_nm < 0.95 * torques_nm[0] for torque_nm in torques_nm) >= 10


def test_there_is_no_torque_until_armed():
    desk = Desk()
    desk.motor |= {"angle_rad": 5.0, "velocity_rad_s": 30.0}  # a limp motor may be turned as one likes
    desk.guard.stop()
    assert not any(desk.run(1))
    assert (desk.guard.state, desk.guard.enabled, desk.guard.events) == (State.OFF, False, [])


def test_torque_ramps_in_after_the_motor_is_enabled():
    desk = Desk()
    assert desk.guard.arm()
    assert desk.run(0.2) == approx([0, 0, 0, *(0.25 * step for step in range(1, 21)), *[5] * 17])
    assert not desk.guard.arm()
    assert desk.tick() == 5


def test_the_torque_limit_holds_on_both_sides_and_no_sooner():
    for wanted_nm in (-1e9, -10.01, -9.99, 9.99, 10.01, 1e9):
        desk = Desk()
        desk.wanted_nm = [wanted_nm]
        desk.guard.arm()
        torques_nm, allowed_nm = desk.run(0.2), max(-10, min(10, wanted_nm))
        assert (torques_nm[12], torques_nm[-1]) == approx((allowed_nm / 2, allowed_nm))


def test_a_cable_is_never_told_to_push():
    for pulls, sign in PULLS:
        desk = Desk(joint=f'cable = {{ pulls = "{pulls}" }}')
        desk.wanted_nm = [-5.0 * sign]
        assert not any(desk.armed().run(0.1))
        desk.wanted_nm = [5.0 * sign]
        assert desk.run(0.1)[-1] == approx(5 * sign)


def test_slew_is_limited_both_ways_and_a_late_tick_earns_no_big_step():
    desk = Desk().armed()
    desk.wanted_nm = [-10.0]
    assert desk.run(0.015) == approx([4, 3, 2])
    desk.wanted_nm = [10.0]
    assert [desk.tick(), desk.tick(0.1)] == approx([3, 7])


def test_the_command_on_the_wire_is_limited_after_gearing_and_calibration():
    made_for = "AK80-9, mit, ID 1, range 18 Nm, gearing 2"
    desk = Desk(joint=f'gearing = 2.0\ncalibration = {{ made_for = "{made_for}", gain = 0.5, friction_nm = 1.0 }}')
    desk.wanted_nm = [99.0]
    assert desk.armed().guard.command_nm == approx([10 / 2 / 0.5])


def test_it_waits_for_the_controller_the_motor_and_the_sensor():
    for name, absent, present in (("wanted_nm", None, [5.0]), ("motor_talks", 0, 1), ("sensor_talks", 0, 1)):
        desk = Desk()
        setattr(desk, name, absent)
        desk.guard.arm()
        assert not any(desk.run(0.45))
        assert desk.guard.state is State.WAITING
        setattr(desk, name, present)
        assert desk.run(0.2)[-1] == approx(5)


def test_torque_does_not_come_long_after_arming():
    desk = Desk()
    desk.wanted_nm = None
    desk.guard.arm()
    desk.run(14.9, 0.02)
    assert not desk.faults
    desk.run(0.2)
    assert_cut(desk, Fault.NO_ESTIMATE, "it is thinking")


def test_an_input_that_never_comes_is_a_fault_even_in_a_short_run():
    for name, fault, words in (("motor", Fault.MOTOR_SILENT, "never answered"), ("sensor", "sensor_silent", "never")):
        for seconds in (0.1, 0.6):
            desk = Desk(guard="lost_sensor_level = 0.5", tolerates=lambda _: True)
            setattr(desk, f"{name}_talks", False)
            desk.run(seconds)
            assert desk.faults == [fault] * (seconds > 0.5)
            desk.guard.finish()
            assert_cut(desk, fault, words)
            assert "(" not in desk.messages or name == "motor"


def test_stop_fades_out_and_stays_off():
    desk = Desk().armed()
    desk.guard.stop()
    assert not desk.guard.arm()
    assert desk.run(0.04)[-1] == approx(2.5)
    assert desk.guard.command_nm == approx([2.5])
    assert not any(desk.run(0.05)[9:])
    assert (desk.guard.state, desk.faults) == (State.OFF, [])


def test_stop_takes_back_an_arm_that_is_waiting():
    desk = Desk()
    desk.guard.arm()
    desk.guard.stop()
    assert not any(desk.run(0.5))


def test_a_silent_motor_cuts_and_its_return_brings_nothing_back():
    desk = Desk().armed()
    desk.motor_talks = False
    assert desk.run(0.145)[-1] == 5
    desk.tick()
    assert_cut(desk, Fault.MOTOR_SILENT, "stopped answering")
    desk.motor |= {"angle_rad": 1.0}
    desk.motor_talks = True
    desk.guard.stop()
    assert not any(desk.run(1))
    assert (desk.guard.state, len(desk.faults)) == (State.FAULT, 1)
    assert desk.guard.arm()
    assert desk.run(0.025) == approx([0, 0, 0, 0.25, 0.5])


def test_a_late_tick_is_no_fault_but_silence_counts_in_real_time():
    desk = Desk().armed()
    desk.tick(0.115)
    desk.motor_talks = desk.sensor_talks = False
    assert (desk.run(0.045)[-1], desk.faults) == (5, [])
    for name, fault in (("motor_talks", Fault.MOTOR_SILENT), ("sensor_talks", Fault.SENSOR_SILENT)):
        desk = Desk().armed()
        desk.tick(0.09)
        setattr(desk, name, False)
        assert (desk.tick(0.09), desk.faults) == (0, [fault])
    desk = Desk().armed()
    assert (desk.tick(0.125), desk.faults) == (0, [Fault.LOOP_OVERLOADED])
    assert "a tick came after 125 ms" in desk.messages
    desk = Desk().armed()
    desk.tick(0.115)
    desk.sensor_talks = False
    desk.run(0.055)  # what the late tick read counts as half a time-out old
    assert desk.faults == [Fault.SENSOR_SILENT]


def test_with_the_motors_off_a_pause_is_no_silence():
    desk = Desk()
    desk.tick()
    desk.motor_talks = desk.sensor_talks = False
    desk.tick(5.0)
    desk.tick(-5.0)
    desk.run(0.075)
    assert not desk.faults


def test_a_slow_sensor_is_waited_for_and_no_longer():
    for rules, faults in ((2, []), (1, [Fault.SENSOR_SILENT])):
        desk = Desk(period_s=0.1, rules=rules).armed()
        for tick in range(200):
            desk.sensor_talks = tick % 22 == 0  # an HX711 whose oscillator is a tenth slow
            desk.tick()
        assert desk.faults == faults
    desk = Desk(period_s=0.1).armed()
    desk.sensor_talks = False
    assert_faded(desk, Fault.SENSOR_SILENT, 0.155)


def test_an_old_log_keeps_its_rules():
    desk = Desk(rules=1).armed()
    desk.motor_talks = desk.sensor_talks = False
    assert [desk.tick(0.14), desk.tick(0.14)] == [5, 5]
    for gearing, angles_rad in ((1, (0.0, 0.7)), (4, (0.2, 0.2))):
        desk = Desk(**STANDING, joint=f"gearing = {gearing}", rules=1)
        for desk.motor["angle_rad"] in angles_rad:
            desk.tick()
        desk.armed()
    desk = Desk(**STANDING, rules=1)
    for desk.motor["angle_rad"] in (0.7, 0.0, 0.7):
        desk.tick()
    desk.guard.arm()
    assert_cut(desk, Fault.POSE_UNKNOWN)
    desk = Desk(joint=VIRTUAL, rules=1)
    desk.wanted_nm = [99.0]
    assert desk.armed().guard.command_nm == approx([10 / 0.75])
    desk = Desk(joint=CABLE, rules=1).armed()
    desk.guard.stop()
    desk.run(0.09)
    assert desk.guard.state is State.OFF


def test_a_virtual_calibration_never_raises_a_command_past_the_limit():
    for wanted_nm, command_nm in ((99.0, 10), (-99.0, -10), (6.0, 8)):
        desk = Desk(joint=VIRTUAL)
        desk.wanted_nm = [wanted_nm]
        assert desk.armed().guard.command_nm == approx([command_nm])
    desk = Desk(joint=VIRTUAL.replace("0.75", "1.25, friction_nm = 0.5"))
    desk.wanted_nm = [99.0]
    assert desk.armed().guard.command_nm == approx([10 / 1.25])


def test_a_stop_and_a_fault_both_park_a_drum_within_the_limit():
    for end, state in ((Guard.stop, State.OFF), (lambda guard: guard.trip(Fault.WRONG_MASS, ""), State.FAULT)):
        desk = Desk(joint=CABLE).armed()
        desk.added_nm = [-99.0]
        end(desk.guard)
        assert (desk.run(0.19)[-1], desk.guard.command_nm, desk.guard.enabled) == (0, [-10], True)
        desk.run(0.035)
        assert (desk.guard.state, desk.guard.command_nm) == (state, [0])


def test_it_waits_for_a_drive_to_be_ready():
    desk = Desk()
    actuator = desk.hardware.actuators[0]
    actuator.__class__ = type("Unready", (type(actuator),), {"ready": False})
    desk.guard.arm()
    assert not any(desk.run(0.3))


def test_heat_that_an_earlier_run_left_derates_at_once():
    desk = Desk()
    desk.guard.recall_heat({"other": [150, 150]})
    desk.guard.recall_heat({"shaft": [109, 109]})
    desk.wanted_nm = [10.0]
    assert 2.5 < desk.armed().tick() < 3.5


def test_each_serious_reading_cuts_at_once():
    cases = [
        ("error", 2, Fault.DRIVER_ERROR, "over-current"),
        ("error", 0x77, Fault.DRIVER_ERROR, "119"),
        ("error", math.nan, Fault.DRIVER_ERROR, "unreadable"),
        *(("velocity_rad_s", value, Fault.OVERSPEED, "") for value in (10.01, -10.01, math.nan)),
        *(("angle_rad", value, Fault.JOINT_RANGE, "") for value in (2.01, -1.01, math.nan)),
    ]
    for name, value, fault, words in cases:
        desk = Desk().armed()
        desk.motor[name] = value
        assert_cut(desk, fault, words)


def test_readings_just_inside_the_limits_pass():
    desk = Desk().armed()
    for change in ({"velocity_rad_s": 9.99, "angle_rad": 1.99}, {"velocity_rad_s": -9.99, "angle_rad": -0.99}):
        for driver_c in (79.0, math.nan):
            desk.motor |= change | {"driver_c": driver_c}
            assert desk.tick() == 5


def test_it_will_not_enable_a_joint_that_is_out_of_range():
    desk = Desk()
    desk.motor["angle_rad"] = 3.0
    desk.guard.arm()
    assert_cut(desk, Fault.JOINT_RANGE)


def test_a_torque_or_sample_that_is_not_a_number_cuts_at_once():
    for wanted_nm in ([math.nan], [math.inf], [-math.inf], [], [1.0, 1.0]):
        desk = Desk().armed()
        desk.wanted_nm = wanted_nm
        assert_cut(desk, Fault.NOT_FINITE)
    desk = Desk(guard="lost_sensor_level = 0.5", tolerates=lambda _: True).armed()
    desk.reading = math.nan
    assert_cut(desk, Fault.NOT_FINITE, "gauge")


def test_minor_faults_fade_out():
    cases = [
        ("sensor_talks", False, Fault.SENSOR_SILENT, 0.11),
        ("reading", 1.0, Fault.SENSOR_FROZEN, 0.115),
        ("saturated", True, Fault.SENSOR_SATURATED, 0.11),
        ("wanted_nm", None, Fault.NO_ESTIMATE, 0.005),
        ("motor", {"driver_c": 80.0}, Fault.OVERHEATED, 0.005),
    ]
    for name, value, fault, within_s in cases:
        desk = Desk(tolerates=lambda _: True).armed()
        setattr(desk, name, value)
        assert_faded(desk, fault, within_s)


def test_a_silent_sensor_says_what_it_could_not_read():
    desk = Desk().armed()
    desk.sensor_talks, desk.gauge.rejected = False, "noise"
    desk.run(0.2)
    assert "went silent (noise)" in desk.messages


def test_a_serious_fault_cuts_a_fade_short():
    desk = Desk().armed()
    desk.guard.trip(Fault.SENSOR_SILENT, "")
    assert desk.tick() > 4
    desk.motor["error"] = 1
    assert_cut(desk, Fault.DRIVER_ERROR)


def test_brief_saturation_is_counted_and_brief_repeats_and_gaps_pass():
    desk = Desk().armed()
    assert desk.guard.saturated_ticks() == {}
    for _ in range(3):
        desk.saturated, desk.reading = True, 1.0
        desk.run(0.08)
        desk.saturated, desk.reading = False, None
        desk.tick()
        desk.sensor_talks = False
        desk.run(0.08)
        desk.sensor_talks = True
    assert (desk.faults, desk.guard.saturated_ticks()) == ([], {"gauge": 48})


def test_a_switch_may_keep_one_value():
    desk = Desk(noisy="false")
    desk.reading = 1.0
    assert desk.armed().run(0.5)[-1] == 5


def test_a_stall_or_a_clock_that_goes_back_cuts_only_under_torque():
    for gap_s in (0.16, -0.001, math.nan):
        desk = Desk().armed()
        desk.tick(gap_s)
        assert (desk.faults[0], desk.guard.sent_nm) == (Fault.LOOP_STALLED, [0])
    desk = Desk()
    for gap_s in (0.005, 5.0, -100.0, 0.005):
        desk.tick(gap_s)
    assert not desk.faults
    assert desk.samples["shaft_winding_c"] == approx(25)
    desk.motor_talks = False
    desk.tick(-100.0)
    desk.run(0.16)
    assert desk.faults == [Fault.MOTOR_SILENT]


def test_a_stall_is_timed_and_two_ticks_at_one_time_are_none():
    desk = Desk().armed()
    desk.tick(0.2)
    assert "did not run for 200 ms" in desk.messages
    desk = Desk(joint=CABLE, guard="fade_s = 0.0625").armed()
    desk.now_s = 0.25  # so that the fade ends exactly on a tick
    desk.tick(0.0)
    desk.guard.stop()
    assert [desk.tick(0.0), desk.tick(0.0625), desk.tick(0.0), desk.faults] == [5, 0, 0, []]


def test_a_loop_that_keeps_missing_deadlines_fades_out():
    desk = Desk().armed()
    desk.run(2, 0.009)
    assert not desk.faults
    desk.run(1.2, 0.02)
    assert (desk.faults, desk.guard.state) == ([Fault.LOOP_OVERLOADED], State.FAULT)


def test_a_hot_winding_is_derated_and_never_trips_at_full_demand():
    desk = Desk(limit_nm=18.0, joint="", guard="winding_derate_c = 40\nwinding_trip_c = 50").armed()
    desk.wanted_nm = [18.0]
    torques_nm = desk.run(8)
    assert max(torques_nm) == 18
    assert 4.5 < torques_nm[-1] < 9
    assert (desk.faults, 40 < desk.samples["shaft_winding_c"] < 50) == ([], True)


def test_derating_is_not_held_back_by_the_slew_limit():
    desk = Desk().armed()
    assert desk.guard._joints[0].limit_nm == 10  # a cold one earns no more
    desk.guard._joints[0].winding.winding_c = 109.9
    assert desk.tick() < 2.7


def test_a_winding_past_its_limit_trips_and_a_warm_motor_starts_warm():
    desk = Desk(guard="winding_derate_c = 40\nwinding_trip_c = 50")
    desk.motor["driver_c"] = 55.0
    assert_cut(desk, Fault.OVERHEATED, "winding")
    desk = Desk().armed()
    desk.motor["driver_c"] = 70.0  # the driver's heat, later on, is not the winding's
    desk.tick()
    assert desk.samples["shaft_winding_c"] < 26


def test_arming_needs_the_standing_pose():
    desk = Desk(zero="standing")
    desk.guard.arm()
    assert_cut(desk, Fault.POSE_UNKNOWN, "none is stored")
    for angle_rad in (0.7, 2.8):  # one and four turns of the rotor
        desk = Desk(**STANDING)
        desk.motor["angle_rad"] = angle_rad
        desk.run(0.1)
        assert not desk.faults
        desk.guard.arm()
        assert_cut(desk, Fault.POSE_UNKNOWN, f"{angle_rad:.2f} rad from it")


def test_the_pose_is_judged_once_every_motor_is_heard_and_not_in_passing():
    desk = Desk(**STANDING)
    desk.motor_talks = False
    desk.guard.arm()
    desk.run(0.1)
    desk.motor_talks = True
    assert desk.run(0.2)[-1] == approx(5)
    desk = Desk(**STANDING)
    for angle_rad in (0.7, 0.0, 0.7):
        desk.motor["angle_rad"] = angle_rad
        desk.tick()
    desk.guard.arm()
    assert_cut(desk, Fault.POSE_UNKNOWN)


def arms_after(*spans, joint=""):
    """Each span is an angle, a speed and how long they last."""
    desk = Desk(**STANDING, joint=joint)
    for desk.motor["angle_rad"], desk.motor["velocity_rad_s"], seconds in spans:
        desk.run(seconds, 0.02)
    desk.guard.arm()
    desk.tick()
    assert desk.faults in ([], [Fault.POSE_UNKNOWN])
    return not desk.faults


def test_the_pose_is_judged_at_arming_unless_the_wearer_has_walked_off_from_it():
    at_pose, away, walking = (0.0, 0.0, 0.3), (0.7, 0.0, 0.3), (0.7, 2.0, 2.1)
    assert not arms_after(at_pose, (0.7, 0.0, 0.02))  # leaning at the start hid a turn of the rotor
    assert not arms_after(at_pose, away, walking)
    assert not arms_after(away, walking)
    assert not arms_after(at_pose, (0.0, 0.0, 2.0), (0.7, 2.0, 1.0))
    assert not arms_after((0.27, 0.0, 0.02))
    assert not arms_after(at_pose, (0.7, 2.0, 0.02), away, walking)
    assert [arms_after(at_pose, (0.7, speed_rad_s, 2.1)) for speed_rad_s in (0.29, 0.31)] == [False, True]
    assert arms_after((0.0, 0.0, 0.02), (0.7, 0.0, 0.1), walking)
    assert arms_after(away, at_pose)
    assert arms_after(at_pose, walking, (0.7, 0.0, 0.2), (0.7, 2.0, 0.02), (0.7, 0.0, 0.2))
    assert arms_after(at_pose, away, joint=CABLE)
    assert not arms_after(away, joint=CABLE)


def test_gearing_does_not_hide_a_turn_of_the_rotor():
    assert not arms_after((math.radians(40) / 4, 0.0, 0.1), joint="gearing = 4.0")
    assert arms_after((0.1, 0.0, 0.1), joint="gearing = 4.0")


def test_a_pose_that_is_known_is_not_asked_for_again():
    desk = Desk(**STANDING).armed()
    desk.motor["angle_rad"] = 0.7
    desk.guard.trip(Fault.BUS_ERROR, "")
    desk.armed()


def test_a_motor_that_was_silent_must_show_the_pose_again():
    for fault, state in (
        (Fault.BUS_ERROR, State.ON),
        (Fault.MOTOR_SILENT, State.FAULT),
        (Fault.ANGLE_JUMP, State.FAULT),
    ):
        desk = Desk(**STANDING, joint=CABLE).armed()
        desk.motor["angle_rad"] = 0.7
        desk.guard.trip(fault, "", disobeys="shaft")
        desk.guard.arm()
        desk.tick()
        assert desk.guard.state is state


def test_a_lost_sensor_is_borne_only_if_the_file_and_the_model_allow():
    desk = Desk(guard="lost_sensor_level = 0.5").armed()
    desk.sensor_talks = False
    assert_faded(desk, Fault.SENSOR_SILENT, 0.11)
    desk = Desk(guard="lost_sensor_level = 0.5", tolerates=lambda lost: len(lost) == 1).armed()
    desk.sensor_talks = False
    desk.run(0.5)
    desk.sensor_talks = True
    desk.run(0.1)
    assert (desk.faults, desk.samples.lost, desk.messages.count("50%")) == ([], [desk.gauge], 1)
    desk.guard.stop()
    desk.run(0.1)
    assert desk.armed().samples.lost == []


def hips(loads=(1.0, 0.0), **device):
    """By default the left leg is in stance, and the right in swing."""
    return Wearer("left_hip", "right_hip", **device).armed(22.0, 22.0, loads=loads)


def ends_s(wearer):
    """How long until each joint has no torque, and then until the motors are released."""
    began_s, ends = wearer.now_s, {}
    while wearer.guard.enabled:
        before_nm = [*wearer.guard.sent_nm]
        wearer.tick()
        for index, torque_nm in enumerate(wearer.guard.sent_nm):
            assert 0 <= torque_nm <= before_nm[index]
            if torque_nm < 1e-9:
                ends.setdefault(index, wearer.now_s - began_s)
    assert not any(wearer.guard.command_nm)
    return approx([*(ends[index] for index in sorted(ends)), wearer.now_s - began_s], abs=0.0051)


def test_a_fault_lets_go_gently_of_a_leg_in_stance_and_at_once_of_one_in_swing():
    wearer = hips()
    wearer.guard.trip(Fault.SOFTWARE_ERROR, "")
    wearer.wanted_nm = [50.0, 50.0]  # the controller has no say any more
    assert (wearer.run(0.11), wearer.guard.sent_nm[1]) == (approx([22 * (1 - tick / 42) for tick in range(1, 23)]), 0)
    assert ends_s(wearer) == [0.1, 0.005, 0.1]
    assert wearer.guard.state is State.FAULT


def test_a_fade_takes_the_time_that_noticing_its_fault_has_left():
    cases = [
        (Fault.OVERHEATED, {}, [0.21, 0.08, 0.21]),
        (Fault.SENSOR_SILENT, {}, [0.11, 0.08, 0.11]),
        (Fault.OPERATOR_LOST, {}, [0.08, 0.08, 0.08]),
        (Fault.MOTOR_SILENT, {}, [0.06, 0.005, 0.06]),
        (Fault.WRONG_MASS, {"feet": ("", "")}, [0.21, 0.21, 0.21]),  # either leg may be in stance
        (Fault.WRONG_MASS, {"pulls": "positive"}, [0.17, 0.005, 0.21]),  # a drum is braked last
        (Fault.WRONG_MASS, {"pulls": "positive", "loads": (0.0, 1.0)}, [0.005, 0.21, 0.21]),
        (Fault.OPERATOR_LOST, {"pulls": "positive"}, [0.08, 0.08, 0.08]),
    ]
    for fault, device, expected_s in cases:
        wearer = hips(**device)
        wearer.guard.trip(fault, "")
        assert ends_s(wearer) == expected_s
    wearer = Wearer("left_hip", pulls="positive").armed(22.0)
    wearer.guard.trip(Fault.LOOP_OVERLOADED, "")  # it leaves no time, but a minor fault is never a cut
    assert ends_s(wearer) == [0.08, 0.08]


def test_a_stop_is_as_quick_in_stance_as_in_swing():
    for pulls, release_s in (("", 0.08), ("positive", 0.2)):
        wearer = hips(pulls=pulls)
        wearer.guard.stop()
        assert ends_s(wearer) == [0.08, 0.08, release_s]


def test_nothing_fades_if_the_commands_may_not_arrive():
    for fault in (Fault.BUS_ERROR, Fault.LOOP_STALLED):
        wearer = hips(pulls="positive")
        wearer.guard.trip(fault, "")
        assert (wearer.guard.state, wearer.guard.command_nm) == (State.FAULT, [0, 0])


def test_a_motor_that_disobeys_is_cut_while_the_other_fades():
    wearer = hips((0.5, 0.5), pulls="positive")
    wearer.errors, wearer.added_nm = {"left_hip": 2}, [-9.0, 0.0]
    assert (wearer.tick(), wearer.total_nm, wearer.guard.sent_nm[1] > 21) == (0, 0, True)
    wearer.errors = {}
    assert (wearer.tick(), wearer.total_nm) == (0, 0)
    assert ends_s(wearer) == [0.005, 0.2, 0.2]
    wearer.armed(22.0, 22.0).guard.stop()
    assert wearer.tick() > 20  # after arming, it is relied on again
    wearer = hips()
    wearer.errors = {"left_hip": 2}
    assert (wearer.tick(), wearer.guard.state) == (0, State.FAULT)  # nothing is left to fade


def test_a_second_fault_can_only_shorten_a_fade():
    cases = [
        (Fault.OVERHEATED, Fault.WRONG_MASS, "", [0.16, 0.005, 0.16]),
        (Fault.WRONG_MASS, Fault.MOTOR_SILENT, "", [0.06, 0.005, 0.06]),
        (Fault.SENSOR_SILENT, Fault.OVERHEATED, "", [0.06, 0.03, 0.06]),
        (Fault.SENSOR_SILENT, Fault.OVERHEATED, "positive", [0.03, 0.03, 0.06]),
    ]
    for first, second, pulls, expected_s in cases:
        wearer = hips(pulls=pulls)
        wearer.guard.trip(first, "")
        wearer.run(0.05)
        wearer.guard.trip(second, "")
        assert ends_s(wearer) == expected_s
        assert [event.get("state") for event in wearer.guard.events].count("fading") == 1


def test_a_fault_does_not_prolong_a_stop_and_a_stop_does_not_hide_a_fault():
    wearer = hips()
    wearer.guard.stop()
    wearer.run(0.04)
    wearer.guard.trip(Fault.OVERHEATED, "")
    wearer.guard.stop()
    assert (ends_s(wearer), wearer.guard.state) == ([0.04, 0.04, 0.04], State.FAULT)


def test_the_first_serious_fault_is_the_one_that_is_kept():
    wearer = hips()
    for fault in (Fault.OVERHEATED, Fault.LOG_LOST, Fault.WRONG_MASS, Fault.NO_ESTIMATE, Fault.SOFTWARE_ERROR):
        wearer.guard.trip(fault, "")
    assert (wearer.faults, wearer.guard.fault) == ([Fault.OVERHEATED, Fault.WRONG_MASS], Fault.WRONG_MASS)
    wearer = hips()
    wearer.guard.trip(Fault.OVERHEATED, "")
    wearer.run(0.25)
    wearer.guard.events.clear()
    wearer.guard.trip(Fault.WRONG_MASS, "")  # once the motors are off, nothing more is a fault
    assert wearer.guard.events == []


def test_a_slow_loop_releases_early_rather_than_late():
    for gap_s, enabled in ((0.045, True), (0.055, False)):
        wearer = hips()
        wearer.guard.stop()
        wearer.tick(gap_s)
        assert wearer.guard.enabled is enabled
    wearer = hips(fade_s=1 / 64)
    wearer.tick(0.125 - wearer.now_s)  # so that the fade ends exactly on a tick
    wearer.guard.stop()
    assert (wearer.tick(1 / 64), wearer.guard.state) == (0, State.OFF)


def test_a_fading_pull_still_ends_at_toe_off():
    wearer = Wearer("left_ankle").armed(-50.0, loads=(1.0, 0.0))
    wearer.guard.trip(Fault.WRONG_MASS, "")
    assert wearer.tick() < -48
    wearer.loads = 0.0, 1.0
    assert wearer.tick() == -3
    wearer.loads = 1.0, 0.0
    assert min(wearer.run(0.1)) > -3


def totals_nm(wearer, ticks):
    return [(wearer.tick(), wearer.total_nm)[1] for _ in range(ticks)]


def test_what_moves_a_drum_is_ramped_and_limited_with_the_pull():
    for (pulls, sign), way in itertools.product(PULLS, (1, -1)):
        wearer = Wearer("shaft", pulls=pulls)
        wearer.wanted_nm, wearer.added_nm = [10.0 * sign], [99.0 * way]
        wearer.guard.arm()
        assert totals_nm(wearer, 15) == approx([0, 0, 0, *(way * min(5 * tick, 50) for tick in range(1, 13))])
        wearer.added_nm = [4.0 * way]
        assert (wearer.tick(), wearer.total_nm) == approx((10 * sign, 10 * sign + 4 * way))
    wearer = Wearer("left_hip")
    wearer.added_nm = [9.0]
    assert wearer.armed(1.0).total_nm == approx(1)  # it has no drum


def test_what_moves_a_drum_keeps_to_the_slew_limit_and_starts_from_zero_at_each_arming():
    for pulls, sign in PULLS:
        wearer = Wearer("left_hip", pulls=pulls, slew_nm_s=200.0).armed(0.0)
        wearer.added_nm = [20.0 * sign]
        assert totals_nm(wearer, 3) == approx([sign, 2 * sign, 3 * sign])
        wearer.added_nm = [-20.0 * sign]
        assert totals_nm(wearer, 2) == approx([2 * sign, sign])
        wearer.guard.stop()
        assert totals_nm(wearer, 1) == approx([0])
        assert (wearer.tick(0.05), wearer.total_nm) == approx((0, -4 * sign))  # a late tick earns no bigger step
        wearer.guard.trip(Fault.BUS_ERROR, "")
        wearer.guard.arm()
        assert totals_nm(wearer, 4) == approx([0, 0, 0, -sign])


def test_a_low_slew_limit_does_not_keep_a_cable_pulling_through_a_fade():
    for pulls, sign in PULLS:
        for end, seconds in ((Guard.stop, 0.085), (lambda guard: guard.trip(Fault.WRONG_MASS, ""), 0.005)):
            wearer = Wearer("left_hip", pulls=pulls, slew_nm_s=100.0).armed(20.0 * sign, loads=(0.0, 1.0))
            wearer.run(0.15)
            end(wearer.guard)
            assert (wearer.run(seconds)[-1], wearer.total_nm) == (0, 0)


def test_a_drums_torque_that_is_no_number_never_reaches_the_motor():
    for value in (math.nan, math.inf):
        wearer = hips(pulls="positive")
        wearer.added_nm = [value, 0.0]
        assert totals_nm(wearer, 2) == approx([22, 22])
        wearer.added_nm = [1.0, 0.0]
        assert totals_nm(wearer, 1) == approx([23])


def swinging_cable(drum_rad_s):
    wearer = Wearer("left_ankle", pulls="negative")
    wearer.added_nm, wearer.drum_rad_s = [-99.0], drum_rad_s
    return wearer.armed(-99.0, loads=(0.0, 1.0))


def test_in_swing_a_drum_may_only_reel_in_slack_or_brake_once_it_has_outrun_its_joint():
    assert [swinging_cable(rad_s).total_nm for rad_s in (-9.0, 0.0, 4.4, 6.5)] == approx([-8, -8, -8, -15])
    for pulls, sign in PULLS:
        wearer = Wearer("left_hip", pulls=pulls)
        wearer.added_nm = [99.0 * sign]
        assert wearer.armed(99.0 * sign, loads=(0.0, 0.0)).total_nm == approx(5 * sign)


def cut_cable(pull_nm, drum_rad_s=0.0, added_nm=0.0):
    """The commands after a foot has left the ground under this pull."""
    wearer = Wearer("left_ankle", pulls="negative").armed(-pull_nm, loads=(1.0, 0.0))
    wearer.run(0.05)
    wearer.loads, wearer.drum_rad_s, wearer.added_nm = (0.0, 1.0), drum_rad_s, [added_nm]
    return totals_nm(wearer, 12)


def test_a_cable_that_is_cut_under_tension_is_driven_out_briefly():
    totals = cut_cable(50.0)
    assert (totals[:6], 5 < totals[7] < 12, totals[-2:]) == (approx([20] * 6), True, approx([-3] * 2))
    assert [cut_cable(pull_nm)[0] for pull_nm in (6.0, 8.0)] == approx([-3, 4], abs=0.3)
    assert [cut_cable(pull_nm, added_nm=-9.0)[0] for pull_nm in (4.9, 5.3)] == approx([-8, -6.8], abs=0.15)
    assert [cut_cable(50.0, rad_s)[0] for rad_s in (2.9, 3.1)] == approx([20, -3])
