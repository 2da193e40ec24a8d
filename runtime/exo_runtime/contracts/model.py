"""The model format: a folder with `model.json` and `weights.npz`."""

import io
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.bundle_layout import MOMENTS
from exo_runtime.contracts.network import ACTIVATIONS, Block, Conv, Floats, Network
from exo_runtime.contracts.storage import read_document, sha256, write_document, write_file, write_folder
from exo_runtime.errors import InputError

FORMAT = 1
MANIFEST = "model.json"
WEIGHTS = "weights.npz"
MAX_WEIGHT_BYTES = 256 * 2**20
_FIX = "make one with `exoloop train moments` or `exoloop import-model`"


@dataclass(frozen=True)
class ModelInterface:
    """What a network takes and gives: all that the runtime needs to know of it."""

    inputs: tuple[str, ...]  # names for `signals.channel`
    outputs: tuple[str, ...]  # joints
    label_delay_steps: tuple[int, ...]  # each output is the moment this many samples ago; negative is ahead
    rate_hz: float
    window_steps: int
    tolerates: tuple[str, ...] = ()  # sensors, of which it was shown to do without any one
    lost_inputs: tuple[float, ...] = ()  # what each input is given while its sensor is lost
    familiarity: Mapping[str, Any] | None = field(default=None, compare=False)  # its out-of-distribution check

    @classmethod
    def from_json(cls, body: Mapping[str, Any]) -> "ModelInterface":
        interface = cls(
            tuple(map(str, body["inputs"])),
            tuple(map(str, body["outputs"])),
            tuple(map(int, body["label_delay_steps"])),
            float(body["rate_hz"]),
            int(body["window_steps"]),
            tuple(map(str, body.get("tolerates", ()))),
            tuple(map(float, body.get("lost_inputs", ()))),
            body.get("familiarity"),
        )
        if not set(interface.outputs) <= set(signals.JOINTS) or not 0 < interface.rate_hz <= 10_000:
            raise ValueError("impossible outputs or rate_hz")
        if len(interface.label_delay_steps) != len(interface.outputs):
            raise ValueError("label_delay_steps needs one entry per output")
        if len(interface.lost_inputs) not in (0, len(interface.inputs)) or not np.isfinite(interface.lost_inputs).all():
            raise ValueError("lost_inputs needs one finite number per input")
        try:
            for name in interface.inputs:
                signals.channel(name)
        except InputError as error:
            raise ValueError(error) from None
        return interface


@dataclass(frozen=True, eq=False)
class Model:
    """A joint-moment network, with where it came from and how it scored."""

    interface: ModelInterface
    network: Network
    origin: Mapping[str, Any] = field(default_factory=dict)  # what it was trained on, and the settings
    scores: Mapping[str, Any] = field(default_factory=dict)


def model_type(folder: Path, known: Collection[str] | None = None) -> str:
    """What a model folder holds, such as "moments"."""
    path = folder / MANIFEST
    found = read_document(path, "model", FORMAT, "make one with `exoloop train`").get("type")
    if not isinstance(found, str) or (known is not None and found not in known):
        raise InputError(f"{path}: a model of type {found!r} is unknown here; upgrade exoloop, or train it again")
    return found


def save_model(model: Model, folder: Path) -> None:
    channels = [signals.channel(name) for name in model.interface.inputs]
    units = {
        "input_units": [f"{each.unit}_kg" if each.per_kg else each.unit for each in channels],
        "output_unit": "nm_kg",
    }
    interface = {"type": MOMENTS, **vars(model.interface), **units}
    write_network_model(folder, interface, model.network, model.origin, model.scores)


def write_network_model(
    folder: Path, interface: Mapping[str, Any], network: Network, origin: Mapping[str, Any], scores: Mapping[str, Any]
) -> None:
    arrays: dict[str, Any] = {}
    for name, conv in network.convs().items():
        arrays |= {f"{name}.weight": conv.weight, f"{name}.bias": conv.bias}
        if conv.layer_norm is not None:
            arrays[f"{name}.layer_norm"] = conv.layer_norm
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    with write_folder(folder, MANIFEST) as part:
        write_file(part / WEIGHTS, packed.getvalue())
        body = {
            **interface,
            "center": network.center,
            "scale": network.scale,
            "activation": network.activation,
            "dilations": [block.conv1.dilation for block in network.blocks],
            "weights_sha256": sha256(part / WEIGHTS),
            "origin": origin,
            "scores": scores,
        }
        write_document(part / MANIFEST, "model", FORMAT, body)


def load_model(folder: Path) -> Model:
    """Read a joint-moment model from its folder."""
    with read_network_model(folder, MOMENTS, _FIX) as (body, network_of):
        interface = ModelInterface.from_json(body)
        network = network_of(len(interface.inputs), len(interface.outputs), interface.window_steps)
        return Model(interface, network, dict(body["origin"]), dict(body["scores"]))


@contextmanager
def read_network_model(
    folder: Path, kind: str, fix: str
) -> Iterator[tuple[Mapping[str, Any], Callable[[int, int, int], Network]]]:
    """The manifest, and a function from the numbers of inputs, outputs and window steps to the checked network."""
    body = read_document(folder / MANIFEST, "model", FORMAT, fix)
    if body.get("type", kind) != kind:
        raise InputError(f"{folder} is a {body['type']} model, and a {kind} model is needed here; {fix}")

    def network_of(inputs: int, outputs: int, window_steps: int) -> Network:
        arrays = read_weights(folder / WEIGHTS, body["weights_sha256"])
        network = _network(body, {name: array.astype(np.float32) for name, array in arrays.items()})
        _check_sizes(network, inputs, outputs, window_steps)
        return network

    try:
        yield body, network_of
    except (KeyError, TypeError, ValueError, OverflowError, zipfile.BadZipFile) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{folder}: the model is damaged ({problem}); copy it again, or {fix}") from None


def read_weights(path: Path, expected_sha256: str) -> dict[str, Any]:
    if not path.is_file() or sha256(path) != expected_sha256:
        raise ValueError(f"{WEIGHTS} is missing or does not match its hash")
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_WEIGHT_BYTES:
            raise ValueError(f"its weights are over the limit of {MAX_WEIGHT_BYTES >> 20} MB")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _network(body: Mapping[str, Any], arrays: Mapping[str, Floats]) -> Network:
    def conv(name: str, dilation: int = 1) -> Conv:
        return Conv(arrays[f"{name}.weight"], arrays[f"{name}.bias"], dilation, arrays.get(f"{name}.layer_norm"))

    blocks = tuple(
        Block(
            conv(f"block{index}.conv1", int(dilation)),
            conv(f"block{index}.conv2", int(dilation)),
            conv(f"block{index}.skip") if f"block{index}.skip.weight" in arrays else None,
        )
        for index, dilation in enumerate(body["dilations"])
    )
    center, scale = (np.array(body[key], np.float32) for key in ("center", "scale"))
    return Network(center, scale, blocks, conv("head"), body["activation"])


def check_network(network: Network, interface: ModelInterface) -> None:
    """Raise ValueError unless the layers fit together and fit the interface. The C relies on these sizes."""
    _check_sizes(network, len(interface.inputs), len(interface.outputs), interface.window_steps)


def _check_sizes(network: Network, inputs: int, outputs: int, window_steps: int) -> None:
    def through(conv: Conv, width: int, one_tap: bool = False) -> int:
        shape = conv.weight.shape
        fits = len(shape) == 3 and min(shape) > 0 and shape[1] == width and conv.bias.shape == shape[:1]
        if not fits or conv.dilation < 1 or (one_tap and shape[2] != 1):
            raise ValueError(f"a layer of shape {shape} cannot follow {width} channels")
        if conv.layer_norm is not None and (one_tap or conv.layer_norm.shape != (2, shape[0])):
            raise ValueError("a layer norm does not fit its layer")
        if not all(np.isfinite(part).all() for part in (conv.weight, conv.bias, conv.layer_norm) if part is not None):
            raise ValueError("some weights are not finite")
        return int(shape[0])

    width = inputs
    if not network.center.shape == network.scale.shape == (width,):
        raise ValueError("center and scale need one entry per input")
    if not (np.isfinite([network.center, network.scale]).all() and network.scale.all()):
        raise ValueError("center and scale must be finite, and scale not zero")
    for block in network.blocks:
        skipped = through(block.skip, width, one_tap=True) if block.skip else width
        width = through(block.conv2, through(block.conv1, width))
        if skipped != width:
            raise ValueError("a block's two paths differ in width")
    if through(network.head, width, one_tap=True) != outputs:
        raise ValueError("the last layer needs one row per output")
    if network.activation not in ACTIVATIONS or network.window_steps != window_steps:
        raise ValueError("its activation or window_steps is wrong")
