"""The process that reads one I2C bus. It ends when the control process closes the channel, or dies."""

import contextlib
import json
import select
import socket
import time
from collections.abc import Callable, Iterator, Sequence

from exo_runtime.contracts.settings import parse
from exo_runtime.errors import InputError
from exo_runtime.processes.realtime import CONTROL_PRIORITY, prioritise
from exo_runtime.sensors.i2c import ChipError, I2cSensor, Report, Sample
from exo_runtime.sensors.i2c_bus import Chip, Multiplexers, Smbus, open_bus

_RETRY_S = 0.01
_LEAST_REST_S = 5e-5  # so that a bus which cannot keep up does not take a whole core at this priority


class Conversation:
    """Reads one chip. The chips are polled in turn, so one that waits or fails holds up no other."""

    def __init__(self, sensor: I2cSensor, bus: Smbus, multiplexers: Multiplexers, clock: Callable[[], float]) -> None:
        self._sensor, self._multiplexers, self._clock = sensor, multiplexers, clock
        self._chip = Chip(bus, multiplexers, sensor.seat)
        self._steps = sensor.converse(self._chip)
        self.due_s = self._round_s = clock()

    def advance(self) -> Report | None:
        """Take its next step. Returns what there is to tell."""
        try:
            step = next(self._steps)
        except (OSError, ChipError) as error:
            self._multiplexers.forget()
            self._steps, self.due_s = self._sensor.converse(self._chip), self._clock() + _RETRY_S
            return Report(str(error) or repr(error))
        now_s = self._clock()
        if not isinstance(step, Sample):
            self.due_s = now_s + step
            return None
        self.due_s = self._round_s = max(self._round_s + 1 / self._sensor.rate_hz, now_s)
        return Report("", now_s, step.values, step.saturated)


def take_turns(
    sensors: Sequence[I2cSensor], bus: Smbus, clock: Callable[[], float], tell: Callable[[int, Report], object]
) -> Iterator[float]:
    """Read a bus's chips for ever. It yields the seconds that its caller must let pass."""
    multiplexers = Multiplexers(bus, {each.seat.multiplexer for each in sensors if each.seat.multiplexer})
    talks = [Conversation(each, bus, multiplexers, clock) for each in sensors]
    while True:
        index, talk = min(enumerate(talks), key=lambda pair: pair[1].due_s)
        yield max(talk.due_s - clock(), _LEAST_REST_S)
        if report := talk.advance():
            tell(index, report)


def main(channel: socket.socket) -> None:
    with contextlib.suppress(ConnectionError), channel.makefile("rb") as lines:
        sensors = [parse(I2cSensor, table) for table in json.loads(lines.readline())]  # type: ignore[type-abstract]
        try:
            bus = open_bus(sensors[0].port)
        except InputError as error:
            channel.sendall(json.dumps(str(error)).encode() + b"\n")
            return
        prioritise(CONTROL_PRIORITY - 1)
        channel.sendall(b'""\n')

        def tell(index: int, report: Report) -> None:
            channel.sendall(json.dumps([index, *report]).encode() + b"\n")

        for wait_s in take_turns(sensors, bus, time.monotonic, tell):
            if select.select([channel], [], [], wait_s)[0]:
                return
