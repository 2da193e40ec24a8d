"""A device with every make of IMU, foot switches on a converter and a sync pulse, from its file to its log."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from exo_export import export_bundle
from exo_runtime.contracts.settings import parse
from exo_runtime.device.files import preset_text
from exo_runtime.readers.log import read_log
from exo_runtime.sensors.sensor import Sensor

SENSORS = """
[sensors]
left_thigh_imu = { type = "microstrain", model = "CV7", port = "a", rate_hz = 100 }
right_thigh_imu = { type = "xsens", port = "b" }
pelvis_imu = { type = "witmotion", port = "c", rate_hz = 100 }
left_shank_imu = { type = "mpu9250", channel = 0, rate_hz = 100 }
right_shank_imu = { type = "icm20948", channel = 1, rate_hz = 100 }
feet = { type = "ads1115", a0 = { signal = "left_foot_switch" }, a2 = { signal = "right_foot_switch" } }
sync = { type = "sync", direction = "in", pin = 23 }

[guard]
sensor_silence_s = 1.0
motor_silence_s = 1.0
stall_s = 1.0
start_s = 10.0
"""


def test_the_manuals_tables_are_valid():
    blocks = re.findall(
        r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/guides/sensors.md").read_text(), re.DOTALL
    )
    tables = [pair for block in blocks for pair in tomllib.loads(block)["sensors"].items()]
    assert len([parse(Sensor, table).feeds(name) for name, table in tables]) == 4


@pytest.mark.slow
@pytest.mark.parametrize("clock", [(), ("--virtual-clock",)], ids=["real", "virtual"])
def test_sim_gives_torque_with_them_all(exoloop, tmp_path, clock):
    (tmp_path / "device.toml").write_text(preset_text("hip").partition("[sensors.")[0] + SENSORS)
    bundle = export_bundle(tmp_path / "device.toml", [], tmp_path / "bundle").bundle
    result = exoloop("sim", bundle.folder, "--arm", *clock, "--seconds", 8, "--log", tmp_path / "run.mcap", "--json")
    assert (result.status, result.json.get("faults")) == (0, []), result.out
    log = read_log(tmp_path / "run.mcap")
    assert np.abs(log["left_hip_sent_nm"]).max() > 1
    assert log["sync_count"][-1] >= 7
    for place in ("left_thigh", "right_thigh", "left_shank", "right_shank", "pelvis"):
        assert np.nanmean(log[f"{place}_imu_accel_y_m_s2"]) == pytest.approx(10, abs=1.5)
    rows = log["time_s"] > 3
    for side in ("left", "right"):
        assert (
            np.corrcoef(log[f"{side}_thigh_imu_gyro_z_rad_s"][rows], log[f"{side}_hip_velocity_rad_s"][rows])[0, 1]
            > 0.8
        )
