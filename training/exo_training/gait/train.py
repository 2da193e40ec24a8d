"""From a data set folder to a gait model's folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_runtime.command import progress
from exo_runtime.contracts.gait_model import GaitModel, save_gait_model
from exo_runtime.contracts.model import MANIFEST
from exo_runtime.contracts.network import Block, Conv, Network
from exo_runtime.contracts.storage import check_replaceable
from exo_runtime.errors import InputError
from exo_training.data import read_data_set
from exo_training.gait.objective import GaitObjective
from exo_training.gait.reading import Lessons, read_lessons
from exo_training.gait.scores import gait_summary, score_recordings
from exo_training.gait.settings import GaitSettings
from exo_training.moments.scores import torch_estimates
from exo_training.networks.fit import Fit
from exo_training.networks.optimiser import shared_cores
from exo_training.networks.recipe import MAX_WINDOW_STEPS, receptive_steps
from exo_training.networks.resume import ResumeFile
from exo_training.networks.steps import run_steps
from exo_training.networks.tcn import initial_network

_STEPS = (400, 1500)  # the fewest and the most, by default
_STEPS_PER_S = 1.0  # of labelled recording
_MODE_ERROR_WEIGHT = 0.3  # beside the phase's RMSE, in the error by which weights are kept


def train_gait(data: Path, out: Path, settings: GaitSettings | None = None) -> GaitModel:
    """Train on the data set in `data`, and write the model to `out`. An interrupted run carries on."""
    check_replaceable(out, MANIFEST)
    settings, data_set = settings or GaitSettings(), read_data_set(data)
    progress(f"reading {data}")
    model, resume = fit_gait(read_lessons(data_set, settings), settings, out)
    model = replace(model, origin={"data_set": data_set.name, "source": data_set.source, **model.origin})
    save_gait_model(model, out)
    resume.remove()
    return model


def fit_gait(lessons: Lessons, settings: GaitSettings, out: Path) -> tuple[GaitModel, ResumeFile]:
    spacing = max(1, round(lessons.interface.rate_hz / settings.tap_hz))
    interface = replace(lessons.interface, window_steps=1 + spacing * (receptive_steps(settings) - 1))
    if interface.window_steps > MAX_WINDOW_STEPS:
        raise InputError(
            f"a network of this size would be over the limit of {MAX_WINDOW_STEPS:,} samples of history; use fewer "
            "residual blocks"
        )
    objective = GaitObjective(lessons.training, interface, settings, spacing)
    steps = settings.steps or min(max(100 * round(_STEPS_PER_S * objective.label_s / 100), _STEPS[0]), _STEPS[1])
    origin: dict[str, Any] = {
        "training_subjects": sorted({each.entry.subject for each in lessons.training}),
        "validation_subjects": sorted({each.entry.subject for each in lessons.validation}),
        "phase_from": lessons.phase_from,
        "heel_strike_from": lessons.heel_strike_from,
        "settings": vars(replace(settings, steps=steps)),
    }
    recordings = [*lessons.training, *lessons.validation]
    resume = ResumeFile(out, origin, (a.copy() for each in recordings for a in (each.inputs, each.phase, each.modes)))
    with shared_cores() as spread:

        def score(network: Network, every: int = 1) -> dict[str, Any]:
            parts = [each.part(slice(None, None, every)) for each in lessons.validation]
            outputs = spread(lambda each: torch_estimates(network, each.inputs), parts)
            return score_recordings(
                replace(interface, rate_hz=interface.rate_hz / every), zip(parts, outputs, strict=True)
            )

        def validate(network: Network) -> tuple[float, str]:
            scores = score(network, spacing)["scores"]
            wrong = 1 - scores.get("mode", {}).get("accuracy", 1)
            return scores.get("phase", {}).get("rmse", 0) + _MODE_ERROR_WEIGHT * wrong, gait_summary(scores)

        start = initial_network(settings, objective.center, objective.scale, interface.output_count)
        fit = Fit(start, objective, settings, steps, spread)
        progress(f"training for {steps} steps on {objective.label_s / 60:.1f} labelled minutes ({fit.device.type})")
        run_steps(fit, validate, settings.patience, resume)
        network = _spaced(fit.kept(), spacing)
        result = score(network)
    origin |= {
        "device": fit.device.type,
        "arithmetic": "bfloat16" if fit.bfloat16 else "float32",
        "steps_taken": fit.step,
        "validation": result,
    }
    return GaitModel(interface, network, origin, result["scores"]), resume


def _spaced(network: Network, spacing: int) -> Network:
    """It was trained on one sample in every `spacing`. With its taps that much further apart, it takes them all."""

    def wider(conv: Conv) -> Conv:
        return replace(conv, dilation=spacing * conv.dilation)

    return replace(network, blocks=tuple(Block(wider(b.conv1), wider(b.conv2), b.skip) for b in network.blocks))
