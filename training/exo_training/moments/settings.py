"""Everything that decides the outcome of a training run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model, ModelInterface
from exo_runtime.contracts.network import Activation
from exo_runtime.device.files import PRESETS, load_device
from exo_runtime.errors import InputError, suggest
from exo_training.networks.recipe import (
    RECIPE_LIMITS,
    DropoutType,
    Norm,
    Precision,
    check_names,
    check_recipe,
    receptive_steps,
)

PAPER_SENSORS = ("foot_imu", "shank_imu", "thigh_imu", "insole", "hip_encoder", "knee_encoder")
PAPER_LABEL_DELAY_MS = {"hip": 50.0}
MAX_LABEL_DELAY_MS = 1000
_LABELS_HZ, _LEAST_CROP_LABELS = 12.0, 12  # twice the cut-off of the papers' label filter
_MOST_WEIGHT = 1e6
OPTIMISERS = ("muon", "adam")
LIMITS = RECIPE_LIMITS | {"sensor_dropout": (0, 1)}
# What a model to be fine-tuned has decided already.
SHAPE = ("inputs", "outputs", "label_delay_ms", "rate_hz", "blocks", "channels", "kernel", "activation", "norm")


@dataclass(frozen=True)
class TrainingSettings:
    """Settings for `train_moments`. The architecture's defaults are Molinaro 2024's, and the optimiser's are ours."""

    inputs: Sequence[str] = PAPER_SENSORS  # sensors, channels, or a lab's own columns
    outputs: Sequence[str] = ("hip", "knee")
    label_delay_ms: Mapping[str, float] = field(default_factory=dict)  # by joint, where not the paper's
    rate_hz: float = 200.0  # trials at other rates are resampled
    fine_tune: str | None = None  # a model's folder or a published checkpoint, to start from

    blocks: int = 5
    channels: int = 80
    kernel: int = 5
    dropout: float = 0.15
    dropout_type: DropoutType = "spatial"
    activation: Activation = "relu"
    norm: Norm = "weight"

    validation_subjects: Sequence[str] = ()  # if none are named, a tenth are drawn with the seed
    excluded_subjects: Sequence[str] = ()  # never read

    steps: int | None = None  # if None, it follows the size of the data set
    batch: int = 16  # crops per step
    crop: int = 250  # labelled samples per crop, after the history that the first needs
    learning_rate: float = 3e-3  # at its peak
    weight_decay: float = 0.05
    l1_kernel: float = 0.0  # each of these times its sum, of |w|, w^2 or b^2, is added to the loss
    l2_kernel: float = 0.0
    l2_bias: float = 0.0
    sensor_dropout: float = 0.3  # the fraction of crops that lose a sensor
    patience: int = 4  # validation checks without a new best before stopping
    mounting_error_deg: float = 4.0  # spread of each IMU's rotation and each encoder's zero
    gain_error: float = 0.03  # spread of each sensor's gain
    precision: Precision = "auto"  # bfloat16 products on a processor that has them
    seed: int = 0
    optimiser: Literal["muon", "adam"] = "muon"  # the papers use Adam
    weights: Sequence[float] = ()  # of several data sets, in their order; by default each gives as many crops

    def __post_init__(self) -> None:
        check_recipe(self, LIMITS)
        check_names("optimiser", [self.optimiser], OPTIMISERS)
        check_names("output", self.outputs, signals.JOINTS)
        check_names("output to delay", self.label_delay_ms, self.outputs)
        if not (self.outputs and self.input_channels) or len(set(self.outputs)) < len(self.outputs):
            raise InputError("name at least one input and one output, and each output once")
        if not all(abs(delay_ms) <= MAX_LABEL_DELAY_MS for delay_ms in self.label_delay_ms.values()):
            raise InputError(f"--label-delay-ms is too large; keep it within {MAX_LABEL_DELAY_MS} ms either way")
        if not all(0 < weight <= _MOST_WEIGHT for weight in self.weights):
            raise InputError(f"a data set's weight is out of range; give each one above 0 and up to {_MOST_WEIGHT:g}")
        if both := set(self.validation_subjects) & set(self.excluded_subjects):
            raise InputError(
                f"subject {min(both)!r} is both for validation and excluded; name the subject in only one of the two "
                "lists"
            )

    @property
    def input_channels(self) -> tuple[str, ...]:
        return channel_names(self.inputs)

    @property
    def window_steps(self) -> int:
        return receptive_steps(self)

    @property
    def label_spacing(self) -> int:
        """Filtered moments change slowly, so training uses one label in this many samples. That is far cheaper."""
        most = max(1, min(int(self.rate_hz / _LABELS_HZ), self.crop // _LEAST_CROP_LABELS, 1 << (self.blocks - 1)))
        return 1 << (most.bit_length() - 1)

    def label_delay_steps(self, rate_hz: float) -> tuple[int, ...]:
        delays_ms = {**PAPER_LABEL_DELAY_MS, **self.label_delay_ms}
        return tuple(round(delays_ms.get(joint, 0) * rate_hz / 1000) for joint in self.outputs)

    def interface(self) -> ModelInterface:
        delays = self.label_delay_steps(self.rate_hz)
        return ModelInterface(self.input_channels, tuple(self.outputs), delays, self.rate_hz, self.window_steps)

    def like(self, model: Model) -> "TrainingSettings":
        """These settings with that model's architecture. Weight norm keeps its outputs; a new batch norm would not."""
        interface, first = model.interface, model.network.blocks[0].conv1
        delays = zip(interface.outputs, interface.label_delay_steps, strict=True)
        return replace(
            self,
            inputs=interface.inputs,
            outputs=interface.outputs,
            label_delay_ms={joint: 1000 * steps / interface.rate_hz for joint, steps in delays},
            rate_hz=interface.rate_hz,
            blocks=len(model.network.blocks),
            channels=first.weight.shape[0],
            kernel=first.weight.shape[2],
            activation=model.network.activation,
            norm="weight" if first.layer_norm is None else "layer",
        )


def channel_names(inputs: Iterable[str]) -> tuple[str, ...]:
    """Sensors replaced by their channels, in order and without repeats."""
    names: list[str] = []
    for name in inputs:
        if name not in signals.SENSORS and name not in signals.CHANNELS and "<s>" not in name:
            hint = suggest(name, [*signals.SENSORS, *signals.CHANNELS])
            raise InputError(
                f"no sensor or channel {name!r}; {hint} (to use a data column of your own, give its name with <s> in "
                "place of the l or r that marks the side)"
            )
        names += signals.sensor_channels(name) if name in signals.SENSORS else [name]
    return tuple(dict.fromkeys(names))


class DeviceNeeds(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    rate_hz: float


def names_device(name: str) -> bool:
    known = name in signals.SENSORS or name in signals.CHANNELS
    return not known and (name in PRESETS or name.lower().endswith(".toml") or Path(name).is_file())


def device_needs(file_or_preset: str) -> DeviceNeeds:
    """The channels that it senses on every leg that it drives, and the joints that it drives."""
    device = load_device(file_or_preset)
    driven = [(side, joint) for joint in signals.JOINTS for side in signals.SIDES if f"{side}_{joint}" in device.joints]
    if not driven:
        raise InputError(
            f"{file_or_preset} has no joint named like left_hip or right_knee; its sensors cannot be chosen "
            "automatically, so list each sensor by name after --inputs"
        )
    given = {
        signal for name, sensor in device.sensors.items() for feed in sensor.feeds(name) for signal in feed.signals
    }
    given |= {f"{name}_{what}" for name in device.joints for what in ("angle_rad", "velocity_filt_rad_s")}
    inputs = tuple(
        name
        for sensor in signals.SENSORS
        for name in signals.sensor_channels(sensor)
        if all(signals.channel(name).signal(side) in given for side, _ in driven)
    )
    return DeviceNeeds(inputs, tuple(dict.fromkeys(joint for _, joint in driven)), device.rate_hz)
