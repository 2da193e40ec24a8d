"""What the demo's report opens with: each step of the chain, and its result in a sentence."""

from collections.abc import Mapping
from typing import Any

from exo_runtime.readers.log import Log
from exo_training.data import DataSet

Figures = Mapping[str, Any]
SYNTHETIC = "synthetic data"


def data_kind(data: DataSet) -> str:
    if data.source.get("kind") in ("synthetic", "virtual"):
        return SYNTHETIC
    return "recorded motion with virtual sensors" if data.source.get("sensors") == "virtual" else "recorded data"


def about_data(data: DataSet, newcomer: str) -> str:
    return f"There are {len(data.trials)} trials of {len(data.subjects)} subjects. {newcomer} is kept out of training."


def about_moments(scores: Figures, newcomer: str) -> str:
    errors = " and ".join(f"{own['rmse']:.3f} Nm/kg at the {joint}" for joint, own in scores.items())
    return f"The network estimates {newcomer}'s joint moments with an RMS error of {errors}."


def about_gait(scores: Figures, newcomer: str) -> str:
    found = [f"gait phase with an RMS error of {scores['phase']['rmse']:.1%} of a stride"] if "phase" in scores else []
    found += [f"mode {scores['mode']['accuracy']:.0%} of the time"] if "mode" in scores else []
    return f"The network finds {newcomer}'s {', and the '.join(found)}." if found else f"{newcomer} has no labels."


def about_export(errors_nm_kg: Mapping[str, float]) -> str:
    text = "The controller was generated as C, compiled and checked."
    if errors_nm_kg:
        text += f" The exported network differs from the trained one by {max(errors_nm_kg.values()):.1e} Nm/kg."
    return text


def about_run(log: Log) -> str:
    peak_nm = max(abs(log[f"{joint}_sent_nm"]).max() for joint in log.joints)
    motors = f"{len(log.joints)} motors" if len(log.joints) > 1 else "one motor"
    text = f"The loop drove {motors} for {log['time_s'][-1]:.0f} s at {log.rate_hz:g} Hz, with up to {peak_nm:.1f} Nm"
    return text + (f", until this fault: {log.faults[0]['message']}." if log.faults else " and no fault.")


def about_replay(worst_nm: float, identical: bool) -> str:
    outcome = "came out the same" if identical else f"differed by up to {worst_nm:g} Nm"
    return f"The run's torques were computed again from its log, and {outcome}."


def about_rig(figures: Figures) -> str:
    if figures.get("gain") is None:
        return "The motor's torque could not be measured."
    late = f", {figures['delay_s'] * 1e3:.0f} ms late" if figures.get("delay_s") is not None else ""
    return f"A motor gave {figures['gain']:.0%} of the commanded torque{late}."
