"""`exoloop doctor`: its findings on the virtual clock, and its command over real ports."""

import argparse
import socket
import time

import pytest

from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.world import PAUSE_S
from exo_runtime.commands import doctor
from exo_runtime.device.files import parse_device, preset_text
from tests.patience import minding_stalls, repeated_after_a_stall

SPRING, HIP_KNEE = preset_text("spring"), preset_text("hip-knee")


def codes(data):
    return [finding["code"] for finding in data["findings"] if not finding["ok"]]


def examine(there, scene, *words):
    """`there` is the device file that describes what is really on the bus."""
    doctor.add_arguments(parser := argparse.ArgumentParser())
    host = VirtualHost(parse_device(there, "there"), scene)
    return doctor.run(parser.parse_args(words), host), host.clock.trace()


@pytest.mark.parametrize(
    ("there", "fault", "expected", "words"),
    [
        (SPRING, "none", [], "ID 1 on"),
        (SPRING.replace("id = 1", "id = 7"), "none", ["wrong_id"], "but ID 7 (mit) does"),
        (SPRING.replace('"mit"', '"servo"'), "none", ["wrong_mode"], "speaks servo or mit_v3"),
        (SPRING.replace("id = 1", "id = 1\nreply_id = 17"), "none", ["reply_id"], "0x11"),
        (SPRING, "full_queue", ["no_ack", "no_motor"], "acknowledges"),
        (SPRING, "unplugged", ["no_ack", "no_motor"], "acknowledges"),
        (SPRING, "disconnect", ["link_down"], "is down"),
    ],
    ids=["well", "id", "mode", "reply", "ack", "cable", "adapter"],
)
def test_it_names_what_is_wrong_and_enables_nothing(there, fault, expected, words):
    outcome, trace = examine(there, Scene(motor=MotorTraits(stale_command_nm=9), mishaps=(f"{fault}:main",)), "spring")
    assert not trace["shaft_commanded_nm"].any()
    assert "servo" in there or not trace["shaft_enabled"].any()
    assert (codes(outcome.data), outcome.ok, words in outcome.text) == (expected, not expected, True)


def test_it_names_a_sensor_that_is_not_heard():
    outcome, _ = examine(preset_text("knee"), Scene(mishaps=("stale:gauge",)), "knee")
    assert (codes(outcome.data), "gauge never sent" in outcome.text) == (["input"], True)


def test_moving_the_shaft_shows_a_wrong_velocity_range():
    outcome, _ = examine(SPRING.replace("id = 1", "id = 1\nvelocity_range_rad_s = 25.0"), Scene(), "spring", "--move=3")
    assert codes(outcome.data) == ["velocity_range"]
    (advice,) = [finding["message"] for finding in outcome.data["findings"] if not finding["ok"]]
    assert float(advice.split()[-1]) == pytest.approx(25, rel=0.05)


def test_a_link_that_is_down(exoloop):
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        result = exoloop("doctor", "--json", "--can", f"socketcand:127.0.0.1:{nobody.getsockname()[1]}")
    assert (result.status, codes(result.json)) == (1, ["link_down"])


@pytest.mark.slow
@repeated_after_a_stall
def test_it_needs_no_device_file_to_find_a_v3_motor(exoloop):
    there = SPRING.replace('"mit"', '"mit_v3"').replace('"AK80-9"', '"AK80-9 V3"').replace("id = 1", "id = 104")
    with VirtualExoskeleton(there, Scene(link="slcan")) as exoskeleton, minding_stalls(exoskeleton):
        result = exoloop("doctor", "--listen", 0.1, "--can", exoskeleton.can[0].partition("=")[2])
        assert "ID 104" in result.out


@pytest.mark.slow
@repeated_after_a_stall
def test_calibrate_stores_no_pose_while_an_imu_is_turned(exoloop, tmp_path):
    turned = HIP_KNEE.replace('accel_axes = ["x", "y", "z"]', 'accel_axes = ["-y", "x", "z"]', 1)
    (tmp_path / "turned.toml").write_text(turned)
    with VirtualExoskeleton(turned) as exoskeleton, minding_stalls(exoskeleton):
        (tmp_path / "pose.json").unlink(missing_ok=True)
        options = ("--json", "--standing", "--out", tmp_path / "pose.json", *exoskeleton.arguments)
        result = exoloop("calibrate", "hip-knee", *options)
        assert (codes(result.json), (tmp_path / "pose.json").exists()) == (["axes"], False)
        assert "left_thigh_imu measures up along +x" in result.out
        time.sleep(2 * PAUSE_S)  # so that the wearer stands afresh
        result = exoloop("calibrate", tmp_path / "turned.toml", *options)
        assert (result.status, (tmp_path / "pose.json").exists()) == (0, True)
