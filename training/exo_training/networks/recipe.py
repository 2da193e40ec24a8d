"""The settings that every kind of network has: its shape, and how it is fitted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Protocol, get_args

from exo_runtime.contracts.network import ACTIVATIONS, Activation
from exo_runtime.errors import InputError, suggest

Norm = Literal["weight", "batch", "layer", "none"]
NORMS: tuple[Norm, ...] = get_args(Norm)
Precision = Literal["auto", "float32"]
PRECISIONS: tuple[Precision, ...] = get_args(Precision)
DropoutType = Literal["spatial", "element"]
DROPOUT_TYPES: tuple[DropoutType, ...] = get_args(DropoutType)

MAX_WINDOW_STEPS = 10_000
MAX_WEIGHTS = 20_000_000
RECIPE_LIMITS: dict[str, tuple[float, float]] = {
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
    "patience": (1, 1000),
    "mounting_error_deg": (0, 45),
    "gain_error": (0, 0.3),
    "seed": (0, 2**32 - 1),
}


class Recipe(Protocol):
    """What the trainer reads of a task's settings. `TrainingSettings` says what each means."""

    @property
    def blocks(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def kernel(self) -> int: ...
    @property
    def activation(self) -> Activation: ...
    @property
    def norm(self) -> Norm: ...
    @property
    def dropout(self) -> float: ...
    @property
    def dropout_type(self) -> DropoutType: ...
    @property
    def optimiser(self) -> str: ...
    @property
    def learning_rate(self) -> float: ...
    @property
    def weight_decay(self) -> float: ...
    @property
    def l1_kernel(self) -> float: ...
    @property
    def l2_kernel(self) -> float: ...
    @property
    def l2_bias(self) -> float: ...
    @property
    def precision(self) -> Precision: ...
    @property
    def seed(self) -> int: ...


def receptive_steps(recipe: Recipe) -> int:
    return 1 + 2 * (recipe.kernel - 1) * ((1 << recipe.blocks) - 1)


def check_recipe(recipe: Recipe, limits: Mapping[str, tuple[float, float]]) -> None:
    for name, (low, high) in limits.items():
        value = getattr(recipe, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} is {value}; give a value from {low} to {high}")
    check_names("activation", [recipe.activation], ACTIVATIONS)
    check_names("dropout type", [recipe.dropout_type], DROPOUT_TYPES)
    check_names("norm", [recipe.norm], NORMS)
    check_names("precision", [recipe.precision], PRECISIONS)
    weights = 2 * recipe.blocks * recipe.kernel * recipe.channels**2
    if receptive_steps(recipe) > MAX_WINDOW_STEPS or weights > MAX_WEIGHTS:
        raise InputError(
            f"a network of this size would be over the limit of {MAX_WINDOW_STEPS:,} samples of history or "
            f"{MAX_WEIGHTS:,} weights; use fewer blocks or channels, or a smaller kernel"
        )


def check_names(what: str, given: Iterable[str], valid: Sequence[str]) -> None:
    for name in given:
        if name not in valid:
            raise InputError(f"no {what} {name!r}; {suggest(name, valid)}")
