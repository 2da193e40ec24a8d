"""The networks published with Molinaro 2024, read as plain tensors: none of a pickle's code is run."""

import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import MAX_WEIGHT_BYTES, Model, ModelInterface, check_network
from exo_runtime.contracts.network import Block, Conv, Floats, Network
from exo_runtime.contracts.storage import sha256
from exo_runtime.errors import InputError
from exo_training.moments.settings import PAPER_SENSORS, channel_names

_ENCODERS = ("hip_encoder", "knee_encoder")
_SENSOR_SETS = (
    PAPER_SENSORS,
    ("foot_imu", "shank_imu", "thigh_imu", *_ENCODERS),
    ("shank_imu", "thigh_imu", *_ENCODERS),
    ("shank_imu", "thigh_imu"),
    _ENCODERS,
    ("insole",),
)
# A checkpoint does not name its inputs, but no two of the published ones have as many.
_INPUTS_BY_COUNT = {len(names): names for names in map(channel_names, _SENSOR_SETS)}
_RATE_HZ = 200.0
_LABEL_DELAY_STEPS = {"hip": 10, "knee": 0}
_FIX = "give one of the trained_tcn*.tar files of doi 10.24433/CO.7641031.v2, as downloaded"


def import_checkpoint(path: Path) -> Model:
    """The model takes our units and signs: the conversion is folded into its normalisation."""
    checkpoint = _load(path)
    try:
        inputs = _inputs(checkpoint)
        network = _network(checkpoint, inputs)
        interface = ModelInterface(
            inputs, tuple(_LABEL_DELAY_STEPS), tuple(_LABEL_DELAY_STEPS.values()), _RATE_HZ, network.window_steps
        )
        check_network(network, interface)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, RuntimeError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a network of Molinaro 2024 ({problem}); {_FIX}") from None
    origin = {
        "checkpoint": path.name,
        "checkpoint_sha256": sha256(path),
        "read_as": "a network of Molinaro et al., Nature 635:337 (2024)",
    }
    return Model(interface, network, origin)


def _load(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path} is not a file; {_FIX}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_WEIGHT_BYTES:
                raise InputError(f"{path} is over the limit of {MAX_WEIGHT_BYTES >> 20} MB; {_FIX}")
            if damaged := archive.testzip():  # torch does not check the sums
                raise zipfile.BadZipFile(damaged)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return dict(torch.load(file, map_location="cpu", weights_only=True))
    except (InputError, OSError):
        raise
    except Exception:  # a damaged archive can raise nearly anything inside torch
        raise InputError(f"{path} is damaged, or holds more than plain tensors and numbers; {_FIX}") from None


def _inputs(checkpoint: Mapping[str, Any]) -> tuple[str, ...]:
    for key, published in (("activation", "ReLU"), ("norm", "weight_norm")):
        if checkpoint.get(key, published) != published:
            raise ValueError(f"its {key} is not {published}")
    if (count := int(checkpoint["input_size"])) not in _INPUTS_BY_COUNT:
        raise ValueError(f"none of them has {count} inputs")
    return _INPUTS_BY_COUNT[count]


def _array(tensor: torch.Tensor) -> Floats:
    return tensor.detach().float().numpy()


def _network(checkpoint: Mapping[str, Any], inputs: tuple[str, ...]) -> Network:
    state = checkpoint["state_dict"]

    def conv(name: str, dilation: int) -> Conv:
        direction, length = state[f"{name}.weight_v"], state[f"{name}.weight_g"]
        weight = direction * length / direction.norm(dim=(1, 2), keepdim=True)
        return Conv(_array(weight), _array(state[f"{name}.bias"]), dilation)

    def pointwise(name: str) -> Conv:
        return Conv(np.atleast_3d(_array(state[f"{name}.weight"])), _array(state[f"{name}.bias"]))

    def block(index: int) -> Block:
        name = f"tcn.network.{index}"
        skip = pointwise(f"{name}.downsample") if f"{name}.downsample.weight" in state else None
        return Block(conv(f"{name}.conv1", 2**index), conv(f"{name}.conv2", 2**index), skip)

    count = sum(bool(re.fullmatch(r"tcn\.network\.\d+\.conv1\.bias", key)) for key in state)
    si_per_column = np.array([signals.channel(name).si_per_column for name in inputs], np.float32)
    center, scale = (_array(checkpoint[key]).reshape(len(inputs)) * si_per_column for key in ("center", "scale"))
    network = Network(center, scale, tuple(map(block, range(count))), pointwise("linear"))
    if network.window_steps != checkpoint["eff_hist"] + 1:
        raise ValueError("its layers do not match its stated history, eff_hist")
    return network
