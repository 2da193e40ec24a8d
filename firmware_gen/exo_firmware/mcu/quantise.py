"""A network in the integers of `exo_network.c`, a model of that C bit for bit, and its distance from the original.

No recording is needed: weights are scaled by their own sizes, and values by theirs as they arrive.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.network import LAYER_NORM_EPSILON, Activation, Conv, Network
from exo_runtime.errors import InputError

Integers = NDArray[np.int64]
Doubles = NDArray[np.float64]
Series = NDArray[Any]  # [legs, time, channels]

VALUE_BITS = 16
LARGEST = 2**30
QUAD_BYTES = 8
_INT16_MAX = 2**15 - 1
_MOST_WEIGHT_BITS, _MOST_QUADS, _MOST_CHANNELS = 40, 2**13, 2**11  # on which the C's bounds rest
_QUADS_PER_TURN = 8
_BEND_REACH, _BEND_BITS = 16 << VALUE_BITS, 11
_PROBE_STEPS = 200

_ACTIVATIONS: dict[Activation, Callable[[Doubles], Doubles]] = {
    "relu": lambda x: np.maximum(x, 0),
    "elu": lambda x: np.maximum(x, 0) + np.expm1(np.minimum(x, 0)),
    "gelu": lambda x: x * (1 + np.vectorize(math.erf)(x / math.sqrt(2))) / 2,
    "swish": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}


def to_counts(values: NDArray[Any]) -> Integers:
    return np.rint(np.ldexp(values.astype(np.float64), VALUE_BITS)).astype(np.int64)


def _round(values: Integers, bits: Integers | int) -> Integers:
    return (values + (np.int64(1) << bits >> 1)) >> bits


def _saturate(values: Integers) -> Integers:
    return np.clip(values, -LARGEST, LARGEST)


def _shift_to_fit(sizes: Integers, bound: int) -> Integers:
    """The least right shift that brings each under `bound`."""
    return np.asarray(sum(sizes >> bits >= bound for bits in range(32)), np.int64)


def _taps(series: Series, conv: Conv) -> list[Series]:
    """What each tap meets, from the oldest."""
    padded = np.pad(series, ((0, 0), (conv.history_steps, 0), (0, 0)))
    return [padded[:, start : start + series.shape[1]] for start in range(0, conv.history_steps + 1, conv.dilation)]


def _through(
    network: Network, series: Series, layer: Callable[[str, Series], Series], activate: Callable[[Series], Series]
) -> Series:
    for index, block in enumerate(network.blocks):
        inner = activate(layer(f"block{index}.conv2", activate(layer(f"block{index}.conv1", series))))
        series = activate(inner + (layer(f"block{index}.skip", series) if block.skip else series))
    return layer("head", series)


class IntegerLayer:
    def __init__(self, name: str, conv: Conv) -> None:
        self._conv, self.dilation, self.ring_length = conv, conv.dilation, conv.history_steps + 1
        self.outputs, self.inputs, self.taps = conv.weight.shape
        self.pairs = math.ceil(self.inputs / 2)
        self.quads = math.ceil(self.taps * self.pairs / _QUADS_PER_TURN) * _QUADS_PER_TURN
        if self.quads > _MOST_QUADS or max(self.inputs, self.outputs) > _MOST_CHANNELS:
            limits = f"{_MOST_CHANNELS} channels, and {2 * _MOST_QUADS} weights for each"
            raise InputError(f"the model's {name} is over a microcontroller's {limits}; train a smaller one")
        parts = (part for part in (conv.weight, conv.bias, conv.layer_norm) if part is not None)
        if not all(np.abs(part).max() < LARGEST >> VALUE_BITS for part in parts):
            raise InputError(f"the model's {name} has weights of {LARGEST >> VALUE_BITS} or more; train it again")
        weight = conv.weight.astype(np.float64)
        _, exponents = np.frexp(np.abs(weight).max(axis=(1, 2)))
        self.weight_bits = np.minimum(15 - exponents, _MOST_WEIGHT_BITS).astype(np.int64)
        self.weights = np.rint(weight * 2.0 ** self.weight_bits[:, None, None]).clip(max=_INT16_MAX)
        self.bias = to_counts(conv.bias)
        self.norm = None if conv.layer_norm is None else to_counts(conv.layer_norm)
        self.weight_bytes = math.ceil(self.outputs / 2) * self.quads * QUAD_BYTES
        self.other_bytes = self.ring_length * (self.pairs * QUAD_BYTES + 2) + self.outputs * 13

    @cached_property
    def packed(self) -> Integers:
        """[quads, 4], in the order that `exo_layer` gives."""
        even = np.pad(self.weights, ((0, self.outputs % 2), (0, self.inputs % 2), (0, 0)))
        rows = even.transpose(0, 2, 1).reshape(len(even), -1)
        rows = np.pad(rows, ((0, 0), (0, 2 * self.quads - rows.shape[1])))
        return rows.reshape(-1, 2, self.quads, 2).transpose(0, 2, 1, 3).reshape(-1, 4).astype(np.int64)

    def run(self, series: Integers) -> Integers:
        exponents = _shift_to_fit(np.abs(series).max(axis=2, keepdims=True), _INT16_MAX)
        samples, own = _taps(_round(series, exponents), self._conv), _taps(exponents, self._conv)
        shared = np.max(own, axis=0)
        # Doubles hold these sums exactly.
        sums = sum(_round(samples[tap], shared - own[tap]) @ self.weights[:, :, tap].T for tap in range(self.taps))
        values = _saturate(_round(np.asarray(sums, np.int64) << shared, self.weight_bits) + self.bias)
        return values if self.norm is None else self._normalise(values, *self.norm)

    def _normalise(self, values: Integers, gains: Integers, offsets: Integers) -> Integers:
        total, bits = values.sum(axis=2, keepdims=True), _shift_to_fit(np.ptp(values, axis=2, keepdims=True), 2**24)
        deviations = (values - np.sign(total) * (np.abs(total) // self.outputs)) >> bits
        variance = (deviations**2).sum(axis=2, keepdims=True) // self.outputs
        root = np.vectorize(math.isqrt)((variance + (round(LAYER_NORM_EPSILON * 2**32) >> 2 * bits)) << 12)
        return _saturate(_round(_round(deviations * (2**52 // root), 30) * gains, VALUE_BITS) + offsets)


class IntegerNetwork:
    def __init__(self, source: Network) -> None:
        if not source.blocks:
            raise InputError("the network has no convolution blocks; train one with --blocks 1 or more")
        self.source = source
        self._layers = {name: IntegerLayer(name, conv) for name, conv in source.convs().items()}
        self.layers = {name.replace(".", "_"): layer for name, layer in self._layers.items()}  # as the C names them
        self.widest = max(max(layer.inputs, layer.outputs) for layer in self.layers.values())
        knots = np.arange(-_BEND_REACH, _BEND_REACH + 1, 1 << _BEND_BITS) / 2**VALUE_BITS
        bend = to_counts(_ACTIVATIONS[source.activation](knots) - np.maximum(knots, 0))
        self.bend = bend if bend.any() else None

    def run(self, inputs: Integers) -> Integers:
        """Normalised inputs to outputs, both Q16 and [legs, time, channels], from an empty history."""
        return _through(self.source, _saturate(inputs), lambda name, x: self._layers[name].run(x), self._activate)

    def _activate(self, values: Integers) -> Integers:
        values = _saturate(values)
        if self.bend is None:
            return np.maximum(values, 0)
        entry, part = np.divmod(values.clip(1 - _BEND_REACH, _BEND_REACH - 1) + _BEND_REACH, 1 << _BEND_BITS)
        bend: Integers = self.bend[entry] + _round(np.diff(self.bend)[entry] * part, _BEND_BITS)
        return np.maximum(values, 0) + bend

    def probe_error(self) -> float:
        """The largest difference from floating point, on waves and noise as large as the inputs' usual spread."""
        rng, shape = np.random.default_rng(0), (2, 1, self.source.input_count)
        steps = np.arange(self.source.window_steps + _PROBE_STEPS)[:, None]
        waves = np.sin(steps * rng.uniform(0.01, 0.1, shape) + rng.uniform(0, math.tau, shape))
        inputs = 2 * waves + rng.normal(0, 0.3, waves.shape)
        exact = _through(self.source, inputs, self._exact_layer, _ACTIVATIONS[self.source.activation])
        return float(np.abs(self.run(to_counts(inputs)) / 2**VALUE_BITS - exact).max())

    def _exact_layer(self, name: str, series: Doubles) -> Doubles:
        conv = self.source.convs()[name]
        values: Series = sum(x @ conv.weight[:, :, tap].T for tap, x in enumerate(_taps(series, conv))) + conv.bias
        if conv.layer_norm is not None:
            spread = np.sqrt(values.var(axis=2, keepdims=True) + LAYER_NORM_EPSILON)
            values = (values - values.mean(axis=2, keepdims=True)) / spread * conv.layer_norm[0] + conv.layer_norm[1]
        return values
