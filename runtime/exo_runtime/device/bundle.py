"""The bundle format: a folder with all that a device needs, and `bundle.json` with the hash of each file."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts.bundle_layout import (
    DEVICE_FILE,
    FORMAT,
    GAIT,
    MANIFEST,
    METABOLIC,
    MOMENTS,
    RANKER,
    VECTORS_FILE,
)
from exo_runtime.contracts.gait_model import GaitInterface
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Engine
from exo_runtime.contracts.storage import read_document, sha256, to_json, write_document
from exo_runtime.contracts.text import read_text
from exo_runtime.device.device import Device
from exo_runtime.device.files import PRESETS, device_text, parse_device
from exo_runtime.effort import MetabolicModel, Ranker, load_metabolic, load_ranker
from exo_runtime.effort.vectors import load_checked
from exo_runtime.errors import InputError

_FIX = "copy the bundle again, or make a new one with `exoloop export`"


@dataclass(frozen=True)
class Bundle:
    """A bundle whose files have been checked against their hashes."""

    folder: Path
    manifest: Mapping[str, Any]
    device: Device
    device_text: str
    model: ModelInterface | None

    @property
    def sha256(self) -> str:
        """A hash over all of its files."""
        return str(self.manifest["sha256"])

    @property
    def gait(self) -> GaitInterface | None:
        model = self.manifest["models"].get(GAIT)
        return GaitInterface.from_json(model) if model else None

    def tolerance(self, slot: str) -> float:
        """Of `vectors_error`. A gait network's log odds are about ten times as large as moments in Nm/kg."""
        return float(self.manifest["tolerance_nm_kg"]) * (10 if slot == GAIT else 1)

    def vectors_error_nm_kg(self, engine: Engine) -> float:
        return self.vectors_error(engine, MOMENTS)

    def vectors_error(self, engine: Engine, slot: str) -> float:
        """How far an engine is from what PyTorch computed at export. The engine is left reset."""
        with np.load(self.folder / slot / VECTORS_FILE, allow_pickle=False) as vectors:
            inputs, expected = vectors["inputs"], vectors["outputs"]
        outputs = np.empty_like(expected)
        engine.reset()
        for index, sample in enumerate(inputs):
            engine.inputs[:] = sample
            engine.step()
            outputs[index] = engine.outputs
        engine.reset()
        return float(np.abs(outputs - expected).max())

    def ranker(self) -> Ranker | None:
        """The bundle's model of this kind, if any, checked against its test vectors on this computer."""
        return load_checked(load_ranker, self.folder / RANKER) if RANKER in self.manifest["models"] else None

    def metabolic(self) -> MetabolicModel | None:
        """The bundle's model of this kind, if any, checked against its test vectors on this computer."""
        folder = self.folder / METABOLIC
        return load_checked(load_metabolic, folder) if METABOLIC in self.manifest["models"] else None


def _digest(body: Mapping[str, Any]) -> str:
    content = {key: value for key, value in body.items() if key not in ("kind", "format", "sha256")}
    return hashlib.sha256(json.dumps(json.loads(to_json(content)), sort_keys=True).encode()).hexdigest()


def seal(folder: Path, description: Mapping[str, Any]) -> None:
    """Write the manifest, over the files that are in the folder."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and path != folder / MANIFEST)
    body = {**description, "files": {path.relative_to(folder).as_posix(): sha256(path) for path in paths}}
    write_document(folder / MANIFEST, "bundle", FORMAT, {**body, "sha256": _digest(body)})


def load_bundle(folder: Path | str) -> Bundle:
    """Read a bundle, and refuse one whose files have changed since export."""
    folder = Path(folder)
    manifest = read_document(folder / MANIFEST, "bundle", FORMAT, _FIX)
    if manifest.get("sha256") != _digest(manifest):
        raise InputError(f"{folder / MANIFEST} was changed or damaged after export; {_FIX}")
    for name, expected in manifest["files"].items():
        if not (folder / name).is_file():
            raise InputError(f"{folder / name} is missing; {_FIX}")
        if sha256(folder / name) != expected:
            raise InputError(f"{folder / name} was changed or damaged after export; {_FIX}")
    text = read_text(folder / DEVICE_FILE)
    model = manifest["models"].get(MOMENTS)
    interface = ModelInterface.from_json(model) if model else None
    return Bundle(folder, manifest, parse_device(text, str(folder / DEVICE_FILE)), text, interface)


def any_device_text(given: str) -> str:
    """A command's DEVICE argument: a bundle, a device file or a preset."""
    path = Path(given)
    is_bundle = path.is_dir() and ((path / MANIFEST).exists() or given not in PRESETS)
    return load_bundle(path).device_text if is_bundle else device_text(given)


def virtual_warnings(bundle: Bundle) -> list[str]:
    """What in a bundle comes from the simulator, and so must not be used on a person."""
    warnings = [warning for name, joint in bundle.device.joints.items() for warning in joint.virtual_warnings(name)]
    for kind, model in bundle.manifest["models"].items():
        source = model.get("origin", {}).get("source", "")
        if "synthetic" in str(source):
            warnings.append(
                f"the {kind} model was trained on synthetic data, of virtual wearers: do not use it on a person"
            )
    return warnings
