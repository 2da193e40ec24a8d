"""Delay, scale, slew limit and clamp."""

import random
from collections import deque

from exo_firmware.blocks.design import Design, clamp, counts, counts_below, fraction_bits, limit, shift_round
from exo_runtime.firmware import Clamp, Delay, Scale, Slew


class DelayDesign(Design):
    template = "delay"

    def __init__(self, spec: Delay) -> None:
        super().__init__(spec, fraction_bits(spec.full_scale))
        self.error_bound = self.resolution
        self.state_bytes = 4 * (spec.max_steps + 3)
        self._steps = spec.max_steps
        self._past = deque([0] * (spec.max_steps + 1))

    def set_example(self, rng: random.Random) -> list[int]:
        self._steps = int(rng.random() * min(len(self._past), 40))  # short enough to show within a run
        return [self._steps]

    def step(self, sample: int) -> int:
        self._past.pop()
        self._past.appendleft(limit(sample, self.full_scale))
        return self._past[self._steps]


class ScaleDesign(Design):
    template = "scale"

    def __init__(self, spec: Scale) -> None:
        reach = max(1.0, spec.max_gain)
        super().__init__(spec, fraction_bits(spec.full_scale * reach))
        self.gain_bits = fraction_bits(reach)
        self.parameter_bits = (self.gain_bits, 0, 0)
        self.max_gain = counts(spec.max_gain, self.gain_bits)
        self.error_bound = self.resolution * (spec.max_gain + 0.5) + spec.full_scale * 2.0**-self.gain_bits / 2
        self._gain = 0

    def set_example(self, rng: random.Random) -> list[int]:
        self._gain = limit(int((3 * rng.random() - 1.5) * self.max_gain), self.max_gain)
        return [self._gain]

    def step(self, sample: int) -> int:
        return shift_round(limit(sample, self.full_scale) * self._gain, self.gain_bits)


class SlewDesign(Design):
    template = "slew"

    def __init__(self, spec: Slew) -> None:
        super().__init__(spec, fraction_bits(spec.full_scale))
        per_step = min(spec.per_step, 2 * spec.full_scale)
        self.per_step = counts_below(per_step, self.input_bits)
        # The rounding of the rate adds up over the longest ramp.
        self.error_bound = self.resolution * (1 + 2 * spec.full_scale / per_step)
        self._output = 0

    def step(self, sample: int) -> int:
        self._output += limit(limit(sample, self.full_scale) - self._output, self.per_step)
        return self._output


class ClampDesign(Design):
    template = "clamp"

    def __init__(self, spec: Clamp) -> None:
        super().__init__(spec, fraction_bits(spec.full_scale))
        self.high = counts_below(spec.high, self.input_bits)
        self.low = min(-counts_below(-spec.low, self.input_bits), self.high)
        self.error_bound = self.resolution

    def step(self, sample: int) -> int:
        return clamp(sample, self.low, self.high)
