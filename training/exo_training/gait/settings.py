"""Everything that decides the outcome of training a gait network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.gait_model import PHASE_ZEROS, PhaseZero
from exo_runtime.contracts.network import Activation
from exo_runtime.errors import InputError
from exo_training.gait.labels import PHASE_SOURCES, PhaseSource
from exo_training.moments.settings import channel_names
from exo_training.networks.recipe import RECIPE_LIMITS, DropoutType, Norm, Precision, check_names, check_recipe

LIMITS = RECIPE_LIMITS | {"tap_hz": (10, 10_000), "pauses": (0, 0.9), "tempo_error": (0, 0.5)}


@dataclass(frozen=True, kw_only=True)
class GaitSettings:
    """Those without a comment mean what they do in `TrainingSettings`."""

    inputs: Sequence[str] = ()  # if none are named, every channel that all the trials have
    one_leg: bool = False  # for a device on one leg: the other leg's sensors are not used
    phase_from: PhaseSource | None = None  # if None, the first of PHASE_SOURCES that the trials offer
    phase_zero: PhaseZero | None = None  # of a `gait_phase_<s>` column; if None, the recordings must show it
    rate_hz: float | None = None  # if None, that of the first trial, up to 200 Hz
    tap_hz: float = 50.0  # the filters' taps are about this far apart, so a long memory costs little

    blocks: int = 6
    channels: int = 48
    kernel: int = 3
    dropout: float = 0.05
    dropout_type: DropoutType = "spatial"
    activation: Activation = "relu"
    norm: Norm = "weight"

    validation_subjects: Sequence[str] = ()
    excluded_subjects: Sequence[str] = ()

    steps: int | None = None
    batch: int = 16
    crop: int = 352  # in taps
    optimiser: Literal["muon", "adam"] = "muon"
    learning_rate: float = 0.012
    weight_decay: float = 0.1
    l1_kernel: float = 0.0
    l2_kernel: float = 0.0
    l2_bias: float = 0.0
    patience: int = 4
    mounting_error_deg: float = 5.0
    gain_error: float = 0.08
    tempo_error: float = 0.1  # spread of the speed at which a crop is played
    pauses: float = 0.25  # the fraction of crops that get a synthetic pause in walking
    precision: Precision = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        check_recipe(self, LIMITS)
        channel_names(self.inputs)
        check_names("source of phase", [self.phase_from] if self.phase_from else [], PHASE_SOURCES)
        check_names("event", [self.phase_zero] if self.phase_zero else [], PHASE_ZEROS)
        if both := set(self.validation_subjects) & set(self.excluded_subjects):
            raise InputError(
                f"subject {min(both)!r} is both for validation and excluded; name the subject in only one of the two "
                "lists"
            )
