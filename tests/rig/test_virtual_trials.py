"""Wearing a trial that lacks some of a device's signals, or has a lab's own."""

import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from exo_rig.synthetic import Person, walk
from exo_rig.virtual import Scene
from exo_rig.virtual.wearer import movement_for, wearer_for
from exo_runtime import read_log
from exo_runtime.contracts.signals import CHANNELS, SIDES
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError

RATE_HZ = 100.0
BOARD = '\n[sensors.board]\ntype = "serial"\nport = "/dev/none"\nsignals = ["{}"]\nscales = [1.0]\nnoisy = true\n'


def device(preset, own=""):
    return parse_device(preset_text(preset) + BOARD.format(own) * bool(own), preset)


@functools.cache
def limping():
    """Someone else than the virtual wearer stands, walks slowly and then briskly with uneven steps, and stops."""
    time_s = np.arange(2000) / RATE_HZ
    motion = walk(
        Person.random(7), np.interp(time_s, [3, 3.1, 8, 11, 15, 15.1], [0, 0.7, 0.7, 1.4, 1.4, 0]), RATE_HZ, 3
    )
    moving = motion.speed_m_s / motion.speed_m_s.max()
    warped_s = time_s + 0.05 * moving * np.sin(2 * np.pi * motion.phase["right"])
    found = {name: np.interp(warped_s, time_s, values) for name, values in motion.signals.items()}
    return {name: values * (np.gradient(warped_s, time_s) if "gyro" in name else 1) for name, values in found.items()}


def write(folder, *kept, rate_hz=RATE_HZ, file="Exo.csv", **columns):
    for channel in CHANNELS.values():
        for side in SIDES:
            if channel.signal(side).startswith(kept):
                columns[channel.column(side)] = limping()[channel.signal(side)] / channel.si_per_column
    table = pd.DataFrame(columns)
    table.insert(0, "time", np.arange(len(table)) / rate_hz)
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / file, index=False)
    return Scene(wearer=str(folder))


def worn(wearer, name, from_s, to_s, rate_hz=RATE_HZ):
    rows = range(round(from_s * rate_hz), round(to_s * rate_hz))
    return np.array([wearer.move_to(row / rate_hz) or wearer.now[wearer.columns[name]] for row in rows])


@pytest.mark.parametrize("kept", ["insoles", "switches", "right_shank_imu", "left_thigh_imu", "right_knee_angle"])
def test_what_is_made_up_keeps_step_through_a_start_a_limp_and_a_stop(tmp_path, kept):
    truth = limping()
    switches = {f"foot_switch_{side[0]}": 1 * (truth[f"{side}_insole_force_y_n"] > 40) for side in SIDES}
    sensors = ("left_insole_force", "right_insole_force") if kept == "insoles" else (kept,)
    wearer = wearer_for(device("hip-knee"), write(tmp_path, *sensors, **switches if kept == "switches" else {}))
    for name in [
        f"{side}_{what}" for side in SIDES for what in ("hip_angle_rad", "knee_angle_rad", "insole_force_y_n")
    ]:
        made = worn(wearer, name, 0, 19)
        assert np.corrcoef(made[400:1500], truth[name][400:1500])[0, 1] > 0.85, name
        assert max(np.ptp(made[60:150]), np.ptp(made[1750:])) < 0.1 * np.ptp(made), name
    recorded = [name for name in truth if name.startswith(sensors)]
    for name in recorded:
        assert worn(wearer, name, 1, 19) == approx(truth[name][100:1900], rel=1e-5, abs=1e-5)
    lacks, _, how = wearer.notes[-1].partition(": synthesised from a walk")
    assert "right_thigh_imu" in lacks
    assert all(name not in lacks for name in recorded)
    assert {"insoles": "left_insole_force", "switches": "left_foot_switch"}.get(kept, kept) in how


def test_a_trial_that_shows_no_steps_is_refused(tmp_path):
    with pytest.raises(InputError, match="no signal in the trial shows when steps"):
        wearer_for(device("hip"), write(tmp_path, heart_rate=np.full(300, 70)))


def test_a_gap_in_the_only_sensor_shortens_the_trial_and_is_told(tmp_path):
    gyro_deg_s = np.degrees(limping()["right_shank_imu_gyro_z_rad_s"])
    gyro_deg_s[1200:1300] = np.nan
    wearer = wearer_for(device("hip"), write(tmp_path, shank_imu_r_gyro_z=gyro_deg_s))
    assert "only 0.0 to 12.0 s is played" in wearer.notes[0]
    assert np.ptp(worn(wearer, "left_hip_angle_rad", 6, 10)) > 0.3


@pytest.mark.parametrize("column", ["left_emg_soleus_v", "emg_l_soleus_v", "EMG_Soleus_V_L"])
def test_a_signal_plays_its_column_at_that_columns_own_rate(tmp_path, column):
    emg_v = 1.5 + np.random.default_rng(0).normal(0, 0.01, 20_000)
    write(tmp_path, rate_hz=1000, file="emg.csv", **{column: emg_v, "emg_r_soleus_v": 0 * emg_v})
    scene, own = write(tmp_path, "left", "right"), device("knee", "left_emg_soleus_v")
    wearer = wearer_for(own, scene)
    assert worn(wearer, "left_emg_soleus_v", 1, 2, 1000) == approx(emg_v[1000:2000])
    assert wearer.notes == [f"left_emg_soleus_v is the column {column.lower()} of {tmp_path}, with no change of unit"]
    assert worn(wearer, "left_emg_soleus_v", -1, -0.9) == approx(1.5, abs=0.005)  # it keeps its offset in standing
    wearer.change(movement_for(own, scene, "still", 70))
    assert np.ptp(worn(wearer, "left_emg_soleus_v", 7, 8)) == 0


def test_no_unit_is_guessed_and_a_signal_without_a_column_is_told(tmp_path):
    scene = write(tmp_path, "left", "right", emg_l_mv=np.ones(2000), a_l_b=np.ones(2000), a_b_l=np.ones(2000))
    for played in (Scene(walk=((2, 1.25),)), scene):
        wearer = wearer_for(device("knee", "left_emg_v"), played)
        assert not worn(wearer, "left_emg_v", 0, 2).any()
        assert "left_emg_v, so it stays at 0" in wearer.notes[-1]
    assert "emg_l_mv" in wearer.notes[0]
    with pytest.raises(InputError, match="a_l_b and a_b_l could both be left_a_b"):
        wearer_for(device("knee", "left_a_b"), scene)


@pytest.mark.parametrize(("column", "low", "high"), [("foot_fsr", 0.1, 0.9), ("foot_switch", 40, 900)])
def test_an_analogue_foot_sensor_presses_the_switch_by_degrees(tmp_path, column, low, high):
    forces_n = {side[0]: limping()[f"{side}_insole_force_y_n"] for side in SIDES}
    columns = {f"{column}_{side}": low + (high - low) * np.tanh(force / 400) for side, force in forces_n.items()}
    wearer = wearer_for(device("knee"), write(tmp_path, **columns))
    pressure = worn(wearer, "left_foot_switch", 1, 19)
    assert np.corrcoef(pressure, columns[f"{column}_l"][100:1900])[0, 1] > 0.999
    assert np.mean((pressure > 0.5) == (forces_n["l"][100:1900] > 80)) > 0.99
    assert f"analogue column {column}_l" in wearer.notes[0]


@pytest.mark.slow
def test_emg_reaches_the_log_of_a_trial_with_insoles_alone(tmp_path, exoloop):
    (tmp_path / "device.toml").write_text(preset_text("hip") + BOARD.format("right_emg_v"))
    assert exoloop("export", tmp_path / "device.toml", "--out", tmp_path / "bundle").status == 0
    emg_v = 1e-7 * limping()["right_insole_force_y_n"]
    write(trial := tmp_path / "trial", "left_insole", "right_insole", emg_r_v=emg_v)
    words = "--arm", "--virtual-clock", "--mass", 70, "--wearer", trial, "--seconds", 13, "--log", tmp_path / "log.mcap"
    result = exoloop("sim", tmp_path / "bundle", *words)
    assert (result.status, "synthesised from a walk" in result.err) == (0, True)
    log = read_log(tmp_path / "log.mcap")
    assert np.corrcoef(log["right_emg_v"][-1500:], log["right_foot_switch"][-1500:])[0, 1] > 0.8
    assert np.percentile(log["right_emg_v"][-1500:], 99) == approx(np.percentile(emg_v[:1200], 99), rel=0.1)
    assert np.abs(log["right_hip_sent_nm"]).max() > 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trials", "kept", "joint", "least"),
    [
        ("tasks/W0*/walk_1", "insole_._force", "hip", 0.95),
        ("knee_exo/AB0[1-4]/level_1", "heel_switch", "knee", 0.85),
        ("knee_exo/AB0[1-4]/level_1", "shank_imu_r", "knee", 0.9),
    ],
)
def test_made_up_angles_follow_the_real_ones_that_were_taken_away(real_data, tmp_path, trials, kept, joint, least):
    scores, angle = [], CHANNELS[f"{joint}_angle"]
    for trial in sorted(real_data.glob(trials)):
        table = pd.read_csv(trial / "Exo.csv.gz")
        table.filter(regex=f"time|{kept}").to_csv(tmp_path / "Exo.csv", index=False)
        wearer = wearer_for(device("hip"), Scene(wearer=str(tmp_path)))
        made = worn(wearer, angle.signal("left"), 3, wearer.seconds)
        time_s = table["time"][0] + 3 + np.arange(len(made)) / RATE_HZ
        real = np.interp(time_s, table["time"], table[angle.column("left")]) * angle.si_per_column
        scores.append(np.corrcoef(made, real)[0, 1])
    assert np.median(scores) > least
