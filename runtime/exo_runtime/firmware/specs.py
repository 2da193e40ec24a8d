"""What a controller asks of the firmware, as plain data.

A spec fixes a block's structure and ranges, from which its number formats follow. Whatever may change while
running (a gain, a delay, a curve) is set on the block instead.
"""

import re
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from exo_runtime.errors import InputError

MAX_ORDER = 32
MAX_STEPS = 65_535
MAX_NODES = 32
MIN_NODE_GAP = 1 / 128  # of a stride; it bounds the slopes, and so the integers that hold them
_SMALLEST, _LARGEST = 1e-6, 1e6


@dataclass(frozen=True)
class _Spec:
    name: str  # starts the block's names in C
    full_scale: float  # the signal lies within ± this, in SI units; beyond, it saturates

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"(?!exo_|exo$)[a-z]\w{0,47}", self.name, re.I | re.A):
            raise InputError(
                f"{self.name!r} cannot name a firmware block; use up to 48 ASCII letters, digits and underscores, "
                "starting with a letter and not with 'exo_'"
            )
        self._number("full_scale", _SMALLEST, _LARGEST)
        self._validate()

    def _validate(self) -> None:
        """Check the fields that a kind of block adds."""

    def _number(self, field: str, low: float, high: float, whole: bool = False) -> None:
        value = getattr(self, field)
        is_number: bool = isinstance(value, Integral if whole else Real)
        if not (is_number and low <= value <= high):
            kind = "a whole number" if whole else "a number"
            raise InputError(f"block {self.name}: {field} is {value!r}; give {kind} from {low:g} to {high:g}")
        # NumPy's scalars would bring their own widths into the design's arithmetic.
        object.__setattr__(self, field, int(value) if whole else float(value))

    def to_json(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **asdict(self)}


@dataclass(frozen=True)
class Butterworth(_Spec):
    """A low-pass filter that starts at rest. Its overshoot may pass `full_scale`, and is not cut off."""

    order: int
    cutoff_hz: float
    rate_hz: float
    tolerance: float = 1e-3  # the build is refused unless no input can take it further than this from the ideal

    def _validate(self) -> None:
        self._number("order", 1, MAX_ORDER, whole=True)
        for field in ("cutoff_hz", "rate_hz"):
            self._number(field, _SMALLEST, _LARGEST)
        self._number("tolerance", 0, _LARGEST)
        if not self.cutoff_hz < self.rate_hz / 2:
            raise InputError(
                f"block {self.name}: cutoff_hz is {self.cutoff_hz:g}; keep it under half the rate, "
                f"{self.rate_hz / 2:g} Hz"
            )


@dataclass(frozen=True)
class Delay(_Spec):
    """A delay line that starts full of zeros, at its longest."""

    max_steps: int

    def _validate(self) -> None:
        self._number("max_steps", 0, MAX_STEPS, whole=True)


@dataclass(frozen=True)
class Scale(_Spec):
    """A gain within ± `max_gain`, which starts at zero."""

    max_gain: float

    def _validate(self) -> None:
        self._number("max_gain", 0, _LARGEST)


@dataclass(frozen=True)
class Slew(_Spec):
    """A rate limiter. It follows its input from zero, by at most `per_step` in each step."""

    per_step: float

    def _validate(self) -> None:
        self._number("per_step", self.full_scale * _SMALLEST, _LARGEST)


@dataclass(frozen=True)
class Clamp(_Spec):
    """Keeps its input from `low` to `high`."""

    low: float
    high: float

    def _validate(self) -> None:
        self._number("low", -self.full_scale, self.full_scale)
        self._number("high", self.low, self.full_scale)


@dataclass(frozen=True)
class Pid(_Spec):
    """A PID on the error, within ± `full_scale`; its output stays within ± `limit`. The gains start at zero."""

    rate_hz: float
    limit: float
    max_kp: float
    max_ki: float  # per second
    max_kd: float  # seconds
    derivative_cutoff_hz: float = 50.0  # a first-order low-pass, on the derivative alone

    def _validate(self) -> None:
        self._number("rate_hz", 1, _LARGEST)
        self._number("limit", self.full_scale / 1000, self.full_scale * 1000)
        self._number("derivative_cutoff_hz", self.rate_hz / 10_000, _LARGEST)
        self._number("max_kp", 0, _LARGEST)
        self._number("max_ki", 0, _LARGEST)
        self._number("max_kd", 0, _LARGEST / self.rate_hz)


@dataclass(frozen=True)
class _Curve(_Spec):
    """Phase, from 0 to 1, to a value within ± `full_scale`. It is zero everywhere until it is set."""

    blend_steps: int = 40  # a new curve fades in over this many steps

    def _validate(self) -> None:
        self._number("blend_steps", 1, MAX_STEPS, whole=True)


@dataclass(frozen=True)
class PchipSpline(_Curve):
    """A shape-preserving cubic through nodes on a cyclic stride: the last node joins the first, smoothly."""


@dataclass(frozen=True)
class NaturalSpline(_Curve):
    """A natural cubic spline. Before its first node and after its last, it holds their values."""


@dataclass(frozen=True)
class AnkleCurve(_Curve):
    """Slade 2022: a rise to one peak and a fall, each a cubic with level ends, and zero elsewhere."""


BlockSpec = Butterworth | Delay | Scale | Slew | Clamp | Pid | PchipSpline | NaturalSpline | AnkleCurve
