"""Adapters and buses that misbehave as real ones do."""

import contextlib
import os
import selectors
import socket
import threading
import time
from pathlib import Path

import pytest

from exo_rig.virtual import MotorTraits
from exo_rig.virtual.buses import virtual_bus
from exo_rig.virtual.drives import virtual_drive
from exo_rig.virtual.motor import VirtualMotor
from exo_rig.virtual.terminal import Terminal
from exo_runtime.contracts.wiring import Release, SerialRoute, Wiring
from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import ErrorFrameError, open_can
from exo_runtime.links.drivers import SystemDrivers
from exo_runtime.links.ports import Links
from exo_runtime.links.transmit_queue import TransmitQueue
from exo_runtime.links.tty import hold_until_unplugged, lasting_name
from exo_runtime.loop.ticker import Ticker
from exo_runtime.motors.makes import PROTOCOLS
from exo_runtime.safety import release
from tests.patience import patient, until
from tests.runtime.test_makes import spring_text


class Desk:
    """One virtual drive behind a real port, served by a thread. It starts with 2 Nm."""

    def __init__(self, folder, protocol="mit", link="slcan", more=""):
        self.file = folder / "device.toml"
        self.file.write_text(patient(spring_text(protocol, more=more)))
        settings = parse_device(self.file.read_text(), protocol).joints["shaft"].motor
        self.drive = virtual_drive(settings, VirtualMotor(MotorTraits(range_scale=1), time.monotonic()))
        ours = settings.make(settings, 3.0)
        for frame in (*ours.enable, ours.torque(2.0)):
            self.drive.hear(frame, time.monotonic())
        self.heard, self._selector, self._over = [], selectors.SelectSelector(), threading.Event()
        self._turn = threading.Lock()
        self.bus = virtual_bus(link, self._selector, self._hear)
        self.can = ("--can", self.bus.address)
        self._thread = threading.Thread(target=self._serve)

    def inject(self, fault):
        with self._turn:
            self.bus.inject(fault)

    def _hear(self, frame):
        self.heard.append(frame)
        return self.drive.hear(frame, time.monotonic())

    def _serve(self):
        while not self._over.wait(0.002):
            with self._turn:
                for key, _ in self._selector.select(0):
                    key.data()
                self.drive.motor.advance(time.monotonic(), free=False)
                self.bus.publish(self.drive.broadcast(time.monotonic()))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._over.set()
        self._thread.join()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_release_counts_when_the_motor_answers_it(exoloop, tmp_path, protocol):
    with Desk(tmp_path, protocol) as desk:
        assert desk.drive.motor.commanded_nm > 1.9
        assert exoloop("release", desk.file, *desk.can).status == 0
    assert abs(desk.drive.motor.commanded_nm) < 0.01


@pytest.mark.parametrize(
    ("protocol", "fault"), [("mit", "unplugged"), ("servo", "full_queue"), ("odrive", "full_queue")]
)
def test_frames_that_an_adapter_drops_are_no_release_even_if_the_motor_talks(
    exoloop, tmp_path, monkeypatch, protocol, fault
):
    monkeypatch.setattr(release, "_NO_ANSWER_S", 0.4)
    with Desk(tmp_path, protocol) as desk:
        desk.inject(fault)
        time.sleep(0.05)
        result = exoloop("release", desk.file, *desk.can)
    assert (result.status, "CUT THE POWER" in result.out, desk.drive.motor.commanded_nm > 1.9) == (1, True, True)


def test_a_release_waits_for_an_adapter_that_returns_on_another_terminal(exoloop, tmp_path):
    with Desk(tmp_path) as desk:
        name = desk.bus.address.partition(":")[2]
        before = os.path.realpath(name)
        desk.inject("disconnect")
        threading.Timer(0.3, desk.inject, ["none"]).start()
        assert exoloop("release", desk.file, *desk.can).status == 0
        assert os.path.realpath(name) != before


@pytest.mark.parametrize(
    ("protocol", "label", "is_question"),
    [
        ("robstride", "robstride or cybergear", lambda frame: frame[1] and frame[0] >> 24 in (0, 17)),
        ("cybergear", "robstride or cybergear", lambda frame: frame[1] and frame[0] >> 24 in (0, 17)),
        ("damiao", "damiao", lambda frame: frame[0] == 0x7FF and frame[2][2] in (0x33, 0xCC)),
        ("odrive", "odrive", lambda frame: False),
    ],
)
def test_doctor_leaves_a_loaded_joint_as_it_is(exoloop, tmp_path, protocol, label, is_question):
    with Desk(tmp_path, protocol) as desk:
        result = exoloop("doctor", desk.file, "--listen", 0.1, "--json", *desk.can).json
    assert (result["passed"], [motor["protocol"] for motor in result["buses"]["main"]["motors"]]) == (True, [label])
    assert all(map(is_question, desk.heard))
    assert desk.drive.motor.commanded_nm > 1.9
    assert ("no command time-out" in str(result)) == (protocol in ("cybergear", "odrive"))


@pytest.mark.parametrize("protocol", ["damiao", "odrive"])
def test_doctor_names_another_make_and_sends_it_no_command(exoloop, tmp_path, protocol):
    with Desk(tmp_path, protocol) as desk:
        result = exoloop("doctor", "spring", "--listen", 0.1, *desk.can)
    assert f"it speaks {protocol}, not mit" in result.out
    assert all(extended or (protocol == "damiao" and can_id == 0x7FF) for can_id, extended, _ in desk.heard)


def test_doctor_does_not_blame_the_bit_rate_for_harmless_error_frames(exoloop, tmp_path):
    with Desk(tmp_path, link="socketcand") as desk:
        desk.inject("error_frames")
        result = exoloop("doctor", desk.file, "--listen", 0.1, *desk.can)
    assert (result.status, "error frames and works" in result.out, "bit rate" in result.out) == (0, True, False)


@pytest.mark.parametrize(
    ("flags", "serious"),
    [([0x04, 0x88, 0x08, 0x02, 0x200] * 5, False), ([0x20], False), ([0x20] * 3, True), ([0x40], True)],
)
def test_only_an_error_frame_that_stops_our_frames_is_a_fault_and_none_costs_data(flags, serious):
    with socket.create_server(("127.0.0.1", 0)) as server:
        clients = []

        def greet():
            server.accept()[0].close()  # we look whether anyone listens
            clients.append(client := server.accept()[0])
            client.send(b"< hi >")
            for _ in range(2):
                client.recv(100)
                client.send(b"< ok >")

        threading.Thread(target=greet).start()
        bus = Bus(interface="socketcand", channel=f"127.0.0.1:{server.getsockname()[1]}")
        with contextlib.closing(open_can(bus)) as link, clients[0] as client:
            client.send(b"< frame 001 1.0 AB >" + b"".join(b"< error %03X 1.0 >" % each for each in flags))
            time.sleep(0.05)
            with pytest.raises(ErrorFrameError) if serious else contextlib.nullcontext():
                assert link.receive() == [(1, False, b"\xab")]
            assert link.receive() == [(1, False, b"\xab")] * serious


@pytest.mark.parametrize(
    ("motors", "kernel", "size"), [(1, True, 10), (2, True, 10), (4, True, 10), (1, False, 10), (3, False, 28)]
)
def test_a_queue_that_nobody_empties_ends_with_each_motors_release(motors, kernel, size):
    releases = [(number, True, b"off") for number in range(motors)]
    backlog, queue, faulted = TransmitQueue([Release((frame,), True) for frame in releases]), [], False
    for tick in range(100):
        powered = tick < 20
        faulted |= not backlog.look(bool(queue) if kernel else None, tick <= 20 and tick % 4 == 0, tick * 0.005)
        faulted |= tick > 50  # the guard's limit on silence
        frames = releases if faulted else [(number, True, b"torque") for number in range(motors)]
        sent = list(filter(backlog.admits, frames))
        assert sent == frames or not powered  # status frames at 50 Hz hold nothing up
        queue = [] if powered else (queue + sent)[:size]
    assert {number: payload for number, _, payload in queue} == dict.fromkeys(range(motors), b"off")


def test_a_terminal_is_let_go_when_it_is_unplugged():
    def holders():
        return sum(os.path.realpath(each).startswith(terminal.path) for each in Path("/proc/self/fd").iterdir())

    terminal = Terminal()
    before = holders()
    hold_until_unplugged(terminal.path)
    assert holders() == before + 1
    terminal.unplug()
    until(lambda: holders() <= before)


def test_a_port_is_remembered_by_the_name_that_follows_it(tmp_path):
    (tmp_path / "by-id").mkdir()
    for number in (0, 1):
        (tmp_path / "by-id" / f"usb-CANable_{number}").symlink_to(tmp_path / f"ttyACM{1 - number}")
    assert lasting_name(str(tmp_path / "ttyACM0"), tmp_path) == str(tmp_path / "by-id" / "usb-CANable_1")
    assert lasting_name("/dev/ttyS0", tmp_path) == "/dev/ttyS0"


@pytest.mark.parametrize("first", ["sensor", "bus"])
def test_one_port_has_one_user_under_any_name(tmp_path, first):
    terminal, wiring = Terminal(), Wiring()
    (tmp_path / "alias").symlink_to(terminal.path)
    ports = [terminal.path] * (first == "sensor") + [str(tmp_path / "alias")]
    wiring.serial += [SerialRoute("gauge", port, 9600, print) for port in ports]
    buses = {"main": Bus(interface="slcan", channel=terminal.path)} if first == "bus" else {}
    with contextlib.closing(Ticker(200)) as ticker, pytest.raises(InputError, match="has the port"):
        Links(buses, wiring, SystemDrivers(ticker.loop, ticker.now_s)).opened().__enter__()
