"""Small recordings in the data set layout, whose moments are a known function of their signals."""

import numpy as np
import pandas as pd

INPUTS = ("thigh_imu", "insole", "hip_encoder")


def write_trial(folder, rows=400, mass_kg=70.0, seed=0, rate_hz=200):
    """Returns the two files' tables. Hip moment follows hip flexion; knee moment, force per kg and outward roll."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(rows) / rate_hz

    def wave(size):
        return size * np.sin(2 * np.pi * rng.uniform(1, 3) * time_s + rng.uniform(0, 7))

    exo, moments = {"time": time_s}, {"time": time_s}
    for side, outward in (("l", -1), ("r", 1)):
        exo |= {f"thigh_imu_{side}_{kind}_{axis}": wave(9) for kind in ("gyro", "accel") for axis in "xyz"}
        exo |= {f"insole_{side}_cop_{axis}": wave(0.3) for axis in "xz"}
        exo[f"insole_{side}_force_y"] = mass_kg * (10 + wave(10))
        exo[f"hip_angle_{side}"], exo[f"hip_angle_{side}_velocity"] = wave(30), wave(100)
        moments[f"hip_flexion_{side}_moment"] = -exo[f"hip_angle_{side}"] / 30
        force, roll = exo[f"insole_{side}_force_y"] / mass_kg, outward * exo[f"thigh_imu_{side}_gyro_x"]
        moments[f"knee_angle_{side}_moment"] = force / 20 + roll / 18
    folder.mkdir(parents=True)
    tables = pd.DataFrame(exo).round(4), pd.DataFrame(moments).round(4)
    for name, table in zip(("Exo.csv", "Moments.csv"), tables, strict=True):
        table.to_csv(folder / name, index=False)
    return tables


def write_data_set(folder, masses_kg=(50, 95, 70, 80), trials=("walk_1_1", "ramp_up_2")):
    for number, mass_kg in enumerate(masses_kg):
        for index, trial in enumerate(trials):
            write_trial(folder / f"S{number}" / trial, mass_kg=mass_kg, seed=10 * number + index)
    rows = "".join(f"S{number},{mass_kg},1.7\n" for number, mass_kg in enumerate(masses_kg))
    (folder / "subjects.csv").write_text(f"subject,mass_kg,height_m\n{rows}")
    return folder


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)
