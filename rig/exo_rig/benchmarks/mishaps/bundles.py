"""The presets as bundles, with small networks trained on synthetic people where none is given."""

from pathlib import Path

from exo_export import export_bundle
from exo_rig.benchmarks.mishaps.rows import NETWORK, RUNNER
from exo_rig.synthetic import EVERY_TASK, TASKS, write_data_set
from exo_runtime.command import progress
from exo_runtime.contracts.model import MANIFEST, save_model
from exo_runtime.device.bundle import Bundle

_SUBJECTS, _SECONDS, _STEPS = 8, 5.0, 150
# The tasks that each network has seen.
_SEEN = {NETWORK: TASKS, RUNNER: [task for task in EVERY_TASK if task.startswith("run")]}


def preset_of(device: str) -> str:
    return NETWORK if device in _SEEN else device


def preset_bundle(device: str, folder: Path, model: Path | None = None) -> Bundle:
    """`model` is a model's folder or a published checkpoint. One that was trained in `folder` before is used again."""
    models = []
    if device in _SEEN:
        models = [_imported(model, folder / f"{device}-imported") if model else _trained(device, folder)]
    return export_bundle(preset_of(device), models, folder / device).bundle


def _imported(model: Path, out: Path) -> Path:
    if not model.is_file():
        return model
    from exo_training import import_checkpoint

    save_model(import_checkpoint(model), out)
    return out


def _trained(device: str, folder: Path) -> Path:
    from exo_training import TrainingSettings, train_moments

    out, data = folder / f"{device}-model", folder / f"{device}-data"
    if (out / MANIFEST).exists():
        return out
    progress(f"training a small network for {device} on synthetic people")
    write_data_set(data, _SUBJECTS, _SECONDS, tasks=_SEEN[device])
    train_moments(data, out, TrainingSettings(blocks=3, channels=16, steps=_STEPS, batch=8))
    return out
