"""Butterworth filters as the sections of `exo_filter.c`, with a worst case over every possible input.

The largest output that a linear system can give for inputs within ±1 is the sum of the sizes of its impulse
response. That sum bounds the overshoot, the states, the coefficients' error and the rounding noise in turn.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from exo_firmware.blocks.design import INT32_MAX, Design, counts, fraction_bits, limit, shift_round
from exo_runtime.errors import InputError
from exo_runtime.firmware import Butterworth

_GUARD_BITS = 24
_MAX_RESPONSE_STEPS = 2**21
Spectrum = NDArray[np.complex128]


class _WorstGains(NamedTuple):
    output: float  # from the input
    state: float  # from the input to the largest state
    error: float  # from the input to the difference from the ideal filter
    noise: float  # from one unit of rounding in every product to the output


def _dampings(order: int) -> list[float]:
    """Of each pair of poles, the least resonant first, so that nothing inside peaks above the output."""
    return [2 * math.sin(math.pi * (2 * pair + 1) / (2 * order)) for pair in reversed(range(order // 2))]


def _sections(order: int, warped: float) -> list[tuple[int, int, int]]:
    # A first-order section's band state stays at zero; an a1 of one half keeps its unused pole at the origin.
    exact = [(0.5, 0.0, warped / (1 + warped))] * (order % 2)
    for damping in _dampings(order):
        a1 = 1 / (1 + warped * (warped + damping))
        exact.append((a1, warped * a1, warped**2 * a1))
    return [(counts(a1, 32), counts(a2, 32), counts(a3, 32)) for a1, a2, a3 in exact]


def _worst(spectrum: Spectrum) -> float:
    return float(np.abs(np.fft.irfft(spectrum)).sum())


def _worst_gains(sections: list[tuple[int, int, int]], order: int, warped: float, steps: int) -> _WorstGains:
    z = np.exp(1j * np.linspace(0, np.pi, steps // 2 + 1))
    through, state = np.ones_like(z), 1.0
    noises: list[Spectrum] = []
    for section in sections:
        a1, a2, a3 = (coefficient / 2**32 for coefficient in section)
        band = 2 * a2 / (z + 1 - 2 * a1)  # the band state, per unit of the gap between input and low state
        forward = a2 * band + a3
        loop = 1 / (z - 1 + 2 * forward)
        state = max(state, _worst(through * 2 * forward * loop), _worst(through * band * (z - 1) * loop))
        response = forward * (z + 1) * loop
        through = through * response
        noises = [noise * response for noise in noises] + [(z + 1) * loop, band * (z + 1) * loop]
    s = (z - 1) / (z + 1) / warped
    ideal = 1 / (s + 1) ** (order % 2)
    for damping in _dampings(order):
        ideal = ideal / (s * s + damping * s + 1)
    # Two products round into each of the two sums of a section.
    return _WorstGains(_worst(through), state, _worst(through - ideal), 2 * sum(map(_worst, noises)))


class ButterworthDesign(Design):
    template = "butterworth"
    kernel = "exo_filter"

    def __init__(self, spec: Butterworth) -> None:
        warped = math.tan(math.pi * spec.cutoff_hz / spec.rate_hz)
        # The slowest pole decays by about this fraction per step; 32 time constants leave nothing that counts.
        decay = 2 * math.sin(math.pi / (2 * spec.order)) * warped / (1 + warped**2)
        steps = 2 ** math.ceil(math.log2(256 + 32 / decay))
        if steps * spec.order > _MAX_RESPONSE_STEPS * 4 or steps > _MAX_RESPONSE_STEPS:
            _refuse(spec, "would ring for too long to be verified")
        self.sections = _sections(spec.order, warped)
        gains = _worst_gains(self.sections, spec.order, warped, steps)
        # The states get the rest of 63 bits, less three for the sums within a section.
        largest = max(gains.output, gains.state / 2 ** (60 - 30 - _GUARD_BITS))
        super().__init__(spec, fraction_bits(spec.full_scale * largest))
        noise = gains.noise / 2**_GUARD_BITS
        self.error_bound = spec.full_scale * gains.error + self.resolution * (gains.output + noise + 0.5)
        if not noise < 0.5:  # under half a unit, it cannot keep the rounded output from settling
            _refuse(spec, "might not settle to exactly zero")
        if not self.error_bound <= spec.tolerance:
            _refuse(spec, f"could be wrong by {self.error_bound:.2g}, over its tolerance of {spec.tolerance:g}")
        self.state_bytes = 16 * len(self.sections)
        self._states = [(0, 0)] * len(self.sections)

    def step(self, sample: int) -> int:
        signal = limit(sample, self.full_scale) << _GUARD_BITS
        for index, ((a1, a2, a3), (band, low)) in enumerate(zip(self.sections, self._states, strict=True)):
            gap = signal - low
            passed = (band * a1 >> 32) + (gap * a2 >> 32)
            signal = low + (band * a2 >> 32) + (gap * a3 >> 32)
            self._states[index] = (2 * passed - band, 2 * signal - low)
        return limit(shift_round(signal, _GUARD_BITS), INT32_MAX)


def _refuse(spec: Butterworth, problem: str) -> NoReturn:
    raise InputError(
        f"block {spec.name}: in fixed point, a filter of order {spec.order} at {spec.cutoff_hz:g} Hz, stepped at "
        f"{spec.rate_hz:g} Hz over ±{spec.full_scale:g}, {problem}; move the cut-off away from zero and from half "
        "the rate, or lower the order or the range"
    )
