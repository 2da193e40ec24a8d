"""The stored calibration, and what the runtime does with it."""

from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_rig.bench.device_text import calibration_table, with_calibration
from exo_runtime.device.files import load_device, parse_device, preset_text
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.motors.calibration import Calibration, Compensation

STORED = Path(__file__).parents[1] / "fixtures" / "calibration-1" / "device.toml"
FOUND = Calibration(made_for="AK80-9, mit, ID 1, range 18 Nm, gearing 1", gain=0.75, friction_nm=0.3)


def test_a_stored_calibration_sets_the_command_and_lowers_the_limit():
    (actuator,) = Hardware(load_device(STORED)).actuators
    assert actuator.command_nm(1.0) == approx((1.0 + 0.451) / 0.701, abs=0.002)
    assert actuator.limit_nm == approx(2.3, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("id = 1", "id = 2", "made_for"),
        ("\ngain = ", "\ngain = -", "wrong sign"),
        ("\ngain = 0", "\ngain = 2", "outside"),
        ("friction_nm = 0", "friction_nm = 1", "friction_nm"),
    ],
)
def test_a_calibration_of_another_motor_or_of_a_fault_is_refused(old, new, named):
    with pytest.raises(InputError, match=named):
        parse_device(STORED.read_text().replace(old, new), "device.toml")


@given(st.lists(st.tuples(st.floats(-20, 20), st.floats()), min_size=1, max_size=20))
def test_compensation_adds_at_most_the_friction_and_never_turns_the_sign(ticks):
    compensation = Compensation(FOUND)
    for wanted_nm, speed_rad_s in ticks:
        produced_nm = 0.75 * compensation.command_nm(wanted_nm, speed_rad_s)
        assert abs(produced_nm - wanted_nm) <= min(0.3, abs(wanted_nm)) + 1e-9


def test_compensation_goes_with_the_motion_of_a_turning_shaft():
    compensation = Compensation(FOUND)
    assert [compensation.command_nm(3.0, -2.0) for _ in range(20)][-1] == approx(2.7 / 0.75)


@pytest.mark.parametrize(
    "earlier", ["", f'calibration = {{ made_for = "{FOUND.made_for}", gain = 1.2 }}\n'], ids=["none", "inline"]
)
def test_writing_it_keeps_the_comments_and_replaces_an_earlier_one(earlier):
    preset = preset_text("hip")
    text = preset.replace("[joints.left_hip]\n", f"[joints.left_hip]\n{earlier}")
    for found in (replace(FOUND, saturation_nm=11.0), FOUND):
        table = calibration_table("left_hip", found, "today")
        text = with_calibration(text, "hip.toml", "left_hip", table)
        assert text == f"{preset}\n{table}"
    assert [joint.calibration for joint in parse_device(text, "").joints.values()] == [FOUND, None]


def test_a_joint_that_cannot_take_a_table_is_refused():
    joint = 'limit_nm = 3, angle_range_rad = [-1, 1], motor = { model = "AK80-9", protocol = "mit", id = 1 }'
    with pytest.raises(InputError, match=r"under a header line of their own"):
        with_calibration(f"[joints]\nshaft = {{ {joint} }}", "a", "shaft", calibration_table("shaft", FOUND, ""))
