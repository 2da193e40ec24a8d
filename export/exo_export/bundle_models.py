"""The models that `export` is given: which slot of the bundle each fills, and whether the device can feed it."""

import inspect
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from exo_runtime.contracts import bundle_layout as layout
from exo_runtime.contracts.bundle_layout import FEATURES, GAIT, METABOLIC, MOMENTS, RANKER
from exo_runtime.contracts.gait_model import GaitModel, load_gait_model
from exo_runtime.contracts.model import Model, load_model, model_type
from exo_runtime.contracts.network import Network
from exo_runtime.contracts.storage import write_file
from exo_runtime.controllers.gait_source import sensed_sides
from exo_runtime.controllers.spline import Spline
from exo_runtime.controllers.spring import Spring
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.controllers.zero import Zero
from exo_runtime.device.device import Device
from exo_runtime.effort import MetabolicModel, Ranker, load_metabolic, load_ranker, save_metabolic, save_ranker
from exo_runtime.effort.vectors import write_vectors
from exo_runtime.engines import server
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.plausibility.out_of_distribution import range_familiarity

if TYPE_CHECKING:
    from exo_training.features.model import FeatureModel

_SLOTS = {MOMENTS: "joint-moment", FEATURES: "joint-moment", RANKER: RANKER, METABOLIC: METABOLIC, GAIT: GAIT}


@dataclass
class Models:
    moments: "Model | FeatureModel | None" = None
    ranker: Ranker | None = None
    metabolic: MetabolicModel | None = None
    notes: list[str] = field(default_factory=list)
    gait: GaitModel | None = None

    @property
    def network(self) -> Network | None:
        """What becomes generated C. A feature model runs under ONNX Runtime."""
        return self.moments.network if isinstance(self.moments, Model) else None

    @property
    def effort(self) -> dict[str, Ranker | MetabolicModel]:
        both: dict[str, Ranker | MetabolicModel | None] = {RANKER: self.ranker, METABOLIC: self.metabolic}
        return {kind: model for kind, model in both.items() if model}

    def description(self) -> dict[str, Any]:
        """The manifest's "models"."""
        found: dict[str, Any] = {kind: {"type": kind, "origin": model.origin} for kind, model in self.effort.items()}
        if self.moments:
            kind = MOMENTS if self.network else FEATURES
            found[MOMENTS] = {"type": kind, **vars(self.moments.interface), "origin": self.moments.origin}
        if self.gait:
            found[GAIT] = {"type": GAIT, **self.gait.interface.to_json(), "origin": self.gait.origin}
        return found

    def check_signals(self, device: Device, signals: Collection[str]) -> None:
        for kind, model in self.effort.items():
            if missing := [name for name in model.inputs.needs if name not in signals]:
                option = "--imus" if kind == METABOLIC else "--signals"
                raise InputError(
                    f"the {kind} model needs {missing[0]}, which {device.name} does not give; add the sensor to the "
                    f"device file, or run `exoloop train {kind}` again with a different {option} list"
                )

    def write(self, bundle_folder: Path) -> dict[str, float]:
        """Returns how far ONNX is from the training code in Nm/kg, under "onnx", if there is a graph."""
        if self.ranker:
            save_ranker(self.ranker, bundle_folder / RANKER)
        if self.metabolic:
            save_metabolic(self.metabolic, bundle_folder / METABOLIC)
        for kind, model in self.effort.items():
            write_vectors(model, bundle_folder / kind)
        if self.gait:
            _write_network(self.gait, bundle_folder / GAIT)
        if self.moments is None:
            return {}
        if isinstance(self.moments, Model):
            write_file(bundle_folder / MOMENTS / "serve.py", inspect.getsource(server))
            return {"onnx": _write_network(self.moments, bundle_folder / MOMENTS)}
        from exo_export.features import write_feature_files

        return {"onnx": write_feature_files(self.moments, bundle_folder)}


def choose_models(device: Device, folders: Sequence[Path]) -> Models:
    models, taken = Models(), dict[str, Path]()
    for folder in folders:
        kind = model_type(folder, _SLOTS)
        if (slot := _SLOTS[kind]) in taken:
            raise InputError(f"{taken[slot]} and {folder} are both {slot} models; give one")
        taken[slot] = folder
        model: Model | FeatureModel | GaitModel | Ranker | MetabolicModel
        if kind == RANKER:
            model = models.ranker = load_ranker(folder)
        elif kind == METABOLIC:
            model = models.metabolic = load_metabolic(folder)
        elif kind == GAIT:
            model = load_gait_model(folder)
            if reason := _why_unused(device, model):
                models.notes.append(f"{folder} is left out: {reason}")
                continue
            models.gait = model
            models.notes += _mode_notes(device, model)
        elif device.controller.NEEDS_MODEL:
            model = models.moments = load_moment_model(folder)
            if isinstance(model, Model) and model.interface.familiarity is None:
                known = range_familiarity(model.network.center, model.network.scale)
                models.moments = replace(model, interface=replace(model.interface, familiarity=known))
                models.notes.append(
                    "the joint-moment model has no out-of-distribution check, so only the range of its inputs "
                    "is checked; add one with `exoloop train familiarity`"
                )
        else:
            models.notes.append(f"{folder} is left out: this controller uses no joint-moment model")
            continue
        if "synthetic" in str(model.origin.get("source", "")):
            models.notes.append(f"the {slot} model was trained on synthetic data: do not use it on a person")
    if device.controller.NEEDS_MODEL and not models.moments:
        sources = "`exoloop train moments` or `exoloop import-model`"
        raise InputError(f"{device.name} needs a joint-moment model; add --model MODEL, from {sources}")
    return models


def _why_unused(device: Device, model: GaitModel) -> str:
    """A gait-based controller must supply its model's inputs. For other controllers the model is optional."""
    if isinstance(controller := device.controller, GaitBased):
        events = controller.gait.events
        return "" if events in ("auto", "network") else f"controller.gait.events is {events!r}"
    if isinstance(controller, Spring | Zero):
        return "this controller does not use gait phase"
    given = {*Hardware(device).samples.slots, *(f"{name}_velocity_filt_rad_s" for name in device.joints)}
    return "" if sensed_sides(model.interface, given) else f"{device.name} lacks some of its inputs"


def _mode_notes(device: Device, model: GaitModel) -> list[str]:
    if not isinstance(controller := device.controller, Spline):
        return []
    found = model.interface.modes
    if not set(found) & set(controller.modes):
        return ["the gait model detects none of the splines' modes, so the operator must choose the mode"]
    unassisted, unknown = (
        [m for m in found if m not in controller.modes],
        [m for m in controller.modes if m not in found],
    )
    notes = [f"there is no spline for the gait model's {', '.join(unassisted)}, so no torque there"] * bool(unassisted)
    return notes + [f"the gait model cannot detect {', '.join(unknown)}; an operator must choose those modes"] * bool(
        unknown
    )


def load_moment_model(folder: Path) -> "Model | FeatureModel":
    if model_type(folder) != FEATURES:
        return load_model(folder)
    from exo_training.features.model import load_feature_model

    return load_feature_model(folder)


def _write_network(model: Model | GaitModel, folder: Path) -> float:
    from exo_export.onnx import write_graphs  # these load torch, which a bundle with no network does not need
    from exo_training import torch_estimates

    network, error = model.network, write_graphs(model, folder)
    noise = np.random.default_rng(0).standard_normal((2, network.window_steps + 50, network.input_count), np.float32)
    inputs = network.center + network.scale * noise
    outputs = torch_estimates(network, inputs)
    np.savez(folder / layout.VECTORS_FILE, inputs=inputs.swapaxes(0, 1), outputs=outputs.swapaxes(0, 1))
    return error
