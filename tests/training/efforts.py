"""Synthetic recordings whose cost is a known function of the motion."""

import numpy as np
import pandas as pd

SIGNALS = ("left_ankle_encoder_rad", "left_ankle_encoder_rad_s", "left_gait_strides")


def write_walkers(folder, imus=("thigh_imu_r",), subjects=3, paces=(0.6, 1.0, 1.4), gyros=True):
    """The rate is 1 + 4 x pace W/kg."""
    rng, time_s = np.random.default_rng(0), np.arange(1000) / 50
    for subject in range(subjects):
        for pace in np.array(paces) + 0.03 * subject:
            columns = {"time": time_s, "metabolic_rate": 1 + 4 * pace}
            for imu in imus:
                for kind, sizes in [("accel", (4, 2, 1)), ("gyro", (20, 30, 120))][: 1 + gyros]:
                    for turn, (axis, size) in enumerate(zip("xyz", sizes, strict=True), 1):
                        wave = rng.normal(np.sin(2 * np.pi * turn * time_s), 0.05)
                        columns[f"{imu}_{kind}_{axis}"] = size * pace * wave + 9.8 * (kind + axis == "accely")
            (trial := folder / f"S{subject}/walk_{pace:.2f}").mkdir(parents=True)
            pd.DataFrame(columns).round(3).to_csv(trial / "signals.csv", index=False)
    rows = "".join(f"S{subject},{65 + 3 * subject},1.75\n" for subject in range(subjects))
    (folder / "subjects.csv").write_text("subject,mass_kg,height_m\n" + rows)
    (folder / "source.json").write_text('{"kind": "synthetic"}')
    return folder


def law_rows(push):
    """Nine strides of 1 s at 30 Hz. A law is cheaper the further the ankle pushes off."""
    count, tick = divmod(np.arange(270), 30)
    angle_rad = -push * np.exp(-(((tick / 30 - 0.62) / 0.08) ** 2))
    return dict(zip(SIGNALS, (angle_rad, 30 * np.gradient(angle_rad), count), strict=True))


def write_sets(folder, groups=3, laws=5):
    rng, listed = np.random.default_rng(0), []
    folder.mkdir(exist_ok=True)
    for group in range(groups):
        pushes = rng.permutation(np.linspace(0.1, 0.5, laws))
        day = pd.concat([pd.DataFrame(law_rows(push)) for push in pushes])
        day.assign(time=np.arange(len(day)) / 30).to_csv(folder / f"day{group}.csv", index=False)
        for index, push in enumerate(pushes):
            where = {"file": f"day{group}.csv", "group": f"day {group}", "start_s": 9 * index, "end_s": 9 * index + 9}
            law = {"peak_nm_kg": rng.uniform(0.5, 0.8), "peak_phase": 0.546, "rise": 0.28, "fall": 0.1}
            listed.append({**where, **law, "cost": 300 + 100 * group - 200 * push})
    pd.DataFrame(listed).to_csv(folder / "laws.csv", index=False)
    return folder
