"""RobStride, CyberGear, Damiao and ODrive: their bytes against others' code, and their set-up on a virtual clock."""

import csv
import importlib.util
import math
import re
import runpy
import struct
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import can
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from exo_rig.virtual import MotorTraits
from exo_rig.virtual.drives import virtual_drive
from exo_rig.virtual.motor import VirtualMotor
from exo_runtime.contracts.settings import SettingError
from exo_runtime.device.bus_load import check_buses
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.motors.makes import PROTOCOLS, damiao, odrive, robstride
from exo_runtime.motors.settings import Motor
from exo_runtime.safety.guard import Guard, State

MODELS = {"robstride": "RS02", "cybergear": "CyberGear", "damiao": "DM4310", "odrive": "S1", "mit_v3": "AK80-9 V3"}
NEW = ["robstride", "cybergear", "damiao", "odrive"]
ENDPOINTS = "timeout_endpoints = [300, 301]"
WITH_TIMEOUT = [("robstride", ""), ("damiao", ""), ("odrive", ENDPOINTS)]


def spring_text(protocol, model=None, more=""):
    text = preset_text("spring").replace('"mit"', f'"{protocol}"\n{more}')
    return text.replace('"AK80-9"', f'"{model or MODELS.get(protocol, "AK80-9")}"')


def protocol(name, model=None, motor_id=1, limit_nm=1000.0, **keys):
    motor = Motor(model=model or MODELS[name], protocol=name, id=motor_id, **keys)
    return motor.make(motor, limit_nm)


class Wire:
    """The guard and a virtual drive, joined by frames. 2 Nm are wanted."""

    def __init__(self, name, more="", model=None, **traits):
        self.hardware = Hardware(parse_device(spring_text(name, model, more), name))
        self.guard = Guard(self.hardware, replace(self.hardware.device.guard, ramp_s=0.05))
        (self.actuator,) = self.hardware.actuators
        self.motor = VirtualMotor(MotorTraits(gain=1, **traits), 0.0)
        self.power_up()
        self.now_s, self.sent, self.peak_nm = 0.0, [], 0.0

    def power_up(self):
        self.drive = virtual_drive(self.actuator.joint.motor, self.motor)

    def run(self, seconds):
        for _ in range(round(seconds / 0.005)):
            self.guard.step([2.0], self.now_s)
            self.sent.append(self.actuator.frame(self.guard.enabled, self.guard.command_nm[0]))
            answers = self.drive.hear(self.sent[-1], self.now_s) + self.drive.broadcast(self.now_s)
            self.now_s += 0.005
            self.motor.advance(self.now_s, free=False)
            self.peak_nm = max(self.peak_nm, abs(self.motor.produced_nm))
            self.hardware.wiring.deliver("main", answers, self.now_s)
        return self.motor.produced_nm

    def arm(self, seconds=0.6):
        self.guard.arm()
        return self.run(seconds)

    @property
    def said(self):
        return " ".join(event.get("message", "") for event in self.guard.events)


def test_every_published_frame_that_we_send_or_read(real_data):
    lines = (real_data / "formats" / "more_frames.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if re.match("RobStride|Xiaomi|Damiao|ODrive", row["device"])]
    frames = [(int(row["can_id_or_blank"], 16), row["extended"] == "true", bytes.fromhex(row["hex"])) for row in rows]
    rs03, rs02, dm = protocol("robstride", "RS03", 10), protocol("robstride", motor_id=127), protocol("damiao")
    ours = [
        rs03.release[0],
        robstride.read_parameter(127, 0x701E),
        robstride.write_parameter(1, robstride.RUN_MODE, 1),
        *robstride.RobStrideProbe().find(127),
        dm.enable[1],
        dm.release[1],
        damiao.request(1, damiao.READ, 7),
        protocol("odrive").torque(1.5),
    ]
    sent = [frame for frame, row in zip(frames, rows, strict=True) if row["direction"] == "to_device"]
    assert set(ours) <= set(sent)
    assert len(sent) - len(ours) == 4  # three jogs and a velocity command, which are never sent
    received = [frame for frame in frames if frame not in sent]
    state, parameter, identity, version, dm_on, dm_off, dm_register, dm_saved, node_0, node_1 = received
    assert rs03.read(*state[::2]) == approx((3.812, 0.086, -0.001, 32.0, 0, False, True), abs=6e-4)
    assert robstride.decode_parameter(*parameter[::2]) == (0x701E, 30.0)
    assert (probe := robstride.RobStrideProbe()).hear(identity) and list(probe.found) == [127]  # noqa: PT018
    assert rs02.read(*version[::2]) is None
    assert dm.read(*dm_on[::2]) == approx((0.308, -0.007, -0.002, 0, 0, True, False), abs=6e-4)
    assert dm.read(*dm_off[::2]) == approx((0.308, -0.022, -0.002, 26, 0, False, True), abs=6e-4)
    assert (damiao.register_value(dm_register[2]), dm.read(*dm_saved[::2])) == (0x11, None)
    assert [odrive.decode_heartbeat(frame[2]) for frame in (node_0, node_1)] == [(0, 1), (0, 8)]


class Tap:
    """Stands where a package expects python-can."""

    def __init__(self):
        self.frames, self.answer = [], None

    def send(self, message, timeout=None):
        self.frames.append((message.arbitration_id, message.is_extended_id, bytes(message.data)))

    def recv(self, timeout=None):
        return self.answer


def feedback(payload):
    return can.Message(arbitration_id=0x028001FD, is_extended_id=True, data=payload)


@given(st.sampled_from(["RS01", "RS02", "RS04"]), st.floats(-1, 1), st.binary(min_size=6, max_size=6))
def test_robstride_agrees_with_the_vendors_package_where_its_ranges_are_the_manuals(model, share, state):
    vendor = pytest.importorskip("robstride_dynamics")
    ours, bus = protocol("robstride", model), vendor.RobstrideBus("none", {"m": vendor.Motor(1, f"rs-{model[2:]}")})
    bus.channel_handler, bus.host_id = (tap := Tap()), robstride.HOST
    torque_nm, tap.answer = share * ours.motor.torque_range_nm, feedback(state + b"\x01\x40")
    try:
        bus.write_operation_frame("m", 0, 0, 0, 0, torque_nm)
        bus.enable("m")
        bus.disable("m")
        bus.write("m", vendor.ParameterType.CAN_TIMEOUT, 2000)
        theirs = bus.read_operation_frame("m")
    finally:
        bus.channel_handler = None
    (can_id, _, payload), *others = tap.frames
    assert (ours.torque(torque_nm)[0] - can_id, ours.torque(torque_nm)[2]) in [(0, payload), (0x100, payload)]
    assert others == [ours.enable[1], ours.release[0], ours.setup.registers["timeout_s"].write]
    if reading := ours.read(0x028001FD, bytes(tap.answer.data)):
        assert reading[:4] == approx(theirs, abs=0.004)


@given(st.floats(-12, 12), st.binary(min_size=6, max_size=6))
def test_cybergear_agrees_with_an_independent_package(torque_nm, state):
    package = pytest.importorskip("cybergear")
    ours, theirs = protocol("cybergear", position_range_rad=12.5), object.__new__(package.CyberGearMotor)
    vars(theirs).update(_bus=(tap := Tap()), can_id=1, host_can_id=0xFD, _send_timeout=0, _fault_listeners=[])
    vars(theirs).update(_feedback=package.MotorFeedback(), _feedback_listeners=[])
    theirs.motor_control(torque_nm, 0, 0, 0, 0)
    theirs.enable()
    (can_id, _, payload), *others = tap.frames
    assert (abs(ours.torque(torque_nm)[0] - can_id), ours.torque(torque_nm)[2]) in [(0, payload), (0x100, payload)]
    assert others == [ours.release[0], ours.enable[1]]
    theirs._on_message_received(message := feedback(state + b"\x01\x40"))
    if reading := ours.read(message.arbitration_id, bytes(message.data)):
        found = theirs.feedback
        assert reading[:4] == approx([found.position, found.velocity, found.torque, found.temperature], abs=0.002)


@given(st.sampled_from(sorted(damiao.Damiao.MODELS)), st.floats(-1, 1), st.binary(min_size=7, max_size=7))
def test_damiao_agrees_with_an_independent_package(model, share, state):
    package = pytest.importorskip("damiao_motor")
    ours, theirs = protocol("damiao", model), package.DaMiaoMotor(1, 0x11, tap := Tap(), motor_type=model[2:])
    torque_nm = share * ours.motor.torque_range_nm
    difference = int.from_bytes(ours.torque(torque_nm)[2]) - int.from_bytes(
        theirs.encode_cmd_msg(0, 0, torque_nm, 0, 0)
    )
    assert abs(difference) <= 1
    for act in (theirs.enable, theirs.disable, theirs.clear_error, theirs.request_motor_feedback):
        act()
    theirs.set_can_timeout(100)
    theirs.write_register(10, 1)
    theirs.request_register_reading(23)
    timeout, mode, torque_range = (ours.setup.registers[key] for key in ("timeout_s", "mode", "torque_range_nm"))
    special = [ours.enable[1], ours.release[1], ours.clear_timeout, ours.poll(1)]
    assert tap.frames == [*special, timeout.write, mode.write, torque_range.read]
    found = theirs.decode_sensor_feedback(b"\x11" + state)
    assert ours.read(0x11, b"\x11" + state)[:4] == approx([found[key] for key in ("pos", "vel", "torq", "t_mos")])


def test_odrive_codes_are_the_vendors():
    if not (package := importlib.util.find_spec("odrive")):
        pytest.skip("the odrive package is not installed")
    # Importing the package itself would load its USB library.
    codes = SimpleNamespace(**runpy.run_path(Path(package.origin).with_name("enums.py")))
    assert (odrive.IDLE, odrive.CLOSED_LOOP) == (codes.AxisState.IDLE, codes.AxisState.CLOSED_LOOP_CONTROL)
    assert (odrive.TORQUE_CONTROL, odrive.PASS_THROUGH) == (
        codes.ControlMode.TORQUE_CONTROL,
        codes.InputMode.PASSTHROUGH,
    )
    watchdogs = {codes.AxisError.WATCHDOG_TIMER_EXPIRED, codes.ODriveError.WATCHDOG_TIMER_EXPIRED}
    assert watchdogs == odrive.ODrive.TIMEOUT_ERRORS
    assert "spin-out" in odrive.ODrive.describe_error(codes.ODriveError.SPINOUT_DETECTED.value)


@pytest.mark.parametrize(
    ("name", "model"),
    [*((name, model) for name in NEW[:3] for model in protocol(name).MODELS), ("odrive", "D6374")],
)
def test_the_spring_preset_needs_only_protocol_and_model(name, model):
    wire = Wire(name, model=model, stale_command_nm=5)
    check_buses(wire.hardware.device)
    assert wire.run(0.3) == approx(0, abs=0.02)
    assert not wire.drive.enabled
    assert (wire.arm(), wire.peak_nm) == approx((2, 2), abs=0.04)
    wire.guard.stop()
    assert (wire.run(0.3), wire.drive.enabled, wire.guard.state) == (approx(0, abs=1e-3), False, State.OFF)
    assert wire.actuator.released_s > wire.now_s - 0.02


@pytest.mark.parametrize("name", NEW)
@settings(max_examples=40)
@given(torque_nm=st.floats() | st.floats(-20, 20), limit_nm=st.floats(0.05, 9))
def test_no_torque_however_wrong_gives_a_frame_beyond_the_limit(name, torque_nm, limit_nm):
    ours = protocol(name, limit_nm=limit_nm, gear_ratio=6.0)
    drive = virtual_drive(ours.motor, VirtualMotor(MotorTraits(range_scale=1), 0.0))
    for frame in (*ours.enable, ours.torque(torque_nm)):
        drive.hear(frame, 0.0)
    assert abs(drive.motor.commanded_nm) <= limit_nm + 1e-6
    expected_nm = max(-limit_nm, min(limit_nm, torque_nm)) if math.isfinite(torque_nm) else 0
    assert drive.motor.commanded_nm == approx(expected_nm, abs=0.005)


@pytest.mark.parametrize(("name", "more"), WITH_TIMEOUT)
def test_a_pulled_cable_ends_the_torque_and_only_arming_brings_it_back(name, more):
    wire = Wire(name, more)
    assert wire.arm() == approx(2, abs=0.02)
    wire.drive.fault = "unplugged"
    assert wire.run(0.09) > 1.9
    assert abs(wire.run(0.04)) < 0.05
    wire.run(0.2)
    wire.drive.fault = ""
    assert (wire.run(0.5), wire.guard.state) == (approx(0, abs=1e-3), State.FAULT)
    assert wire.arm() == approx(2, abs=0.02)


@pytest.mark.parametrize(("name", "more"), WITH_TIMEOUT)
def test_a_drive_that_will_not_take_the_timeout_is_never_enabled(name, more):
    wire = Wire(name, more, fixed_timeout=True)
    wire.arm(1.5)
    assert (wire.guard.state, wire.peak_nm) == (State.FAULT, 0)
    assert "will not arm: shaft's command time-out in seconds stays at 0" in wire.said
    assert wire.actuator.protocol.enable[1 + (name == "odrive")] not in wire.sent
    assert wire.actuator.frame(True, 2.0) != wire.actuator.protocol.torque(2.0)


def test_the_zero_of_a_failed_read_is_not_believed():
    wire = Wire("robstride")
    wire.drive._whole.pop(robstride.TIMEOUT)
    wire.arm(1.5)
    assert "time-out in seconds cannot be read" in wire.said
    assert math.isnan(robstride.decode_parameter(0x110101FD, bytes.fromhex("0570000000000000")).value)


@pytest.mark.parametrize(("name", "more"), WITH_TIMEOUT)
def test_a_timeout_that_was_lost_with_the_power_is_set_again(name, more):
    wire = Wire(name, more)
    wire.run(0.5)
    wire.power_up()
    wire.run(0.3)
    assert (wire.arm(), wire.drive.timeout_s) == approx((2, 0.1), abs=0.01)


@pytest.mark.parametrize("name", NEW)
def test_a_drive_that_switches_itself_off_or_reports_an_error_is_a_fault(name):
    for cause, words in (("restart", "driver is off"), ("driver_error", "current")):
        wire = Wire(name)
        wire.arm()
        wire.power_up() if cause == "restart" else setattr(wire.drive, "fault", cause)
        wire.run(0.12)
        assert (wire.guard.state, words in wire.said) == (State.FAULT, True)


def test_a_mode_left_by_another_program_is_put_right():
    for name, register, mode in (("robstride", robstride.RUN_MODE, 3), ("damiao", damiao.MODE, 2)):
        wire = Wire(name)
        wire.drive._whole[register] = mode
        assert wire.arm() == approx(2, abs=0.02)


@pytest.mark.parametrize("scale", [0.4, 2.8])
def test_a_damiao_is_scaled_by_its_own_ranges_which_are_logged(scale):
    wire = Wire("damiao", range_scale=scale)
    wire.drive._master_id = 0x2A5
    wire.motor.position_rad, wire.motor.velocity_rad_s = 1.5, -3.0
    samples, angles = wire.hardware.samples, set()
    for _ in range(40):
        wire.run(0.005)
        angles.add(f"{samples['shaft_angle_rad']:.2f}")
    assert angles == {"nan", "1.50"}
    assert (wire.arm(), samples["shaft_velocity_rad_s"]) == approx((2, -3), abs=0.03)
    assert samples["shaft_drive_torque_range_nm"] == approx(10 * scale)
    assert [note["drive"]["velocity_range_rad_s"] for note in wire.hardware.wiring.notes] == approx([30 * scale])


def test_a_damiao_whose_range_is_under_the_limit_is_refused():
    wire = Wire("damiao", range_scale=0.2)
    wire.arm(1.5)
    assert (wire.peak_nm, "torque range (TMAX) is 2; the joint's limit needs 3 Nm" in wire.said) == (0, True)


def test_a_position_that_holds_a_register_operation_is_still_a_position():
    assert protocol("damiao").read(0, bytes.fromhex("0180337ff7ff1a19")).position_rad == approx(0.02, abs=1e-3)


def test_a_speed_that_the_drive_cannot_report_is_overspeed_under_any_limit():
    wire = Wire("robstride", model="RS04")
    wire.arm()
    wire.motor.velocity_rad_s = 18.0
    wire.run(0.02)
    assert "the highest speed that its motor can report, 15 rad/s" in wire.said


@pytest.mark.parametrize("can_id", [0x150001FD, 0x1500FD01])
def test_a_fault_report_counts_whichever_way_round_it_is_addressed(can_id):
    wire = Wire("robstride")
    wire.arm()
    wire.hardware.wiring.deliver("main", [(can_id, True, struct.pack("<II", 0, 1))], wire.now_s)
    assert wire.run(0.02) > 1.9  # a warning alone
    wire.hardware.wiring.deliver("main", [(can_id, True, struct.pack("<II", 1 << 14, 0))], wire.now_s)
    wire.run(0.02)
    assert "(stall)" in wire.said


IDS = st.sampled_from([0, 1, 0x11, 0x21, 0x25, 0x29, 0x35, 0x3C, 0x2901, 0x028001FD, 0x110001FD, 0x150001FD, 0x1FE])
HEADS = st.sampled_from([b"", b"\x01\x00\x33\x15", b"\x01\x00\x33\x17", b"\x19\x70\0\0", b"\0\x2c\x01\0", b"\x11"])
FLOATS = st.floats(width=32).map(lambda value: struct.pack("<f", value))
PAYLOADS = st.binary(max_size=8) | st.tuples(HEADS | FLOATS, FLOATS, FLOATS).map(lambda parts: b"".join(parts)[:8])


@pytest.mark.parametrize("name", PROTOCOLS)
@settings(max_examples=25)
@given(frames=st.lists(st.tuples(IDS | st.integers(0, 2**29 - 1), PAYLOADS), max_size=12), armed=st.booleans())
def test_no_received_bytes_crash_the_loop_or_the_probe(name, frames, armed):
    wire = Wire(name, ENDPOINTS * (name == "odrive"))
    probe = wire.actuator.protocol.PROBE()
    probe.find(1)
    wire.arm(0.15 * armed)
    for can_id, payload in frames:
        frame = (can_id, can_id > 0x7FF or can_id == 0x1FE, payload)
        wire.run(0.005)
        wire.hardware.wiring.deliver("main", [frame], wire.now_s)
        assert isinstance(probe.overhear(frame) or probe.hear(frame), bool)
    wire.run(0.01)
    assert abs(wire.guard.sent_nm[0]) <= 3


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (("odrive", 0), ("mit", 2), "obey the other motor"),
        (("odrive", 9), ("damiao", 2), "obey the other motor"),
        (("damiao", 1), ("damiao", 17), "digit"),
    ],
)
def test_motors_that_would_mistake_each_other_cannot_share_a_bus(first, second, words):
    device = parse_device(preset_text("spring"), "spring")
    motors = [Motor(model=MODELS.get(name, "AK80-9"), protocol=name, id=number) for name, number in (first, second)]
    joints = {name: replace(device.joints["shaft"], motor=motor) for name, motor in zip("ab", motors, strict=True)}
    with pytest.raises(SettingError, match=words):
        check_buses(replace(device, joints=joints))


@pytest.mark.parametrize(
    ("name", "model", "words"),
    [("robstrid", "RS02", "'robstride'"), ("robstride", "rs02", "'RS02'"), ("json:JSONDecoder", "x", "MotorProtocol")],
)
def test_a_wrong_name_is_refused_with_the_nearest(name, model, words):
    with pytest.raises(InputError, match=f"line .*{words}"):
        parse_device(spring_text(name, model), "device")
