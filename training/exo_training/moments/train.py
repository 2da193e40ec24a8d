"""From a data set folder to a model folder: the split, validation, early stopping and resuming."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import MANIFEST, Model, ModelInterface, save_model
from exo_runtime.contracts.network import Network
from exo_runtime.contracts.storage import check_replaceable
from exo_runtime.errors import InputError
from exo_training.data import DataSet, read_data_set
from exo_training.data.trial import MissingColumnError
from exo_training.moments.crops import Crops
from exo_training.moments.fit import Fit
from exo_training.moments.resume import ResumeFile
from exo_training.moments.scores import Recording, Scores, average, leg_scores, read_recording, usable_label
from exo_training.moments.settings import TrainingSettings
from exo_training.moments.tcn import initial_network

_VALIDATION_SHARE = 0.1
_CHECKS = 12
_CHECK_STEPS = (20, 2000)  # the least and most between two checks
_REPORT_S = 15.0
# A few subjects give a noisy score, so longer-trained weights are preferred unless they are clearly worse.
_TOLERATED_RISE = 1.03


def train_moments(data: Path, out: Path, settings: TrainingSettings | None = None) -> Model:
    """Train on the data set in `data`, and write the model to `out`. An interrupted run carries on."""
    settings = settings or TrainingSettings()
    check_replaceable(out, MANIFEST)
    data_set = read_data_set(data)
    training_subjects, validation_subjects = split_subjects(data_set, settings)
    interface = _interface(data_set, training_subjects, settings)
    progress(f"reading {len(training_subjects)} subjects to train on, and {', '.join(validation_subjects)} to validate")
    training = _read(data_set, training_subjects, interface)
    validation = _read(data_set, validation_subjects, interface)

    def validate(network: Network) -> Scores:
        return average(leg_scores(Model(interface, network), validation))

    crops = Crops(training, interface.window_steps)
    steps = settings.steps or default_steps(crops.label_count)
    fit = Fit(initial_network(settings, crops.center, crops.scale), crops, settings, steps)
    recipe = {
        "training_subjects": training_subjects,
        "validation_subjects": validation_subjects,
        "settings": vars(replace(settings, steps=steps)),
    }
    resume = ResumeFile(out, recipe, [*training, *validation])
    progress(f"training for {steps} steps on {crops.label_count:,} labelled samples ({fit.device.type})")
    errors_nm_kg = _run(fit, validate, settings.patience, resume)
    origin = {
        "data_set": data_set.name,
        "source": data_set.source,
        **recipe,
        "device": fit.device.type,
        "arithmetic": "bfloat16" if fit.bfloat16 else "float32",
        "steps_taken": fit.step,
        "validation_rmse_nm_kg": errors_nm_kg,
    }
    model = Model(interface, fit.kept(), origin, validate(fit.kept()))
    save_model(model, out)
    resume.remove()
    return model


def default_steps(label_count: int) -> int:
    """Large sets need more steps, though fewer passes: about 1,200 for 600,000 labels, 17,000 for 20 million."""
    return max(600, 100 * round(label_count**0.75 / 1800))


def split_subjects(data: DataSet, settings: TrainingSettings) -> tuple[list[str], list[str]]:
    """Those to train on, and those to validate on."""
    data.trials_of([*settings.validation_subjects, *settings.excluded_subjects])  # refuses unknown names
    pool = [name for name in data.subjects if name not in settings.excluded_subjects]
    shuffled = [pool[index] for index in np.random.default_rng(settings.seed).permutation(len(pool))]
    held_out = settings.validation_subjects or shuffled[: max(1, round(_VALIDATION_SHARE * len(pool)))]
    if not (training := [name for name in pool if name not in held_out]):
        raise InputError(
            f"{data.folder} leaves no subject to train on; at least two are needed, since one is held out to validate"
        )
    return training, sorted(set(held_out))


def _interface(data: DataSet, subjects: Sequence[str], settings: TrainingSettings) -> ModelInterface:
    """The model's rate is the first trial's, without the last digits, which only a recorder's clock gives it."""
    first = data.trials_of(subjects)[0].read()
    rate_hz = round(first.rate_hz) if math.isclose(first.rate_hz, round(first.rate_hz), rel_tol=2e-3) else first.rate_hz
    if not 10 <= rate_hz <= 10_000:
        raise InputError(f"{first.folder} is at {rate_hz:g} Hz, not 10 to 10,000; check that `time` is in seconds")
    delays = settings.label_delay_steps(rate_hz)
    return ModelInterface(
        settings.input_channels, tuple(settings.outputs), delays, float(rate_hz), settings.window_steps
    )


def _read(data: DataSet, subjects: Sequence[str], interface: ModelInterface) -> list[Recording]:
    try:
        recordings = [read_recording(data, entry, interface) for entry in data.trials_of(subjects)]
    except MissingColumnError as error:
        raise InputError(f"{error}, or {_option_without(error.channel, interface)}") from None
    for index, joint in enumerate(interface.outputs):
        if not any(np.isfinite(recording.labels[..., index]).any() for recording in recordings):
            raise InputError(
                f"{data.folder} has no usable {joint} moment for {', '.join(subjects)}; {usable_label(interface)}"
            )
    return recordings


def _option_without(missing: signals.Channel, interface: ModelInterface) -> str:
    if missing in signals.MOMENTS.values():
        option, rest = "--outputs", [joint for joint in interface.outputs if signals.MOMENTS[joint] != missing]
    else:
        others = [name for name in interface.inputs if signals.channel(name).sensor != missing.sensor]
        whole = [sensor for sensor in signals.SENSORS if set(signals.sensor_channels(sensor)) <= set(others)]
        option, rest = "--inputs", whole + [name for name in others if signals.channel(name).sensor not in whole]
    return f"train without it: {option} {','.join(rest)}" if rest else f"choose other {option}"


def _run(fit: Fit, validate: Callable[[Network], Scores], patience: int, resume: ResumeFile) -> list[float]:
    """Train to the last step, or until validation stops improving. Returns each check's mean RMSE."""
    errors_nm_kg: list[float] = []
    if state := resume.load():
        fit.restore(state)
        errors_nm_kg = state["errors_nm_kg"].tolist()
        progress(f"resuming at step {fit.step} from {resume.path}")
    check_steps = int(np.clip(math.ceil(fit.steps / _CHECKS), *_CHECK_STEPS))
    first_step, started_s = fit.step, time.monotonic()
    reported_s = started_s
    while fit.step < fit.steps:
        if errors_nm_kg and len(errors_nm_kg) - 1 - np.argmin(errors_nm_kg) >= patience:
            progress(f"stopping early: no better validation score in {patience} checks")
            break
        news = f"training RMSE {fit.advance():.3f}"
        if fit.step % check_steps == 0 or fit.step == fit.steps:
            rmse = {joint: scores["rmse"] for joint, scores in validate(fit.candidate()).items()}
            errors_nm_kg.append(sum(rmse.values()) / len(rmse))
            if errors_nm_kg[-1] <= _TOLERATED_RISE * min(errors_nm_kg):
                fit.keep_candidate()
            news += "; validation " + ", ".join(f"{joint} {value:.3f}" for joint, value in rmse.items())
        elif time.monotonic() - reported_s < _REPORT_S:
            continue
        resume.save({**fit.state(), "errors_nm_kg": np.array(errors_nm_kg)})
        reported_s = time.monotonic()
        left_s = (reported_s - started_s) / (fit.step - first_step) * (fit.steps - fit.step)
        progress(f"step {fit.step}/{fit.steps}: {news} Nm/kg; {left_s:.0f} s left")
    return errors_nm_kg
