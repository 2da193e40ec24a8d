"""Feeds a network from the latest samples, at the network's own rate.

A slower sensor's latest sample is held until its next, which needs nothing from the future. Samples are
held over missed ticks too, so that the network's history keeps its time base.
"""

import struct
from collections.abc import Callable, Sequence
from operator import itemgetter, mul

from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import Channel
from exo_runtime.errors import InputError

_LARGEST_INPUTS = 1e30  # their sum; NaN fails it too


class NetworkInputs:
    def __init__(
        self,
        inputs: Sequence[tuple[Channel, str]],
        buffer: Floats,
        samples: Samples,
        rate_hz: float,
        loop_hz: float,
        mass_kg: Callable[[], float],
        stand_ins: Sequence[float] = (),
    ) -> None:
        """`inputs` are a channel and a side for each place in `buffer`. `stand_ins` are one leg's, for lost sensors."""
        if loop_hz < rate_hz:
            raise InputError(
                f"the model needs samples at {rate_hz:g} Hz, which is faster than the control loop; set rate_hz in "
                f"the device file to {rate_hz:g} or more"
            )
        self._signals = [channel.signal(side) for channel, side in inputs]
        for (channel, _), name in zip(inputs, self._signals, strict=True):
            if name not in samples.slots:
                fix = f"add a {channel.sensor} to the device file, or use a model without it"
                raise InputError(f"the model needs {name}, which no sensor gives; {fix}")
        self._gather = itemgetter(*map(samples.slot, self._signals))
        self._values, self._lost, self._stand_ins = samples.values, samples.lost, stand_ins
        self._gains = [channel.input_gain(side, mass_kg() if channel.per_kg else 1.0) for channel, side in inputs]
        self._pack_into, self._buffer = struct.Struct(f"{len(inputs)}f").pack_into, buffer.data
        self._rate_hz, self._loop_hz, self._step_index = rate_hz, loop_hz, -1

    def due(self, tick: int) -> int:
        """How many of the network's steps have passed since the last call."""
        index = int(tick * self._rate_hz / self._loop_hz)
        steps, self._step_index = index - self._step_index, index
        return steps

    def fill(self) -> bool:
        """False if an input is missing."""
        latest = list(map(mul, self._gather(self._values), self._gains))
        if self._lost:
            self._stand_in(latest)
        if whole := abs(sum(latest)) < _LARGEST_INPUTS:
            self._pack_into(self._buffer, 0, *latest)
        return whole

    def _stand_in(self, inputs: list[float]) -> None:
        """Give a lost sensor's inputs the values that stood for its loss in training, if there were any."""
        lost, stand_ins = {name for feed in self._lost for name in feed.spec.signals}, self._stand_ins or [float("nan")]
        for index, name in enumerate(self._signals):
            if name in lost:
                inputs[index] = stand_ins[index % len(stand_ins)]
