"""Open links. A port that fails is closed, reported, and opened again, so that releases get through."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, TypeVar

from exo_runtime.contracts.faults import Fault, Trouble
from exo_runtime.contracts.wiring import Frame, SerialRoute, TextCodec, UdpRoute, Wiring
from exo_runtime.errors import InputError
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import BaseLink, DirectLink, ErrorFrameError, LinkError
from exo_runtime.links.drivers import Drivers, SerialLink, UdpLink
from exo_runtime.links.transmit_queue import TransmitQueue
from exo_runtime.links.tty import lasting_bus, lasting_name

Link = TypeVar("Link")
_RETRY_S = 0.05


class Port(ABC, Generic[Link]):
    fault = Fault.SENSOR_SILENT
    label: str
    advice: str
    _link: Link | None = None
    _tried_s = -_RETRY_S

    def __init__(self, drivers: Drivers, troubles: list[Trouble]) -> None:
        self._drivers, self._troubles = drivers, troubles

    @abstractmethod
    def _open(self) -> Link: ...

    @abstractmethod
    def _read(self, link: Link, now_s: float) -> None: ...

    @abstractmethod
    def _close(self, link: Link, failed: bool) -> None: ...

    def open(self) -> None:
        try:
            self._link = self._open()
        except (OSError, ValueError, LinkError) as error:
            raise InputError(f"cannot open {self.label}: {error}; {self.advice}") from None

    def drain(self, now_s: float) -> None:
        if self._link is None and now_s - self._tried_s >= _RETRY_S:
            self._tried_s = now_s
            with contextlib.suppress(InputError):
                self.open()
        if self._link is None:
            return
        try:
            self._read(self._link, now_s)
        except (OSError, LinkError) as error:
            self._fail(error)
        except Exception as error:  # a lab's own decoder may raise anything
            self._troubles.append((Fault.SOFTWARE_ERROR, f"a message on {self.label} could not be read: {error!r}"))

    def close(self, failed: bool = False) -> None:
        link, self._link = self._link, None
        if link is not None:
            self._close(link, failed)

    def _fail(self, error: Exception) -> None:
        self._troubles.append((self.fault, f"{self.label}: {error}; {self.advice}"))
        if not isinstance(error, ErrorFrameError):
            self.close(failed=True)


class CanPort(Port[BaseLink]):
    fault = Fault.BUS_ERROR
    advice = "check the channel, power, wiring, termination and bit rate, or run `exoloop doctor`"

    def __init__(self, name: str, bus: Bus, wiring: Wiring, drivers: Drivers, troubles: list[Trouble]) -> None:
        super().__init__(drivers, troubles)
        self._name, self._bus, self._wiring = name, lasting_bus(bus), wiring
        self._queue = TransmitQueue(wiring.releases[name])
        self._warned, self._motor_count = False, len(wiring.releases[name])
        self._codec = wiring.bus_codecs.get(name)
        self._direct: DirectLink | None = None  # the open link, if the codec can serve it
        self.label = f"CAN bus {bus}"

    def send(self, frame: Frame) -> bool:
        if self._link is None or not self._queue.admits(frame):
            return False
        try:
            self._link.send(frame)
        except LinkError as error:
            self._fail(error)
            return False
        return True

    def send_torques(self, commands_nm: Sequence[float]) -> bool:
        """All its motors' frames in one go, by generated code. False if they must be made and sent one by one."""
        link, codec = self._direct, self._codec
        if not (link and codec and codec.motor_count == self._motor_count):
            return False
        messages = codec.command(link.FRAMING, commands_nm)
        if not (messages and self._queue.admits_torques(self._motor_count)):
            return False
        try:
            link.write(messages)
        except LinkError as error:
            self._fail(error)
        return True

    def _open(self) -> BaseLink:
        link = self._drivers.can(self._name, self._bus)
        self._direct = link if isinstance(link, DirectLink) else None
        return link

    def _read(self, link: BaseLink, now_s: float) -> None:
        direct, codec = self._direct, self._codec
        if direct and codec:
            messages = direct.read()
            rest = codec.decode(direct.FRAMING, messages, now_s)
            frames = direct.parse(rest)
            received = bool(frames) or len(rest) < len(messages)
        else:
            frames = link.receive()
            received = bool(frames)
        if frames:
            try:
                self._wiring.deliver(self._name, frames, now_s)
            finally:
                if codec:
                    codec.refresh()
        if link.glitches and not self._warned:
            self._warned, advice = True, "the run continues; if there are many, check its wiring and termination"
            self._wiring.notes.append({"event": "warning", "message": f"{self.label} had an error frame; {advice}"})
        if not self._queue.look(link.has_queued(), received, now_s):
            raise ErrorFrameError("frames do not leave the transmit queue, as when no node acknowledges them")

    def _close(self, link: BaseLink, failed: bool) -> None:
        self._direct = None
        link.close(discard=failed)


class UdpPort(Port[UdpLink]):
    advice = "check its host and port, and that no other program has the port"

    def __init__(self, route: UdpRoute, drivers: Drivers, troubles: list[Trouble], codec: TextCodec | None) -> None:
        super().__init__(drivers, troubles)
        self._codec = codec
        self._route, self.label = route, f"{route.sensor} on UDP {route.host}:{route.port}"

    def _open(self) -> UdpLink:
        return self._drivers.udp(self._route)

    def _read(self, link: UdpLink, now_s: float) -> None:
        for datagram in link.read():
            if not (self._codec and self._codec.hear(datagram, now_s)):
                self._route.listener(datagram, now_s)

    def _close(self, link: UdpLink, failed: bool) -> None:
        link.close()


class SerialPort(Port[SerialLink]):
    advice = "check that it is plugged in, its port, and that you are in the dialout group"

    def __init__(self, route: SerialRoute, drivers: Drivers, troubles: list[Trouble]) -> None:
        super().__init__(drivers, troubles)
        self._route = route
        self._port, self.label = lasting_name(route.port), f"{route.sensor} on {route.port}"

    def _open(self) -> SerialLink:
        return self._drivers.serial(self._route.sensor, self._port, self._route.baud, self.drain)

    def _read(self, link: SerialLink, now_s: float) -> None:
        if chunk := link.read():
            self._route.listener(chunk, now_s)
        if self._route.talk and (words := self._route.talk(now_s)):
            link.write(words)

    def _close(self, link: SerialLink, failed: bool) -> None:
        link.close()


class Links:
    """Every port of a device. What goes wrong on them collects in `troubles`."""

    def __init__(self, buses: Mapping[str, Bus], wiring: Wiring, drivers: Drivers) -> None:
        self.troubles: list[Trouble] = []
        self.can = {name: CanPort(name, bus, wiring, drivers, self.troubles) for name, bus in buses.items()}
        self._polls, self._own, self._drivers = wiring.polls, wiring.own_links, drivers
        self._ports: list[CanPort | UdpPort | SerialPort] = [*self.can.values()]
        self._ports += [
            UdpPort(each, drivers, self.troubles, wiring.text_codecs.get(each.sensor)) for each in wiring.udp
        ]
        self._ports += [SerialPort(each, drivers, self.troubles) for each in wiring.serial]

    @contextlib.contextmanager
    def opened(self) -> Iterator["Links"]:
        with contextlib.ExitStack() as stack:
            for own in self._own.values():  # first, since they are slow and the ports would fill meanwhile
                stack.enter_context(self._drivers.own(own))
            for port in self._ports:
                port.open()
                stack.callback(port.close)
            yield self

    def drain(self, now_s: float) -> None:
        for port in self._ports:
            port.drain(now_s)
        for poll in self._polls:
            try:
                poll(now_s)
            except Exception as error:  # a lab's own sensor may raise anything
                self.troubles.append((Fault.SOFTWARE_ERROR, f"a sensor could not be polled: {error!r}"))
