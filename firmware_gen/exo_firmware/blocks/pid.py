"""The PID of `exo_pid.c`."""

import math
import random

from exo_firmware.blocks.design import Design, clamp, counts, counts_below, fraction_bits, limit, shift_round
from exo_runtime.errors import InputError
from exo_runtime.firmware import Pid

_TOLERANCE = 1e-3  # of the output's limit


class PidDesign(Design):
    template = "pid"
    kernel = "exo_pid"
    state_bytes = 32

    def __init__(self, spec: Pid) -> None:
        super().__init__(spec, fraction_bits(max(spec.full_scale, spec.limit), 29))
        self.limit = counts_below(spec.limit, self.output_bits)
        smoothing = -math.expm1(-2 * math.pi * spec.derivative_cutoff_hz / spec.rate_hz)
        self.smoothing = counts(smoothing, 30)
        per_step = (spec.max_kp, spec.max_ki / spec.rate_hz, spec.max_kd * spec.rate_hz)
        self.parameter_bits = [min(fraction_bits(gain), 60) for gain in per_step]
        self.most = [counts(gain, bits) for gain, bits in zip(per_step, self.parameter_bits, strict=True)]
        # Products stay under 2^60 and are only ever shifted right, so three of them fit in 63 bits.
        self.guard_bits = min(30, *self.parameter_bits)
        self.shifts = [bits - self.guard_bits for bits in self.parameter_bits]
        self.error_bound = self._bound(spec, per_step)
        if not self.error_bound <= _TOLERANCE * spec.limit:
            raise InputError(
                f"block {spec.name}: with such large gains, rounding could move the output by "
                f"{self.error_bound:.2g}, over 0.1 % of its limit; lower max_kp, max_ki, max_kd or full_scale"
            )
        self._gains = [0, 0, 0]
        self._integral = 0
        self._smoothed: int | None = None

    def _bound(self, spec: Pid, per_step: tuple[float, float, float]) -> float:
        """Over one second: with the loop open, an integral's error grows for as long as it runs."""
        # Per term: how many roundings of the signal reach it, and how many full scales its gain multiplies.
        reach = ((1, 1), (spec.rate_hz, spec.rate_hz), (5, 2))
        terms = [
            gain * roundings * self.resolution + scales * (spec.full_scale * 2.0**-bits if gain else 0)
            for gain, bits, (roundings, scales) in zip(per_step, self.parameter_bits, reach, strict=True)
        ]
        # Anti-windup can copy the direct terms' error into the integral.
        return 2 * (terms[0] + terms[2]) + terms[1] + self.resolution * (2 + spec.rate_hz * 2.0**-self.guard_bits)

    def set_example(self, rng: random.Random) -> list[int]:
        self._gains = [int(most * rng.random() ** 2) for most in self.most]
        if not self._gains[1]:
            self._integral = 0
        return self._gains

    def step(self, sample: int) -> int:
        most, error = self.limit << self.guard_bits, limit(sample, self.full_scale)
        smoothed = error if self._smoothed is None else self._smoothed
        change = shift_round((error - smoothed) * self.smoothing, 30)
        self._smoothed = smoothed + change
        proportional, growth, derivative = (
            shift_round(signal * gain, shift)
            for signal, gain, shift in zip((error, error, change), self._gains, self.shifts, strict=True)
        )
        direct = proportional + derivative
        lowest, highest = clamp(-most - direct, -most, self._integral), clamp(most - direct, self._integral, most)
        self._integral = clamp(self._integral + growth, lowest, highest)
        return limit(shift_round(direct + self._integral, self.guard_bits), self.limit)
