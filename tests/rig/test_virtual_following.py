"""The virtual wearer hears `calibrate`'s prompts, and a check that was not made is not called ok."""

import selectors

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.following import following
from exo_rig.virtual.wearer import movement_for, wearer_for
from exo_runtime.contracts.samples import Samples
from exo_runtime.device.connections import reconnect
from exo_runtime.device.files import load_device, preset_text
from exo_runtime.device.pose import load_rotations
from exo_runtime.diagnosis import wearing
from exo_runtime.sensors.imu import PLACES
from tests.patience import minding_stalls, repeated_after_a_stall

SCENE = Scene(walk=((3.0, 1.25),))
OURS, ANOTHERS = "socketcand:127.0.0.1:1/can0", "socketcand:127.0.0.1:2/can0"  # never opened


@pytest.fixture
def calibrate(exoloop, monkeypatch, tmp_path):
    """The command, with its prompts on their real socket, and its samples straight from a wearer on a virtual clock."""
    monkeypatch.setenv("EXOLOOP_SOCKET_DIR", str(tmp_path / "sockets"))

    def run(preset, *words, can=OURS, turned=(), movement=""):
        device, selector = reconnect(load_device(preset), [OURS], []), selectors.SelectSelector()
        wearer = wearer_for(device, SCENE)
        if movement:
            wearer.change(movement_for(device, SCENE, movement, wearer.mass_kg))
        names = list(wearer.columns)

        def listen():
            while ready := selector.select(0):
                ready[0][0].data()

        def observe(_, seconds, watcher=lambda _: True):
            samples, rows = Samples(), []
            samples.add("time_s", *names)
            for time_s in np.arange(0, seconds, 0.01):
                listen()
                wearer.move_to(time_s - 1)
                now = {name: wearer[name] for name in names}
                for place, rotation in turned:
                    vectors = rotation.apply(np.reshape([now[name] for name in PLACES[place]], (2, 3)))
                    now |= dict(zip(PLACES[place], vectors.ravel(), strict=True))
                samples.values[:] = [time_s, *now.values()]
                rows.append(samples.values.copy())
                if not watcher(samples):
                    break
            unclipped = {f"{name}_saturated": np.zeros(len(rows)) for name in device.sensors}
            return dict(zip(samples.slots, np.array(rows).T, strict=True)) | unclipped

        monkeypatch.setattr(wearing, "observe", observe)
        with following(wearer, device, SCENE, selector):
            result = exoloop("calibrate", preset, "--can", can, "--out", tmp_path / "pose.json", *words)
            listen()
        return result, wearer

    return run


def degrees_left(found, turned):
    return np.degrees((Rotation.from_matrix(found) * turned).magnitude())


@pytest.mark.parametrize(
    ("preset", "place", "axis", "degrees"),
    [
        ("hip", "left_thigh_imu", "y", 90),
        ("hip", "pelvis_imu", "z", 180),
        ("knee", "right_thigh_imu", "x", -90),
        ("hip-knee", "right_shank_imu", "y", 30),
    ],
)
def test_calibrate_finds_a_turned_imu(calibrate, tmp_path, preset, place, axis, degrees):
    turned = Rotation.from_euler(axis, degrees, degrees=True)
    result, _ = calibrate(preset, turned=[(place, turned)])
    assert result.status == 0, result.out
    # The synthetic person's own IMUs sit up to 10° askew, and that is found too.
    assert degrees_left(load_rotations(tmp_path / "pose.json", load_device(preset))[place], turned) < 12


def test_with_no_imu_all_is_checked_and_the_wearer_then_walks_as_before(calibrate):
    result, wearer = calibrate("ankle", "--json")
    assert (result.json["skipped"], [each["direction"] for each in result.json["joints"].values()]) == (0, [1, 1])
    fresh = wearer_for(load_device("ankle"), SCENE)
    for time_s in (-1, 2):
        wearer.move_to(time_s)
        fresh.move_to(time_s)
    assert wearer.now == fresh.now


def test_the_prompts_for_another_bus_are_not_followed(calibrate):
    result, _ = calibrate("hip", "--json", can=ANOTHERS)
    skipped = [each["message"] for each in result.json["findings"] if each["skipped"]]
    assert any("the steps began before they were asked for" in message for message in skipped)
    assert result.json["skipped"] == len(skipped)


@pytest.mark.parametrize(("words", "movement"), [(["--standing"], ""), ([], "still")])
def test_without_steps_the_checks_read_as_skipped(calibrate, words, movement):
    lines = calibrate("hip", *words, movement=movement)[0].out.splitlines()
    assert [line.split()[0] for line in lines if "not checked" in line] == ["SKIP"]
    assert lines[-2].startswith("1 check was skipped")


@pytest.mark.slow
@repeated_after_a_stall
def test_one_of_two_virtual_exoskeletons_is_calibrated_over_its_ports(exoloop, tmp_path):
    text, scene = preset_text("hip"), Scene(mishaps=("rotate:left_thigh_imu=90deg",))
    with VirtualExoskeleton(text, scene) as ours, VirtualExoskeleton(text), minding_stalls(ours):
        result = exoloop("calibrate", "hip", "--json", "--out", tmp_path / "pose.json", *ours.arguments)
        assert result.status == 0, result.out
        found = Rotation.from_matrix(result.json["imus"]["left_thigh_imu"]["rotation"]).as_rotvec(degrees=True)
        assert np.abs(found) == pytest.approx([0, 90, 0], abs=12)
