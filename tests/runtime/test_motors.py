import csv
import json
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_runtime.hardware.hardware import Hardware
from exo_runtime.motors import mit
from exo_runtime.motors.makes import PROTOCOLS, ak, protocol_named
from exo_runtime.motors.settings import Motor
from tests.runtime.desk import MOTORS, Desk, desk_device

AK80_9 = mit.Ranges(12.5, 50, 18)
WIDTHS = {"mit": (16, 12, 12, 12, 12), "mit_v3": (12, 12, 16, 12, 12)}


def codes(payload, protocol):
    bits, found = f"{int.from_bytes(payload):064b}", []
    for width in WIDTHS[protocol]:
        found.append(int(bits[:width], 2))
        bits = bits[width:]
    return found


def wire_torque_nm(frame, protocol):
    """What a drive would make of a frame, which must ask for torque alone."""
    if protocol == "servo":
        return struct.unpack(">i", frame[2])[0] / 1000 * 0.855
    *others, torque = codes(frame[2], protocol)
    assert sorted(others) == [0, 0, 0x7FF, 0x7FFF]
    return torque * 36 / 4095 - 18


def reply(motor_id=1, position_rad=0.0, velocity_rad_s=0.0, temperature=65, error=0):
    position = round((position_rad + 12.5) % 25 / 25 * 65535)
    velocity = round((velocity_rad_s + 50) / 100 * 4095)
    return bytes([motor_id, *(position << 24 | velocity << 12 | 0x871).to_bytes(5), temperature, error])


def test_every_published_frame_that_we_send_or_read(real_data):
    checked = 0
    for row in csv.DictReader((real_data / "formats" / "ak_frames.csv").read_text().splitlines()):
        values, data, kind = json.loads(row["values"]), bytes.fromhex(row["data_hex"]), row["protocol"]
        ranges = mit.Ranges(*(float(row[key] or 0) for key in ("p_max", "v_max", "t_max")))
        if kind == "mit" and "special" in values:
            assert data == {"enter": mit.ENTER, "exit": mit.EXIT, "zero": mit.SET_ZERO}[values["special"]]
        elif kind in WIDTHS:
            state = {"position_rad": values["p_rad"], "velocity_rad_s": values["v_rad_s"]}
            ours = mit.encode(ranges, values["t_nm"], **state, kp=values["kp"], kd=values["kd"], v3=kind == "mit_v3")
            assert codes(ours, kind) == approx(codes(data, kind), abs=int(row["tolerance_lsb"])), row
        elif kind == "mit_reply":
            read = mit.decode(ranges, data)
            assert read[:4] == approx([values[key] for key in ("motor_id", "p_rad", "v_rad_s", "t_nm")], abs=1e-6)
            assert read[4:] == approx([values.get("temp_raw", math.nan), values.get("error", 0)], nan_ok=True)
        elif kind == "servo_status":
            assert ak.decode_status(data) == approx(list(values.values()), abs=1e-6)
        elif kind == "servo_boot":
            assert ak.decode_status(data) is None
        elif "current_a" in values:
            assert servo_payload(values["current_a"]) == data
        else:
            continue  # servo modes that we never command
        checked += 1
    assert checked == 49


def servo_payload(current_a):
    motor = Motor(model="AK80-9", protocol="servo", id=1, nm_per_a=1.0)
    return ak.Servo(motor, 60.0).torque(current_a)[2]


def test_the_manuals_bytes():
    assert mit.encode(AK80_9).hex(" ") == "7f ff 7f f0 00 00 07 ff"
    assert mit.encode(AK80_9, v3=True).hex(" ") == "00 00 00 7f ff 7f f7 ff"
    assert mit.encode(AK80_9, 18).hex(" ") == "7f ff 7f f0 00 00 0f ff"  # the vendor's sample wraps this to -18
    assert servo_payload(-4).hex(" ") == "ff ff f0 60"


@given(*[st.floats(allow_nan=False, allow_infinity=False)] * 5)
def test_no_command_is_a_special_frame_or_wraps(torque_nm, position_rad, velocity_rad_s, kp, kd):
    payload = mit.encode(AK80_9, torque_nm, position_rad=position_rad, velocity_rad_s=velocity_rad_s, kp=kp, kd=kd)
    assert payload not in (mit.ENTER, mit.EXIT, mit.SET_ZERO)
    assert codes(payload, "mit")[4] * 36 / 4095 - 18 == approx(max(-18, min(18, torque_nm)), abs=0.04)


def test_the_top_of_every_field_is_not_taken_for_enter():
    for code in (0xFFC, 0xFFD, 0xFFE):
        payload = mit.encode(AK80_9, (code + 0.5) * 36 / 4095 - 18, position_rad=13, velocity_rad_s=51, kp=500, kd=5)
        assert payload[-1] == 0xFB


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_what_is_not_a_number_is_never_sent(value):
    with pytest.raises(ValueError, match="cannot be sent"):
        mit.encode(AK80_9, value)
    assert servo_payload(value) == bytes(4)


@pytest.mark.parametrize("protocol", MOTORS)
@given(torque_nm=st.floats() | st.floats(-20, 20), limit_nm=st.floats(0.05, 18))
def test_no_torque_however_wrong_gives_a_frame_beyond_the_limit(protocol, torque_nm, limit_nm):
    motor = Motor(model="AK80-9 V3" if protocol == "mit_v3" else "AK80-9", protocol=protocol, id=1)
    frame = motor.make(motor, limit_nm).torque(torque_nm)
    assert frame[:2] == {"mit": (1, False), "mit_v3": (0x801, True), "servo": (0x101, True)}[protocol]
    assert abs(wire_torque_nm(frame, protocol)) <= limit_nm + 1e-9
    expected_nm = max(-limit_nm, min(limit_nm, torque_nm)) if math.isfinite(torque_nm) else 0
    assert wire_torque_nm(frame, protocol) == approx(expected_nm, abs=0.009)


@given(st.lists(st.tuples(st.floats() | st.floats(-30, 30), st.floats(0, 0.03) | st.floats()), max_size=30))
def test_nothing_given_to_the_guard_gives_a_frame_beyond_the_limit(steps):
    desk = Desk().armed()
    (actuator,) = desk.hardware.actuators
    for wanted_nm, gap_s in steps:
        desk.wanted_nm = [wanted_nm]
        assert abs(desk.tick(gap_s)) <= 10
        assert abs(wire_torque_nm(actuator.protocol.torque(desk.guard.command_nm[0]), "mit")) <= 10


def test_enter_has_neutral_on_both_sides_and_exit_has_it_before():
    (actuator,) = Hardware(desk_device()).actuators
    neutral = mit.encode(AK80_9)
    on = [actuator.frame(True, 1.0)[2] for _ in range(4)]
    assert on == [neutral, mit.ENTER, neutral, mit.encode(AK80_9, 1.0)]
    assert [actuator.frame(False, 1.0)[2] for _ in range(4)] == [neutral, mit.EXIT] * 2


@pytest.mark.parametrize("protocol", ["mit_v3", "servo"])
def test_a_motor_with_no_switch_gets_zero_torque_and_never_a_special_frame(protocol):
    (actuator,) = Hardware(desk_device(motor=MOTORS[protocol])).actuators
    frames = [actuator.frame(enabled, 2.0) for enabled in (True, True, False, False)]
    assert [wire_torque_nm(frame, protocol) for frame in frames] == approx([2, 2, 0, 0], abs=0.009)


@pytest.mark.parametrize("can_id", [0, 1, 0x10])
@pytest.mark.parametrize(("length", "driver_c"), [(6, math.nan), (7, math.nan), (8, 25)])
def test_every_reply_variant_is_routed_by_its_first_byte(can_id, length, driver_c):
    hardware = Hardware(desk_device(motor=MOTORS["mit"] + ", reply_id = 16"))
    frames = [(can_id, False, reply(motor_id, angle_rad)[:length]) for motor_id, angle_rad in ((1, 0.5), (2, -0.9))]
    assert math.isnan(hardware.samples["shaft_angle_rad"])  # no data is never zero
    hardware.wiring.deliver("main", [*frames, (can_id, True, reply(1, 3.0))], 1.0)
    assert hardware.samples["shaft_angle_rad"] == approx(0.5, abs=1e-3)
    assert hardware.samples["shaft_driver_c"] == approx(driver_c, nan_ok=True)


def test_the_temperature_offset_is_a_setting_and_the_raw_byte_is_told():
    hardware = Hardware(desk_device(motor=MOTORS["mit"] + ", temperature_offset_c = 0"))
    hardware.wiring.deliver("main", [(1, False, reply(temperature=65))], 1.0)
    assert "65 °C (raw byte 65" in hardware.actuators[0].describe_temperature(hardware.samples["shaft_driver_c"])


def test_a_status_frame_has_no_offset_and_its_neighbours_are_ignored():
    hardware = Hardware(desk_device(motor=MOTORS["servo"]))
    status = struct.pack(">hhhbB", -262, 1000, 100, 27, 0)
    others = [(0x2C68, True, bytes.fromhex("fafbfcfd")), (0x2A68, True, bytes(8)), (0x2969, True, bytes(8))]
    hardware.wiring.deliver("main", [(0x2968, True, status), *others], 1.0)
    readings = [hardware.samples[f"shaft_{name}"] for name in ("angle_rad", "velocity_rad_s", "driver_c")]
    assert readings == approx([math.radians(-26.2), 5.541, 27], abs=1e-3)


def test_direction_and_gearing_apply_to_commands_and_replies_alike_through_wraps():
    hardware = Hardware(desk_device(motor=MOTORS["mit"] + ", direction = -1", joint="gearing = 2.0"))
    for step in range(61):
        hardware.wiring.deliver("main", [(1, False, reply(position_rad=step, velocity_rad_s=4))], step)
    readings = [hardware.samples[f"shaft_{name}"] for name in ("angle_rad", "velocity_rad_s", "reported_nm")]
    assert readings == approx([-30, -2, -2], abs=0.02)
    assert hardware.actuators[0].command_nm(3.0) == -1.5


def test_an_error_is_not_hidden_by_a_later_reply_in_the_same_tick():
    hardware = Hardware(desk_device())
    hardware.wiring.deliver("main", [(1, False, reply(error=5)), (1, False, reply())], 1.0)
    assert hardware.samples["shaft_error"] == 5


def test_any_range_can_be_overridden_and_every_model_names_its_source():
    assert Motor(model="AK80-9", protocol="mit", id=1, velocity_range_rad_s=21.5).velocity_range_rad_s == 21.5
    assert all(model.source for name in PROTOCOLS for model in protocol_named(name).MODELS.values())
