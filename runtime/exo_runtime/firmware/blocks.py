"""Running instances of the fixed-point blocks, in SI units.

A parameter out of its range raises InputError and changes nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from exo_runtime.errors import InputError
from exo_runtime.firmware.library import bind, ffi
from exo_runtime.firmware.specs import (
    MAX_NODES,
    MIN_NODE_GAP,
    AnkleCurve,
    BlockSpec,
    Delay,
    NaturalSpline,
    PchipSpline,
    Pid,
    Scale,
)

Spec = TypeVar("Spec", bound=BlockSpec, covariant=True)
_NODE_RULE = f"each node's phase must be at least {MIN_NODE_GAP:.4f} after the one before"
_CYCLIC_RULE = f"{_NODE_RULE}, from the last to the first as well; nodes at both 0 and 1 must have one value"


class FixedBlock(Generic[Spec]):
    """A compiled block. `step(x)` saturates an input out of range; a non-finite one gives NaN and is ignored."""

    def __init__(self, spec: Spec, library: Any, entry: Any) -> None:
        self.spec = spec
        self._entry = entry
        self._state = ffi().new("int64_t[]", entry.state_bytes // 8 + 1)
        entry.init(self._state)
        scales = 2.0**entry.input_bits, 2.0**-entry.output_bits
        self.instance = ffi().new("exo_instance *", (entry, self._state, *scales))
        self.step: Callable[[float], float] = bind(library.exo_step_si, self.instance, self._state, library)

    def reset(self) -> None:
        """Forget all history. Parameters stay as they were last set."""
        self._entry.reset(self._state)

    def reproduces(self, parameters: Sequence[int], inputs: Sequence[int], outputs: Sequence[int]) -> bool:
        """Whether it gives exactly these outputs. All three are in the block's own integers."""
        if parameters and not self._entry.set(self._state, parameters, len(parameters)):
            return False
        found = [self.step(math.ldexp(count, -self._entry.input_bits)) for count in inputs]
        return found == [math.ldexp(count, -self._entry.output_bits) for count in outputs]

    def _check(self, what: str, value: float, low: float, high: float) -> None:
        if not low <= value <= high:
            raise InputError(f"block {self.spec.name}: {what} is {value}; keep it from {low:g} to {high:g}")

    def _counts(self, what: str, value: float, low: float, high: float, bits: int) -> int:
        self._check(what, value, low, high)
        return round(math.ldexp(value, bits))

    def _set(self, counts: Sequence[int], rule: str = "") -> None:
        if not self._entry.set(self._state, counts, len(counts)):
            raise InputError(f"block {self.spec.name}: {rule or 'the firmware refused these parameters'}")


class DelayBlock(FixedBlock[Delay]):
    """A compiled delay, whose length can change while it runs."""

    _steps: int | None = None

    @property
    def steps(self) -> int:
        """The line always holds `max_steps` samples, so a change reads true history at once."""
        return self.spec.max_steps if self._steps is None else self._steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self._check("steps", steps, 0, self.spec.max_steps)
        self._set([steps])
        self._steps = steps


class ScaleBlock(FixedBlock[Scale]):
    """A compiled gain, which can change while it runs."""

    _gain = 0.0

    @property
    def gain(self) -> float:
        return self._gain

    @gain.setter
    def gain(self, gain: float) -> None:
        most = self.spec.max_gain
        self._set([self._counts("gain", gain, -most, most, self._entry.parameter_bits[0])])
        self._gain = gain


class PidBlock(FixedBlock[Pid]):
    """A compiled PID. `step` takes the error: wanted minus measured."""

    def set_gains(self, kp: float, ki: float = 0.0, kd: float = 0.0) -> None:
        """What has been integrated so far stays, unless `ki` is zero."""
        spec = self.spec
        self._check("kp", kp, 0, spec.max_kp)
        self._check("ki", ki, 0, spec.max_ki)
        self._check("kd", kd, 0, spec.max_kd)
        per_step = zip((kp, ki / spec.rate_hz, kd * spec.rate_hz), self._entry.parameter_bits, strict=True)
        self._set([round(math.ldexp(gain, bits)) for gain, bits in per_step])


class SplineBlock(FixedBlock[PchipSpline | NaturalSpline]):
    """A compiled curve. `step` takes the gait phase, from 0 to 1."""

    def set_nodes(self, phases: Sequence[float], values: Sequence[float]) -> None:
        """Fade to the curve through these nodes; before the first step, or after `reset`, take it at once."""
        if not 2 <= len(phases) == len(values) <= MAX_NODES:
            raise InputError(
                f"block {self.spec.name}: {len(phases)} phases and {len(values)} values; a spline needs 2 to "
                f"{MAX_NODES} nodes, each with one phase and one value"
            )
        most = self.spec.full_scale
        counts = [self._counts("a phase", phase, 0, 1, self._entry.input_bits) for phase in phases]
        counts += [self._counts("a value", value, -most, most, self._entry.output_bits) for value in values]
        self._set(counts, _CYCLIC_RULE if isinstance(self.spec, PchipSpline) else _NODE_RULE)


class AnkleCurveBlock(FixedBlock[AnkleCurve]):
    """A compiled curve. `step` takes the gait phase, from 0 to 1."""

    def set_shape(self, peak: float, peak_phase: float, rise: float, fall: float) -> None:
        """Fade to a new curve, as `SplineBlock.set_nodes` does. The last three are fractions of a stride."""
        most, bits = self.spec.full_scale, self._entry.input_bits
        height = self._counts("peak", peak, -most, most, self._entry.output_bits)
        middle = self._counts("peak_phase", peak_phase, 0, 1, bits)
        before = self._counts("rise", rise, MIN_NODE_GAP, peak_phase, bits)
        after = self._counts("fall", fall, MIN_NODE_GAP, 1 - peak_phase + 1e-9, bits)
        self._set([height, middle, before, min(after, (1 << bits) - middle)])
