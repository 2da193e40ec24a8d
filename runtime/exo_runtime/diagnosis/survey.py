"""Finds who is on a CAN bus. It listens first, then asks, and never sends a frame that could give torque.

One make's question can be another's command, so no frame goes out that a motor of another make would take.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from exo_runtime.contracts.wiring import Frame
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import BaseLink, ErrorFrameError, LinkError
from exo_runtime.loop.host import Host
from exo_runtime.loop.ticker import Clock
from exo_runtime.motors.makes import PROTOCOLS, protocol_named
from exo_runtime.motors.probe import MotorSeen, Probe
from exo_runtime.motors.settings import Motor
from exo_runtime.sensors.sensor import sensor_behind

_PROBE_GAP_S = 0.003
_LAST_ANSWER_S = 0.1
_LONGEST_LOOK_S = 0.005  # a pause of this computer is not a motor's silence
_LEAST_LISTEN_S = 0.15  # longer than between an ODrive's heartbeats


@dataclass
class Survey:
    probes: dict[type[Probe], Probe] = field(default_factory=dict)
    sensors: dict[int, str] = field(default_factory=dict)  # each make by its address
    other_ids: set[int] = field(default_factory=set)
    open_error: str = ""
    link_error: str = ""
    bus_error: str = ""  # the link works, and says that the bus does not
    glitches: int = 0  # error frames that each cost one frame at most

    @property
    def motors(self) -> dict[int, MotorSeen]:
        return {motor_id: seen for probe in self.probes.values() for motor_id, seen in probe.found.items()}


def survey(host: Host, name: str, bus: Bus, expected: Sequence[Motor], listen_s: float) -> Survey:
    """`expected` are the motors that a device file puts on this bus."""
    makes = [*map(protocol_named, PROTOCOLS), *(motor.make for motor in expected)]
    found = Survey({kind: kind() for kind in sorted({make.PROBE: 0 for make in makes}, key=lambda k: not k.PASSIVE)})
    try:
        link = host.drivers.can(name, bus)
    except LinkError as error:
        found.open_error = str(error)
        return found
    try:
        _Surveyor(link, host.clock, found, expected).run(max(listen_s, _LEAST_LISTEN_S))
    except LinkError as error:
        found.link_error = str(error)
    finally:
        found.glitches = link.glitches
        link.close()
    return found


class _Surveyor:
    def __init__(self, link: BaseLink, clock: Clock, found: Survey, expected: Sequence[Motor]) -> None:
        self._link, self._clock, self._found, self._expected = link, clock, found, expected
        self._probes = list(found.probes.values())
        self._by_protocol = [motor.make(motor, 0.0) for motor in expected if motor.make.PROBE is Probe]

    def run(self, listen_s: float) -> None:
        found = self._found
        self._listen(listen_s)
        for probe in self._probes:
            mistakable = [motor.id for motor in self._missing() if motor.protocol in probe.ALSO_ANSWERS]
            self._ask(probe, (frame for motor_id in mistakable for frame in probe.find(motor_id)))
        for probe in self._probes:
            motors = [motor for motor in self._missing() if motor.make.PROBE is type(probe)]
            self._ask(probe, (frame for motor in motors for frame in self._calls(probe, motor)))
        named = {motor.make.PROBE for motor in self._expected}
        for probe in self._probes:
            incomplete = not self._expected or bool(self._missing())
            others = any(other.found for other in self._probes if other is not probe)
            if (type(probe) in named or incomplete) and (probe.PASSIVE or not others):
                unfound = [motor_id for motor_id in probe.IDS if motor_id not in found.motors]
                self._ask(probe, (frame for motor_id in unfound for frame in probe.find(motor_id)))
        for probe in self._probes:
            self._ask(probe, [frame for motor_id in probe.found for frame in probe.examine(motor_id)])

    def _missing(self) -> list[Motor]:
        return [motor for motor in self._expected if motor.id not in self._found.motors]

    @staticmethod
    def _calls(probe: Probe, motor: Motor) -> list[Frame]:
        """What asks for one motor whose protocol is known."""
        if probe.PASSIVE and type(probe) is not Probe:
            return probe.find(motor.id)
        return [motor.make(motor, 0.0).release[-1]]

    def _ask(self, asking: Probe, frames: Iterable[Frame]) -> None:
        sent = False
        for frame in frames:
            if not self._taken_by_another(asking, frame):
                self._link.send(frame)
                self._listen(_PROBE_GAP_S, asking)
                sent = True
        if sent:
            self._listen(_LAST_ANSWER_S, asking)

    def _taken_by_another(self, asking: Probe, frame: Frame) -> bool:
        """A motor that should be there may be listening, even if it sends nothing."""
        there = [(probe, motor_id) for probe in self._probes for motor_id in probe.found]
        there += [(self._found.probes[motor.make.PROBE], motor.id) for motor in self._missing()]
        return any(probe.takes(motor_id, frame) for probe, motor_id in there if probe is not asking)

    def _listen(self, seconds: float, asking: Probe | None = None) -> None:
        while seconds > 0:
            began_s = self._clock.now_s()
            self._clock.sleep(0.001)
            seconds -= min(self._clock.now_s() - began_s, _LONGEST_LOOK_S)
            try:
                for frame in self._link.receive():
                    self._note(frame, asking)
            except ErrorFrameError as error:
                self._found.bus_error = str(error)

    def _note(self, frame: Frame, asking: Probe | None) -> None:
        """An answer to one make can look like another's broadcast, so a make that has not answered yet comes last."""
        found, (can_id, extended, payload) = self._found, frame
        for protocol in self._by_protocol:
            if protocol.hears(can_id, extended) and (reading := protocol.read(can_id, payload)):
                error = protocol.describe_error(reading.error) if reading.error else ""
                found.probes[Probe].found[protocol.motor.id] = MotorSeen((protocol.motor.protocol,), can_id, error)
                return
        if any(probe.overhear(frame) for probe in self._probes if probe.found):
            return
        if (asking and asking.hear(frame)) or any(probe.hear(frame) for probe in self._probes if probe.found):
            return
        if any(probe.overhear(frame) for probe in self._probes):
            return
        if sensor := sensor_behind(frame):
            found.sensors[sensor.address] = sensor.make
        else:
            found.other_ids.add(can_id)
