"""From a data set folder to a model folder: validation, early stopping and resuming."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from exo_runtime.command import progress
from exo_runtime.contracts.model import MANIFEST, Model, ModelInterface, load_model, save_model
from exo_runtime.contracts.network import Floats, Network
from exo_runtime.contracts.storage import check_replaceable, sha256
from exo_runtime.errors import InputError
from exo_training.familiarity.learn import learn_familiarity
from exo_training.moments.augment import LOST_INPUT, drop_sensors, is_borne, possible_losses, remount
from exo_training.moments.checkpoint import import_checkpoint
from exo_training.moments.crops import Crops
from exo_training.moments.mixture import Mixture
from exo_training.moments.ridge import KEY as RIDGE
from exo_training.moments.ridge import fit_ridge
from exo_training.moments.scores import LegScore, Recording, Scores, average, median_r2, scored_legs, torch_estimates
from exo_training.moments.settings import TrainingSettings
from exo_training.networks.fit import Batch, Fit
from exo_training.networks.optimiser import Spread, shared_cores
from exo_training.networks.resume import ResumeFile
from exo_training.networks.steps import run_steps
from exo_training.networks.tcn import initial_network, torch_module

_MANY_LABELS = 20_000  # from which validation uses as few of them as training does


@dataclass(frozen=True)
class MomentObjective:
    crops: Crops
    settings: TrainingSettings

    def draw(self, rng: np.random.Generator) -> Batch:
        settings, names = self.settings, self.settings.input_channels
        every = settings.label_spacing
        inputs, labels = self.crops.draw(rng, settings.batch, settings.crop)
        inputs = remount(inputs, names, settings, rng)
        seed, count = int(rng.integers(2**62)), max(int(np.isfinite(labels[:, ::-every]).sum()), 1)
        drop_sensors(inputs, names, settings.sensor_dropout, rng)

        def loss(estimates: Tensor, truths: Tensor) -> Tensor:
            return (estimates - truths)[truths.isfinite()].square().sum() / count

        return Batch(inputs, labels, loss, seed, every=every, piece_crops=8)

    def describe(self, loss: float) -> str:
        return f"RMSE {math.sqrt(loss):.3f}"


@dataclass(frozen=True)
class _Validation:
    interface: ModelInterface
    recordings: Sequence[Recording]
    spread: Spread
    every: int = 1  # one label in this many is scored

    def legs(self, network: Network, loss: str | None = None) -> list[LegScore]:
        module, lost = torch_module(network), possible_losses(self.interface.inputs).get(loss or "", False)

        def estimates(inputs: Floats) -> Floats:
            lacking = np.where(lost, np.float32(LOST_INPUT), inputs)
            if self.every == 1:
                return torch_estimates(network, lacking)
            return np.asarray(module(torch.from_numpy(lacking), every=self.every).numpy())

        def scored(recording: Recording) -> list[LegScore]:
            labels = recording.labels[:, (recording.labels.shape[1] - 1) % self.every :: self.every]
            return scored_legs(estimates, self.interface, [recording._replace(labels=labels)])

        return [leg for legs in self.spread(scored, self.recordings) for leg in legs]

    def scores(self, network: Network) -> Scores:
        return average(self.legs(network))

    def check(self, network: Network) -> tuple[float, str]:
        rmse = {joint: scores["rmse"] for joint, scores in self.scores(network).items()}
        words = ", ".join(f"{joint} {value:.3f}" for joint, value in rmse.items())
        return sum(rmse.values()) / len(rmse), f"{words} Nm/kg"


def train_moments(data: Path | Sequence[Path], out: Path, settings: TrainingSettings | None = None) -> Model:
    """Train on the data set or sets in `data`, and write the model to `out`. An interrupted run carries on."""
    check_replaceable(out, MANIFEST)
    settings, base, origin = _starting_point(settings or TrainingSettings(), out)
    interface = replace(base.interface, tolerates=(), lost_inputs=()) if base else settings.interface()
    mixture = Mixture(data if isinstance(data, Sequence) else [data], settings, interface)
    training, held_out = mixture.training, mixture.held_out
    crops, held_out_crops = mixture.crops(interface.window_steps), Crops(held_out, interface.window_steps)
    steps = settings.steps or sum(default_steps(part.label_count) for part in mixture.parts)
    settings = replace(settings, steps=steps)
    origin |= {**mixture.subjects, "settings": vars(settings)}
    resume = ResumeFile(out, origin, (array for each in [*training, *held_out] for array in (each.inputs, each.labels)))
    with shared_cores() as spread:
        validation = _Validation(interface, held_out, spread)
        quick = replace(validation, every=settings.label_spacing if held_out_crops.label_count > _MANY_LABELS else 1)
        if base:
            origin["scores_before"] = validation.scores(base.network)
        start = base.network if base else initial_network(settings, crops.center, crops.scale)
        fit = Fit(start, MomentObjective(crops, settings), settings, steps, spread)
        progress(f"training for {steps} steps on {crops.label_count:,} labelled samples ({fit.device.type})")
        errors_nm_kg = run_steps(fit, quick.check, settings.patience, resume)
        network = fit.kept()
        legs, whole = validation.legs(network), quick.legs(network)
        losses = possible_losses(interface.inputs) if settings.sensor_dropout else {}
        lacking = {loss: quick.legs(network, loss) for loss in losses}
    if tolerates := tuple(loss for loss in lacking if is_borne(median_r2(whole), median_r2(lacking[loss]))):
        interface = replace(interface, tolerates=tolerates, lost_inputs=(LOST_INPUT,) * len(interface.inputs))
    interface = replace(interface, familiarity=learn_familiarity(mixture.legs(), interface.rate_hz))
    ridge = fit_ridge(crops, held_out_crops, interface.window_steps, network.center, network.scale)
    origin |= {
        **mixture.origin(),
        "device": fit.device.type,
        "arithmetic": "bfloat16" if fit.bfloat16 else "float32",
        "steps_taken": fit.step,
        "validation_rmse_nm_kg": errors_nm_kg,
        "scores_without": {loss: average(own) for loss, own in lacking.items()},
        "scores_by_data_set": {
            part.data.name: average(leg for leg in legs if leg.entry.subject in part.data.subjects)
            for part in mixture.parts
            if part.held_out
        },
        RIDGE: ridge.stored(),
    }
    model = Model(interface, network, origin, average(legs))
    save_model(model, out)
    resume.remove()
    return model


def default_steps(label_count: int) -> int:
    """Large sets need more steps, though fewer passes: 1,600 for 0.6 to 1.5 million labels, 11,000 for 20 million."""
    hundreds = label_count**0.75 / 1350
    return max(600, 100 * round(max(min(hundreds, 16), hundreds / 2)))


def _starting_point(settings: TrainingSettings, out: Path) -> tuple[TrainingSettings, Model | None, dict[str, Any]]:
    """In fine-tuning, the first model decides the network's shape, inputs and outputs."""
    if not settings.fine_tune:
        return settings, None, {}
    path = Path(settings.fine_tune)
    if path.resolve() == out.resolve():
        raise InputError(
            f"{out} is the model that fine-tuning starts from, and would be overwritten; choose another --out"
        )
    base = import_checkpoint(path) if path.is_file() else load_model(path)
    parent = {"name": path.resolve().name, "sha256": sha256(path if path.is_file() else path / MANIFEST), **base.origin}
    parent.pop(RIDGE, None)
    return replace(settings.like(base), fine_tune=parent["name"]), base, {"fine_tuned_from": parent}
