"""The demo's checks of a gait network: on a new subject, over a circuit, and where there are no steps."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.demo.gait_delivery import Checked, GaitRun, Series
from exo_rig.demo.gait_reference import cyclic_spline_nm, gait_of
from exo_rig.reports.page import PageSection
from exo_rig.synthetic import Person
from exo_rig.synthetic.circuits import write_circuit
from exo_rig.virtual import Scene
from exo_rig.virtual.clock.run import wear
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.signals import SIDES
from exo_runtime.device.bundle import Bundle
from exo_runtime.readers.log import Log
from exo_training.data import DataSet, Trial
from exo_training.gait.labels import HIP, STILL_MODES, mode_labels, phase_labels
from exo_training.gait.scores import gait_summary, truth_source
from exo_training.plotting import draw, label, panels

_MOST_PHASE_ERROR, _LEAST_ACCURACY = 0.06, 0.8  # loose, since the demo trains briefly
_LEAST_ASSISTED, _SETTLING_S = 0.85, 5.0
_MOST_LAW_ERROR_NM, _MOST_TORQUE_ERROR = 0.01, 0.06
_MOST_AT_REST_NM = 0.3
_LONGEST_STAND_S, _LONGEST_RUN_S = 4.0, 60.0
_RESTS = {"standing": "stand_1", "squatting": "squat_90", "sitting down and getting up": "sit-to-stand_1"}
_WALK_S, _REST_S, _STOPPING_S = 6.0, 12.0, 1.5


def circuit_of(data: DataSet, subject: str) -> tuple[Trial, float]:
    """That subject's first trial with the most modes, and how long it lasts."""
    trials = (entry.read() for entry in data.trials_of([subject]))
    trial = max(trials, key=lambda each: sum(not m.startswith(STILL_MODES) for m in set(mode_labels(each)) - {""}))
    return trial, min(float(np.ptp(trial.time_s)), _LONGEST_RUN_S)


def network_section(model: GaitModel, scored: Mapping[str, Any], subject: str) -> PageSection:
    scores, changes = scored["scores"], scored["mode_changes"]
    text = f"{subject} was kept out of training: {gait_summary(scores)}."
    if changes["median_delay_s"] is not None:
        text += f" A change of mode is found {changes['median_delay_s']:.2f} s after its label, at the median."
    text += (
        f" To pass, the phase must be within {_MOST_PHASE_ERROR:.0%} RMS and the mode right {_LEAST_ACCURACY:.0%} of "
        "the time. Each row of the table is a true mode, and each column is how often it was classified as that mode."
    )
    modes = model.interface.modes
    table = [(truth, *(f"{row.get(mode, 0):.1%}" for mode in modes)) for truth, row in scored["confusion"].items()]
    passed = scores.get("phase", {}).get("rmse", 1) < _MOST_PHASE_ERROR
    passed &= scores.get("mode", {}).get("accuracy", 1) > _LEAST_ACCURACY
    return PageSection("The network, on a new subject", text, [("", *modes), *table] * bool(table), passed=passed)


def _trial_rows(log: Log, trial: Trial) -> Series:
    """The trial's row at each tick; negative while the wearer still stands. The hip's angle shows when they set off."""
    recorded_rad, logged_rad = trial.signal(HIP, "right"), log[HIP.signal("right")]

    def rows(stand_s: float) -> Series:
        return np.minimum(np.rint((log["time_s"] - stand_s) * trial.rate_hz), len(recorded_rad) - 1)

    def residual(stand_s: float) -> float:
        return float(np.nanmean(np.abs(recorded_rad[rows(stand_s).clip(0).astype(int)] - logged_rad)))

    return rows(min(np.arange(-1, _LONGEST_STAND_S, 1 / trial.rate_hz).tolist(), key=residual))


def _references_nm(log: Log, modes: Series) -> dict[str, Series]:
    law, torques_nm = log.header["device"]["controller"], {}
    for joint in log.joints:
        phase, torque_nm = np.nan_to_num(gait_of(log, joint, "phase")), np.zeros(len(modes))
        for name, mode in law["modes"].items():
            torque_nm[modes == name] = law["scale"] * cyclic_spline_nm(mode["hip"], phase[modes == name])
        torques_nm[joint] = torque_nm * gait_of(log, joint, "share") * log["assistance_level"]
    return torques_nm


def circuit_section(log: Log, trace: Mapping[str, Series], model: GaitModel, trial: Trial, mass_kg: float) -> Checked:
    interface, time_s, rows = model.interface, log["time_s"], _trial_rows(log, trial)
    at, splines = rows.clip(0).astype(int), list(log.header["device"]["controller"]["modes"])
    names = list(interface.modes) or splines[:1]
    chosen = np.nan_to_num(log["gait_mode"]).astype(int)
    run = GaitRun(log, trace, _references_nm(log, np.array(names)[chosen]))
    true_modes = np.where(rows < 0, "", mode_labels(trial)[at])
    true_index = np.array([names.index(mode) if mode in names else np.nan for mode in true_modes])
    strike = np.array(interface.heel_strike_phases)[np.where(np.isnan(true_index), chosen, true_index).astype(int)]
    table: list[tuple[str, ...]] = [
        ("Joint", "Assisted", "Phase error, RMS", "Error from SciPy's spline, Nm", "RMS torque error / peak")
    ]
    figures: dict[str, Any] = {}
    passed = True
    for joint, side in zip(log.joints, SIDES, strict=True):
        labelled = phase_labels(trial, truth_source(trial, interface), side, mass_kg)[0][at]
        true_phase, phase = np.where(rows < 0, np.nan, (labelled - strike) % 1), gait_of(log, joint, "phase")
        walking = (np.isfinite(true_phase) | np.isin(true_modes, splines)) & (rows > _SETTLING_S * trial.rate_hz)
        sent_nm, blended = log[f"{joint}_sent_nm"], np.diff(gait_of(log, joint, "strides") + 0.01 * chosen, prepend=0)
        since_s = time_s - np.maximum.accumulate(np.where((blended != 0) | np.isnan(phase), time_s, 0))
        settled = since_s > log.header["device"]["controller"]["blend_s"] + 0.02
        given = (gait_of(log, joint, "share") > 0) & (np.abs(sent_nm) >= np.abs(log[f"{joint}_target_nm"]) / 2)
        found = figures[joint] = {
            "assisted": float(given[walking].sum() / max(walking.sum(), 1)),
            "phase_rms": _rms((phase - true_phase + 0.5) % 1 - 0.5),
            "law_nm": float(np.abs(log[f"{joint}_target_nm"] - run.references_nm[joint])[settled].max(initial=0)),
            "torque_error": _rms(run.delivered_nm(joint) - sent_nm) / max(float(np.abs(sent_nm).max()), 1e-9),
        }
        passed &= found["assisted"] >= _LEAST_ASSISTED and found["law_nm"] < _MOST_LAW_ERROR_NM
        passed &= found["torque_error"] < _MOST_TORQUE_ERROR
        assisted, phase_rms, law_nm, torque_error = found.values()
        table.append((joint, f"{assisted:.0%}", f"{phase_rms:.1%}", f"{law_nm:.1e}", f"{torque_error:.1%}"))
    figure, (phases, modes, torques) = panels(3, columns=1)
    draw(phases, time_s, {"labelled": true_phase, "estimated": phase, "torque scale": gait_of(log, joint, "share")})
    label(phases, f"Gait phase from heel strike, {joint}", "", "strides")
    draw(modes, time_s, {"labelled": true_index, "chosen": log["gait_mode"]})
    modes.set_yticks(range(len(names)), names)
    label(modes, "Ambulation mode", "", "")
    draw(torques, time_s, {"calculated": run.references_nm[joint], "delivered": run.delivered_nm(joint)})
    label(torques, f"Torque, {joint}", "time, s", "Nm")
    for axes in (phases, modes, torques):
        axes.set_xlim(0, time_s[-1])
    text = (
        f"The virtual wearer follows {trial.folder.parent.name}'s trial {trial.folder.name}, which the network never "
        f"saw. After the first {_SETTLING_S:g} s, {_LEAST_ASSISTED:.0%} of the walk must be assisted. Outside the "
        f"blends, the target must be within {_MOST_LAW_ERROR_NM} Nm of SciPy's spline for the chosen mode, and the "
        f"motor must deliver what is sent within {_MOST_TORQUE_ERROR:.0%} of its peak."
    )
    return PageSection("Phase, mode and torque over a circuit", text, table, [figure], passed), figures


def rest_section(bundle: Bundle) -> Checked:
    figures = {}
    for name, task in _RESTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            write_circuit(Path(scratch), Person.random(1), [("stand", 2.5), ("walk_1-25", _WALK_S), (task, _REST_S)])
            run = wear(bundle, Scene(wearer=scratch)).log
        sent_nm = np.array([run[f"{joint}_sent_nm"] for joint in bundle.device.joints])
        resting = run["time_s"] > run["time_s"][-1] - _REST_S + _STOPPING_S
        figures[name] = {"walking_nm": _rms(sent_nm[:, ~resting]), "resting_nm": _rms(sent_nm[:, resting])}
    table = [(name, f"{own['walking_nm']:.2f}", f"{own['resting_nm']:.2f}") for name, own in figures.items()]
    text = (
        "A synthetic wearer walks, and then stops stepping, on the virtual clock. The torque must be over "
        f"{_MOST_AT_REST_NM} Nm RMS in the walk, and under that afterwards."
    )
    passed = all(own["resting_nm"] < _MOST_AT_REST_NM < own["walking_nm"] for own in figures.values())
    return PageSection(
        "Without steps", text, [("Then", "Walking, Nm", "Afterwards, Nm"), *table], passed=passed
    ), figures


def _rms(values: Series) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else float("nan")
