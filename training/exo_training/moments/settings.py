"""Everything that decides the outcome of a training run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model, ModelInterface
from exo_runtime.contracts.network import ACTIVATIONS, Activation
from exo_runtime.errors import InputError, suggest

Norm = Literal["weight", "batch", "layer", "none"]
NORMS: tuple[Norm, ...] = get_args(Norm)
Precision = Literal["auto", "float32"]
PRECISIONS: tuple[Precision, ...] = get_args(Precision)
DropoutType = Literal["spatial", "element"]
DROPOUT_TYPES: tuple[DropoutType, ...] = get_args(DropoutType)

PAPER_SENSORS = ("foot_imu", "shank_imu", "thigh_imu", "insole", "hip_encoder", "knee_encoder")
PAPER_LABEL_DELAY_MS = {"hip": 50.0}
MAX_WINDOW_STEPS = 10_000
MAX_WEIGHTS = 20_000_000
MAX_LABEL_DELAY_MS = 1000
LIMITS: dict[str, tuple[float, float]] = {
    "rate_hz": (25, 10_000),
    "blocks": (1, 12),
    "channels": (1, 1024),
    "kernel": (1, 32),
    "dropout": (0, 0.9),
    "steps": (1, 10_000_000),
    "batch": (1, 1024),
    "crop": (2, 10_000),
    "learning_rate": (1e-7, 1),
    "weight_decay": (0, 10),
    "l1_kernel": (0, 1),
    "l2_kernel": (0, 1),
    "l2_bias": (0, 1),
    "sensor_dropout": (0, 1),
    "patience": (1, 1000),
    "mounting_error_deg": (0, 45),
    "gain_error": (0, 0.3),
    "seed": (0, 2**32 - 1),
}
# What a model to be fine-tuned has decided already.
SHAPE = ("inputs", "outputs", "label_delay_ms", "rate_hz", "blocks", "channels", "kernel", "activation", "norm")


@dataclass(frozen=True)
class TrainingSettings:
    """The network's defaults are those of Molinaro 2024. The way it is fitted is ours."""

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
    sensor_dropout: float = 0.3  # the share of crops that lose a sensor
    patience: int = 4  # validation checks without a new best before stopping
    mounting_error_deg: float = 4.0  # spread of each IMU's rotation and each encoder's zero
    gain_error: float = 0.03  # spread of each sensor's gain
    precision: Precision = "auto"  # bfloat16 products on a processor that has them
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value}; give a value from {low} to {high}")
        _check_names("activation", [self.activation], ACTIVATIONS)
        _check_names("dropout type", [self.dropout_type], DROPOUT_TYPES)
        _check_names("norm", [self.norm], NORMS)
        _check_names("precision", [self.precision], PRECISIONS)
        _check_names("output", self.outputs, signals.JOINTS)
        _check_names("output to delay", self.label_delay_ms, self.outputs)
        if not (self.outputs and self.input_channels) or len(set(self.outputs)) < len(self.outputs):
            raise InputError("name at least one input and one output, and each output once")
        if not all(abs(delay_ms) <= MAX_LABEL_DELAY_MS for delay_ms in self.label_delay_ms.values()):
            raise InputError(f"a label delay is impossible; keep it within {MAX_LABEL_DELAY_MS} ms either way")
        if both := set(self.validation_subjects) & set(self.excluded_subjects):
            raise InputError(f"subject {min(both)!r} is both for validation and excluded; choose one")
        if self.window_steps > MAX_WINDOW_STEPS or 2 * self.blocks * self.kernel * self.channels**2 > MAX_WEIGHTS:
            raise InputError(
                f"that network is over the limit of {MAX_WINDOW_STEPS:,} samples of history or {MAX_WEIGHTS:,} "
                "weights; use fewer blocks or channels, or a smaller kernel"
            )

    @property
    def input_channels(self) -> tuple[str, ...]:
        return channel_names(self.inputs)

    @property
    def window_steps(self) -> int:
        return 1 + 2 * (self.kernel - 1) * ((1 << self.blocks) - 1)

    def label_delay_steps(self, rate_hz: float) -> tuple[int, ...]:
        delays_ms = {**PAPER_LABEL_DELAY_MS, **self.label_delay_ms}
        return tuple(round(delays_ms.get(joint, 0) * rate_hz / 1000) for joint in self.outputs)

    def interface(self) -> ModelInterface:
        delays = self.label_delay_steps(self.rate_hz)
        return ModelInterface(self.input_channels, tuple(self.outputs), delays, self.rate_hz, self.window_steps)

    def like(self, model: Model) -> "TrainingSettings":
        """With that model's SHAPE. Weight norm leaves its function as it is, and a new batch norm would not."""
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
            raise InputError(f"no sensor or channel {name!r}; {hint} (in a column of your own, write <s> for l or r)")
        names += signals.sensor_channels(name) if name in signals.SENSORS else [name]
    return tuple(dict.fromkeys(names))


def _check_names(what: str, given: Iterable[str], valid: Sequence[str]) -> None:
    for name in given:
        if name not in valid:
            raise InputError(f"no {what} {name!r}; {suggest(name, valid)}")
