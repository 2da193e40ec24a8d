"""What every kind of block provides, and `exo_fixed.h` in Python's exact integers."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from exo_runtime.firmware import BlockSpec

INT32_MAX = 2**31 - 1
_RUN_STEPS = 48


def fraction_bits(largest: float, width: int = 30) -> int:
    """The most fraction bits with which `largest` stays under 2^width."""
    return width - math.frexp(largest)[1]


def counts(value: float, bits: int) -> int:
    return round(math.ldexp(value, bits))


def counts_below(value: float, bits: int) -> int:
    """For limits, which rounding must not widen."""
    return math.floor(math.ldexp(value, bits))


def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


def limit(value: int, most: int) -> int:
    return clamp(value, -most, most)


def shift_round(value: int, bits: int) -> int:
    return (value + (1 << bits >> 1)) >> bits


class Stimulus(NamedTuple):
    """Set the parameters, if there are any, then step. A block's runs follow each other with no reset."""

    parameters: list[int]
    inputs: list[int]
    outputs: list[int]


class Design(ABC):
    """One block's constants for the templates, and a model that the C must match bit for bit.

    The model makes the stored test vectors, so they are independent of the compiler and the CPU that they check.
    """

    template: str  # in templates/blocks/
    kernel: str | None = None  # the files in c/ that it calls
    parameter_bits: Sequence[int] = (0, 0, 0)
    state_bytes = 4
    error_bound: float  # SI units, against exact arithmetic on the saturated input

    def __init__(self, spec: BlockSpec, bits: int) -> None:
        self.spec = spec
        self.name = spec.name
        self.input_bits = self.output_bits = bits
        self.resolution = 2.0**-bits
        self.full_scale = counts_below(spec.full_scale, bits)

    @abstractmethod
    def step(self, sample: int) -> int: ...

    def set_example(self, rng: random.Random) -> list[int]:
        """Give the model some valid parameters, and return them as the block table takes them."""
        return []

    def example_input(self, rng: random.Random) -> int:
        """A random input of any magnitude, so that some saturate the block and some do not."""
        return int((2 * rng.random() - 1) * self.full_scale) >> int(3 * rng.random()) * 5

    def runs(self, count: int = 3) -> list[Stimulus]:
        """Test vectors, each with both extreme inputs. They start from a new block's state, so call this only once."""
        rng = random.Random(self.name)
        runs = []
        for _ in range(count):
            parameters = self.set_example(rng)
            inputs = [self.example_input(rng) for _ in range(_RUN_STEPS - 4)]
            inputs[8:8] = [INT32_MAX, -INT32_MAX - 1, self.full_scale, 0]
            runs.append(Stimulus(parameters, inputs, [self.step(sample) for sample in inputs]))
        return runs
