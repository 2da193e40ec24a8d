"""The fit that finds how IMUs and motors are mounted, and the two commands that use it."""

import functools
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from exo_rig.synthetic import Person, walk
from exo_rig.virtual import VirtualExoskeleton
from exo_rig.virtual.scene import Scene
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import CHANNELS, SIDES
from exo_runtime.device.files import load_device, parse_device, preset_text
from exo_runtime.device.pose import load_pose, load_rotations, save_pose
from exo_runtime.diagnosis.guide import Guide
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.readers.log import read_log
from exo_runtime.sensors.imu import PLACES
from exo_runtime.sensors.mounting import fit_mounting
from exo_training.data import read_data_set, read_trial
from tests.patience import minding_stalls, repeated_after_a_stall

RATE_HZ, G = 100.0, 9.80665
COLUMNS = {each.signal(side): (each, side) for each in CHANNELS.values() for side in SIDES}
FIXTURES = Path(__file__).parents[1] / "fixtures"


@functools.cache
def routine(lifted="right", speed_m_s=1.1):
    """Standing for 1 s; a knee lifted, with the shank hanging, until 3 s; and steps from 5 s."""
    time_s = np.arange(1500) / RATE_HZ
    signals = walk(Person.random(3), np.interp(time_s, [5, 5.5], [0, speed_m_s]), RATE_HZ, 3).signals
    signals = {name: np.array(signals[name], float) for name in COLUMNS}
    if lifted:
        lift_rad = 0.9 * np.sin(np.pi * np.clip((time_s - 1) / 2, 0, 1)) ** 2
        felt = np.column_stack([signals[name] for name in PLACES[f"{lifted}_thigh_imu"][3:]])
        felt = Rotation.from_rotvec(np.outer(-lift_rad, [0, 0, 1])).apply(felt)
        signals |= dict(zip(PLACES[f"{lifted}_thigh_imu"][3:], felt.T, strict=True))
        signals[f"{lifted}_thigh_imu_gyro_z_rad_s"] += np.gradient(lift_rad, time_s)
        signals[f"{lifted}_hip_angle_rad"] += lift_rad
        signals[f"{lifted}_knee_angle_rad"] -= lift_rad
    return time_s, signals


def only(signals, *words):
    return {name: values for name, values in signals.items() if any(word in name for word in words)}


def spoilt(signals, seed=0, names=None):
    """Each IMU turned at random and given another's name. Also returns each new name's true place and turn."""
    rng, places = np.random.default_rng(seed), [place for place in PLACES if PLACES[place][0] in signals]
    changed, truth = dict(signals), {}
    for place, name in zip(places, names or rng.permutation(places), strict=True):
        truth[name] = place, Rotation.random(random_state=rng)
        for part in (slice(0, 3), slice(3, 6)):
            vectors = truth[name][1].apply(np.column_stack([signals[each] for each in PLACES[place][part]]))
            changed |= dict(zip(PLACES[name][part], vectors.T, strict=True))
    return changed, truth


def scaled(signals, place, factor):
    return signals | {name: factor * signals[name] for name in PLACES[place][:3]}


def degrees(rotation, turn):
    """What is left of a turn once a rotation has undone it."""
    return np.degrees((Rotation.from_matrix(rotation) * turn).magnitude())


def write_trial(folder, time_s, signals):
    columns = {
        COLUMNS[name][0].column(COLUMNS[name][1]): each / COLUMNS[name][0].si_per_column
        for name, each in signals.items()
    }
    folder.mkdir(parents=True)
    pd.DataFrame({"time": time_s, **columns}).to_csv(folder / "Exo.csv", index=False, float_format="%.5f")
    (folder.parents[1] / "subjects.csv").write_text(f"subject,mass_kg\n{folder.parent.name},70\n")
    return folder


@pytest.mark.parametrize(("lifted", "speed_m_s"), [("right", 1.1), ("left", 0.5)])
def test_seven_imus_are_placed_and_turned_back_by_a_lift_and_steps(lifted, speed_m_s):
    time_s, signals = routine(lifted, speed_m_s)
    changed, truth = spoilt(only(signals, "imu"))
    found = fit_mounting(time_s, changed, 0.6, lifted)
    assert {name: imu.place for name, imu in found.imus.items()} == {name: place for name, (place, _) in truth.items()}
    # A synthetic limb swings about an axis that is askew by up to 15°.
    assert max(degrees(imu.rotation, truth[name][1]) for name, imu in found.imus.items()) < 16
    assert set(found.misplaced()) == {name for name, (place, _) in truth.items() if name != place}


def test_a_first_step_is_no_lift_so_the_side_is_not_guessed():
    time_s, signals = routine(None)
    changed, truth = spoilt(only(signals, "thigh", "shank"))
    found = fit_mounting(time_s, changed, 0.6, "right")
    assert (found.saw_lift, {imu.side for imu in found.imus.values()}) == (False, {None})
    assert all(imu.limb in truth[name][0] for name, imu in found.imus.items())
    assert len({(imu.leg, truth[name][0][0]) for name, imu in found.imus.items()}) == 2


@pytest.mark.parametrize("beside", ["knee_angle", "hip_angle", "insole_force"])
def test_without_a_lift_the_side_is_that_of_the_joints_or_insoles(beside):
    time_s, signals = routine(None)
    changed, truth = spoilt(only(signals, "thigh", "shank", beside))
    assert all(imu.place == truth[name][0] for name, imu in fit_mounting(time_s, changed).imus.items())


@pytest.mark.parametrize("imus", [(), ("thigh", "shank", "foot")])
def test_each_reversed_or_swapped_motor_is_found(imus):
    time_s, signals = routine()
    changed = only(signals, "_angle_rad", *imus)
    changed |= {name: 0.7 - signals[name] for name in ("left_knee_angle_rad", "right_ankle_angle_rad")}
    changed |= {
        "left_hip_angle_rad": -signals["right_hip_angle_rad"],
        "right_hip_angle_rad": signals["left_hip_angle_rad"],
    }
    joints = fit_mounting(time_s, changed, 0.6, "right").joints
    assert {name for name, each in joints.items() if each.direction != 1} == {"left_hip", "left_knee", "right_ankle"}
    assert {each.direction for each in joints.values()} == {1, -1}
    assert [joints[name].side for name in ("left_hip", "right_hip", "left_knee")] == ["right", "left", "left"]


@pytest.mark.parametrize(
    ("place", "factor", "others"),
    [
        ("left_thigh_imu", 4, ()),
        ("left_shank_imu", 4, ("imu",)),
        ("pelvis_imu", 4, ("hip_angle",)),
        ("right_foot_imu", -1, ("imu",)),
        ("left_thigh_imu", 0.25, ("thigh", "shank", "knee_angle")),
        ("left_shank_imu", 57.3, ("imu",)),
    ],
)
def test_a_wrong_gyro_is_refused_and_no_other(place, factor, others):
    time_s, signals = routine()
    imus = fit_mounting(time_s, scaled(only(signals, place, *others), place, factor), 0.6, "right").imus
    assert [name for name, imu in imus.items() if imu.refusal] == [place]
    assert imus[place].rotation is None


def test_units_that_are_all_on_another_limb_get_no_rotation():
    time_s, signals = routine()
    shanks = {name.replace("shank", "thigh"): values for name, values in only(signals, "shank").items()}
    assert [imu.rotation for imu in fit_mounting(time_s, shanks, 0.6, "right").imus.values()] == [None, None]


@pytest.mark.parametrize("damage", ["noise", "zeros", "gaps", "short", "dead"])
def test_a_useless_recording_gives_no_rotation(damage):
    (time_s, signals), rng = routine(), np.random.default_rng(0)
    signals = {
        name: {
            "noise": rng.normal(0, 3, len(values)),
            "zeros": 0 * values,
            "gaps": np.where(time_s % 2 < 0.5, np.nan, values),
            "short": values[:1],
            "dead": values * ("accel" not in name),
        }[damage]
        for name, values in only(signals, "thigh", "shank", "knee_angle").items()
    }
    with np.errstate(all="raise"):
        found = fit_mounting(time_s[: 1 if damage == "short" else None], signals, 0.6, "right")
    assert [imu.rotation for imu in found.imus.values()] == [None] * 4


@pytest.mark.parametrize(("moves", "prompts", "end_s"), [(True, ["lift", "walk"], 13), (False, ["lift"], 6.6)])
def test_the_guide_follows_the_wearer_and_lets_a_still_one_go(moves, prompts, end_s):
    (time_s, signals), samples, said = routine(), Samples(), []
    names = list(only(signals, "gyro"))
    samples.add("time_s", *names)
    guide = Guide(names, "right", lambda prompt: said.append((prompt.words.split()[1], samples["time_s"])))
    for row, now_s in enumerate(time_s):
        samples.values[:] = [now_s, *(signals[name][row] * moves for name in names)]
        if not guide(samples):
            break
    assert ([word for word, _ in said], now_s) == (prompts, approx(end_s, rel=0.07))
    assert 3 < said[-1][1] < 4 or not moves


def test_a_stored_rotation_is_applied_once_and_only_for_the_same_settings(tmp_path):
    device, quarter = load_device("hip-knee"), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    save_pose(path := tmp_path / "pose.json", device, dict.fromkeys(device.joints, 0.0), {"right_foot_imu": quarter})
    hardware = Hardware(device, rotations=load_rotations(path, device))
    for _ in range(2):
        hardware.wiring.udp[0].listener(" ".join(map(str, range(51))).encode(), 1.0)
    felt = [[hardware.samples[name] / G for name in PLACES[f"{side}_foot_imu"][3:]] for side in SIDES]
    assert (felt, hardware.samples["right_insole_force_y_n"]) == ([approx([1, 2, 3]), approx([-27, 26, 28])], 50)
    other = parse_device(
        preset_text("hip-knee").replace('right = { gyro_axes = ["x"', 'right = { gyro_axes = ["-x"'), ""
    )
    with pytest.raises(InputError, match="other settings of right_foot_imu"):
        load_rotations(path, other)
    save_pose(path, device, {}, {"right_foot_imu": np.diag([1, -1, 1])})
    with pytest.raises(InputError, match="imus is damaged"):
        load_rotations(path, device)


def test_both_formats_of_pose_open():
    device = load_device(FIXTURES / "device-1" / "hip-knee.toml")
    assert load_rotations(FIXTURES / "pose-1" / "pose.json", device) == {}
    assert load_rotations(FIXTURES / "pose-2" / "pose.json", device) == {
        "left_shank_imu": [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    }
    assert load_pose(FIXTURES / "pose-2" / "pose.json", device)["left_hip"] == 0.1


def test_convert_turns_and_renames_lends_to_a_trial_without_steps_and_refuses_a_gyro(exoloop, tmp_path):
    time_s, signals = routine()
    signals = only(signals, "thigh", "shank", "knee_angle")
    changed, truth = spoilt(signals)
    write_trial(tmp_path / "lab/ann/walk_1", time_s, changed)
    write_trial(tmp_path / "lab/ann/lift_1", time_s[:390], {name: each[:390] for name, each in changed.items()})
    write_trial(
        tmp_path / "lab/ann/moved_1", time_s[:390], {n: each[:390] for n, each in spoilt(signals, 1)[0].items()}
    )
    write_trial(tmp_path / "lab/ann/walk_2", time_s, scaled(signals, "left_shank_imu", 4))
    result = exoloop("data", "convert", tmp_path / "lab", "--out", tmp_path / "out", "--find-mounting", "--json")
    assert result.status == 1
    assert all(imu["place"] == truth[name][0] for name, imu in result.json["mounting"]["ann/walk_1"].items())
    assert "cannot tell" in result.json["notes"]["ann/moved_1"][0]
    trials = {entry.name: entry.read() for entry in read_data_set(tmp_path / "out").trials}
    for trial in (trials["walk_1"], trials["lift_1"]):
        for name in only(signals, "gyro_z"):
            assert trial.signal(*COLUMNS[name]) == approx(signals[name][: len(trial.time_s)], abs=0.25)
    assert np.isnan(trials["walk_2"].values("shank_imu_l_gyro_z")).all()
    assert np.isfinite(trials["walk_2"].values("shank_imu_r_gyro_z")).all()


def recorded(folder):
    trial = read_trial(folder)
    return trial.time_s, {name: trial.signal(*each).astype(float) for name, each in COLUMNS.items() if trial.has(*each)}


def with_standing(time_s, signals):
    """A second of it, as the limbs' true axes would feel it."""
    before = {name: np.full(200, G * name.endswith("accel_y_m_s2")) for name in signals}
    return np.r_[time_s[0] + np.arange(-200, 0) / 200, time_s], {
        n: np.r_[before[n], each] for n, each in signals.items()
    }


@pytest.mark.slow
def test_real_imus_in_daily_life(real_data):
    """HuGaDB's people who walk, less the two who set the thresholds. Run it with -s for the manual's figures."""
    found, repeats, caught, counts = {}, [], [], Counter()
    for seed, folder in enumerate(sorted((real_data / "daily").glob("H*/*"))):
        if folder.parent.name in ("H06", "H09", "H11") and "level" in set(pd.read_csv(folder / "Exo.csv.gz")["mode"]):
            time_s, signals = recorded(folder)
            changed, truth = spoilt(signals, seed)
            plain = fit_mounting(time_s, signals).imus
            for name, imu in fit_mounting(time_s, changed).imus.items():
                place, turn = truth[name]
                assert (imu.limb or "") in place
                assert imu.side is None
                counts.update(named=bool(imu.limb), refused=bool(imu.refusal), units=1)
                if imu.rotation is not None:
                    assert degrees(plain[place].rotation.T @ imu.rotation, turn) < 3
                    earlier = found.setdefault((folder.parent.name, place), [])
                    repeats += [degrees(each.T @ imu.rotation, turn) for each in earlier]
                    earlier.append(plain[place].rotation)
            wrong = list(truth)[seed % 4]
            x, y, _ = PLACES[truth[wrong][0]][:3]  # a quarter turn between its gyro and its accelerometer
            caught.append(
                bool(fit_mounting(time_s, signals | {x: signals[y], y: -signals[x]}).imus[truth[wrong][0]].refusal)
            )
            assert fit_mounting(time_s, scaled(changed, wrong, 4)).imus[wrong].refusal
    print(sum(map(len, found.values())), "rotations; between trials", np.percentile(repeats, [50, 100]).round(1))
    assert counts["refused"] == 0
    print(counts, sum(caught), "of", len(caught), "gyros with other axes refused")
    assert len(found) == 12
    assert np.mean(caught) > 0.5
    assert np.median(repeats) < 10


@pytest.mark.slow
def test_virtual_imus_on_real_runners(real_data):
    """Every second runner; the others set the thresholds. Run it with -s for the manual's figures."""
    errors = {}
    for seed, folder in enumerate(
        each for who in sorted((real_data / "running").glob("R*"))[1::2] for each in sorted(who.iterdir())
    ):
        time_s, signals = recorded(folder)
        for stood, (times_s, values) in enumerate([(time_s, signals), with_standing(time_s, signals)]):
            changed, truth = spoilt(values, seed)
            found = fit_mounting(times_s, changed)
            assert {each.direction for each in found.joints.values()} == {1}
            for name, imu in found.imus.items():
                assert imu.place == truth[name][0]
                errors.setdefault((imu.limb, stood), []).append(degrees(imu.rotation, truth[name][1]))
        wrong = list(truth)[seed % 6]
        assert fit_mounting(time_s, scaled(only(signals, wrong), wrong, 4)).imus[wrong].refusal
    for key, each in sorted(errors.items()):
        print(key, np.percentile(each, [50, 100]).round(1), f"{np.less(each, 5).sum()} of {len(each)} within 5°")
    assert max(np.median(errors[limb, 1]) for limb in ("thigh", "shank")) < 5


@pytest.mark.slow
@repeated_after_a_stall
def test_calibrate_names_the_changes_and_a_run_undoes_the_rotations(exoloop, tmp_path, hip_knee_bundle):
    scene = Scene(wearer=str(write_trial(tmp_path / "lab/ann/fit_1", *routine())))
    mounted = preset_text("hip-knee").replace('["x", "y", "z"]', '["-y", "z", "-x"]')
    miswired = mounted.replace("0x80", "@").replace("0x83", "0x80").replace("@", "0x83")
    miswired = miswired.replace("id = 2, direction = -1", "id = 2, direction = 1")
    options = ("--json", "--out", pose := tmp_path / "pose.json")
    pose.unlink(missing_ok=True)
    with VirtualExoskeleton(miswired, scene) as exoskeleton, minding_stalls(exoskeleton):
        result = exoloop("calibrate", hip_knee_bundle.folder, *options, *exoskeleton.arguments)
        assert (result.status, pose.exists()) == (1, False), result.out
        assert sorted(result.json["changes"]) == [
            "[joints.left_knee] motor: direction = 1",
            "[sensors.left_thigh_imu] becomes [sensors.right_shank_imu]",
            "[sensors.right_shank_imu] becomes [sensors.left_thigh_imu]",
        ]
    with VirtualExoskeleton(mounted, scene) as exoskeleton, minding_stalls(exoskeleton):
        assert exoloop("calibrate", hip_knee_bundle.folder, *options, *exoskeleton.arguments).status == 0
    stored = json.loads(pose.read_text())["imus"]
    with VirtualExoskeleton(mounted, scene) as exoskeleton, minding_stalls(exoskeleton):
        assert exoloop("calibrate", hip_knee_bundle.folder, "--standing", *options, *exoskeleton.arguments).status == 0
    assert (len(stored), json.loads(pose.read_text())["imus"]) == (6, stored)
    with VirtualExoskeleton(mounted, scene) as exoskeleton:
        run = (
            "run",
            hip_knee_bundle.folder,
            "--mass",
            70,
            "--pose",
            pose,
            "--seconds",
            0.6,
            "--log",
            tmp_path / "run.mcap",
        )
        exoloop(*run, *exoskeleton.arguments)
    log = read_log(tmp_path / "run.mcap")
    assert [np.nanmedian(log[f"{place}_accel_y_m_s2"]) for place in stored] == approx([G] * 6, abs=0.2)
