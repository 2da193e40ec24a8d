"""The generated decoders and encoders against the Python codecs, which the makers' own bytes are tested against."""

import contextlib
import math
import random
import socket
import struct
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from exo_firmware import build_firmware
from exo_rig.virtual.drives import virtual_drive
from exo_rig.virtual.motor import VirtualMotor
from exo_rig.virtual.scene import MotorTraits
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.plan import use_generated_codecs, wire_plan
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import CanLink, ErrorFrameError, KernelLink, SlcanLink, SocketcandLink
from exo_runtime.links.datagrams import Datagrams
from exo_runtime.sensors.openimu import OpenImu
from tests.firmware_gen.programs import SANITISED, compile_program, execute

MAKES = {
    "robstride": '"RS02", protocol = "robstride", id = 5',
    "cybergear": '"CyberGear", protocol = "cybergear", id = 6, direction = -1',
    "damiao": '"DM4310", protocol = "damiao", id = 7, reply_id = 0x17',
    "servo": '"AK80-9", protocol = "servo", id = 8',
}
TEXT = preset_text("hip-knee").replace('"AK80-9", protocol = "mit", id = 4', '"AK80-9 V3", protocol = "mit_v3", id = 4')
TEXT = TEXT.replace('gyro_axes = ["x", "y", "z"]\naccel', 'gyro_axes = ["-y", "x", "z"]\naccel', 1)
JOINT = "\n[joints.{}]\nlimit_nm = 7.0\ngearing = 1.5\nangle_range_rad = [-12.0, 12.0]\nmotor = {{ model = {} }}\n"
TEXT += "".join(JOINT.format(*each) for each in MAKES.items())
ROTATIONS = {
    place: Rotation.random(random_state=seed).as_matrix().tolist()
    for seed, place in enumerate(("left_shank_imu", "right_foot_imu"))
}


def hardware(text=TEXT):
    device = parse_device(text, "every make")
    return Hardware(device, {name: 0.3 * index for index, name in enumerate(device.joints)}, rotations=ROTATIONS)


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wire")
    build_firmware(folder, wire=wire_plan(Hardware(parse_device(TEXT, "every make"))))
    return Firmware(folder)


def socketcand(frame):
    return b"< frame %0*X 1700000000.000001 %s >" % (8 if frame[1] else 3, frame[0], frame[2].hex().encode())


@contextlib.contextmanager
def parser(kind):
    """A link's own parser, with no adapter behind it."""
    link = object.__new__(kind)
    CanLink.__init__(link, Bus(interface="virtual", channel="none"))
    link._settled = False
    yield link
    CanLink.close(link)


def imu_frames(rng):
    counts = [rng.choice([0, 63999, 64000, 64255, 64256, *[rng.randrange(64000)] * 20]) for _ in range(3)]
    can_id = rng.randrange(8) << 26 | rng.choice([0xF02A, 0xF02D]) << 8 | rng.randrange(0x80, 0x84)
    return can_id, True, struct.pack("<3H2x", *counts)


def datagram(rng):
    forms = ["{:.4f}", "{:.4f}", "{!r}", "{:.3e}", "{:+.0f}", "{:.0f}."]
    words = [rng.choice(forms).format(rng.gauss(0, 100)) for _ in range(51)]
    if rng.random() < 0.3:
        words[rng.randrange(51)] = rng.choice(
            ["1e9", "nan", "1,5", "", "1 2", "-", ".", "1e", "1.2.3", "-0", "1_0", "\0"]
        )
    return (rng.choice(" \t").join(words) + rng.choice(["", "\r\n"])).encode()


def spoilt(frame, rng):
    can_id, extended, payload = frame
    if rng.random() < 0.3:
        return can_id ^ 1 << rng.randrange(29 if extended else 11), extended, payload
    if rng.random() < 0.3:
        return can_id, extended, payload[: rng.randrange(8)]
    return can_id, extended, (int.from_bytes(payload) ^ 1 << rng.randrange(8 * len(payload))).to_bytes(len(payload))


@pytest.mark.parametrize(
    ("kind", "encode"), [(KernelLink, KernelLink.encode), (SocketcandLink, socketcand), (SlcanLink, SlcanLink.encode)]
)
def test_both_give_the_same_samples_and_the_same_frames_on_a_noisy_bus(firmware, kind, encode):
    rng, (plain, quick) = random.Random(kind.FRAMING), (hardware(), hardware())
    assert use_generated_codecs(quick, firmware)
    codec, text_codec = quick.wiring.bus_codecs["main"], quick.wiring.text_codecs["insoles"]
    motors = [VirtualMotor(MotorTraits(range_scale=1), 0.0) for _ in plain.actuators]
    drives = [virtual_drive(each.joint.motor, motor) for each, motor in zip(plain.actuators, motors, strict=True)]
    encoded = heard = left = texts = 0
    with parser(kind) as link:
        for tick in range(500):
            now_s, enabled = tick * 0.005, 50 < tick % 250 < 245
            commands_nm = [rng.choice([math.nan, math.inf, -1e9, 0.0, *[rng.gauss(0, 4)] * 9]) for _ in drives]
            sent = [each.frame(enabled, nm) for each, nm in zip(plain.actuators, commands_nm, strict=True)]
            if enabled and (messages := codec.command(kind.FRAMING, commands_nm)):
                assert messages == b"".join(map(kind.encode, sent))
                encoded += 1
            else:
                assert [each.frame(enabled, nm) for each, nm in zip(quick.actuators, commands_nm, strict=True)] == sent

            frames = [imu_frames(rng) for _ in range(2)]
            for drive, motor, frame in zip(drives, motors, sent, strict=True):
                motor.position_rad += 0.2  # so that it wraps
                motor.advance(now_s, free=False)
                frames += drive.hear(frame, now_s) + drive.broadcast(now_s)
            if enabled and rng.random() < 0.2:
                frames.append(rng.choice([spoilt(rng.choice(frames), rng), (21 << 24 | 0x5FD, True, b"\1" * 8)]))
            rng.shuffle(frames)
            plain.wiring.deliver("main", frames, now_s)
            rest = link.parse(codec.decode(kind.FRAMING, b"".join(map(encode, frames)), now_s))
            quick.wiring.deliver("main", rest, now_s)
            codec.refresh()
            heard, left = heard + enabled * len(frames), left + enabled * len(rest)

            plain.wiring.udp[0].listener(words := datagram(rng), now_s)
            if text_codec.hear(words, now_s):
                texts += 1
            else:
                quick.wiring.udp[0].listener(words, now_s)
            assert np.array_equal(quick.samples.values, plain.samples.values, equal_nan=True), tick
    assert encoded > 250
    assert left < 0.3 * heard
    assert texts > 300
    assert abs(plain.samples["left_hip_angle_rad"]) > 50


def odd_socketcand(frame):
    return b"\n" + socketcand(frame)


def odd_slcan(frame):
    return b"\n" + SlcanLink.encode(frame)  # from an adapter that ends its lines with CR and LF


@pytest.mark.parametrize(
    ("kind", "usual", "odd"),
    [
        (KernelLink, KernelLink.encode, KernelLink.encode),
        (SocketcandLink, socketcand, odd_socketcand),
        (SlcanLink, SlcanLink.encode, odd_slcan),
    ],
)
def test_an_imu_sample_is_the_same_whichever_decoder_takes_each_half(firmware, kind, usual, odd):
    rng, (plain, quick) = random.Random(kind.FRAMING), (hardware(), hardware())
    for each in (plain, quick):  # half a sample from before the generated decoder starts
        each.wiring.deliver("main", [(0xF02A80, True, bytes(range(8)))], -1.0)
    assert use_generated_codecs(quick, firmware)
    codec, left = quick.wiring.bus_codecs["main"], 0
    with parser(kind) as link:
        for now_s in range(1000):
            frames = [imu_frames(rng) for _ in range(rng.randrange(6))]
            plain.wiring.deliver("main", frames, now_s)
            if rng.random() < 0.8:  # otherwise Python takes them all, as on a link that has no generated decoder
                chunk = b"".join(rng.choice([usual, usual, odd])(frame) for frame in frames)
                frames = link.parse(codec.decode(kind.FRAMING, chunk, now_s))
            quick.wiring.deliver("main", frames, now_s)
            codec.refresh()
            left += len(frames)
            assert np.array_equal(quick.samples.values, plain.samples.values, equal_nan=True), now_s
    assert 400 < left < 2000  # of 2,500, so both had their part


@pytest.mark.parametrize("range_scale", [1, 1.25])
def test_a_drive_that_tells_other_ranges_than_the_device_file_stays_with_python(range_scale):
    plain, motor = hardware(), VirtualMotor(MotorTraits(range_scale=range_scale), 0.0)
    damiao = next(each for each in plain.actuators if each.name == "damiao")
    drive = virtual_drive(damiao.joint.motor, motor)
    for tick in range(80):
        plain.wiring.deliver("main", drive.hear(damiao.frame(tick > 60, 0.0), tick * 0.005), tick * 0.005)
    assert (damiao.ready, damiao.steady[0]) == (True, range_scale == 1)


def test_a_motor_that_is_released_gets_no_generated_torque(firmware):
    quick = hardware()
    use_generated_codecs(quick, firmware)
    for actuator in quick.actuators:
        actuator.steady[0] = True
    quick.actuators[2]._enabled = True
    assert quick.wiring.bus_codecs["main"].command(0, [1.0] * 8)
    quick.actuators[2].frame(False, 0.0)
    assert quick.wiring.bus_codecs["main"].command(0, [1.0] * 8) == b""


def test_code_for_other_hardware_or_from_an_earlier_release_is_not_used(firmware, load):
    assert not use_generated_codecs(hardware(TEXT.replace("limit_nm = 7.0", "limit_nm = 6.0")), firmware)
    assert not use_generated_codecs(hardware(), load())


def test_an_encoder_that_differs_from_the_reference_is_refused_before_arming(tmp_path, monkeypatch):
    plan = wire_plan(hardware())
    first = plan.motors[0]
    torque = first.layouts.torque._replace(coding=first.layouts.torque.coding._replace(high=4095))
    wrong = plan._replace(motors=(first._replace(layouts=first.layouts._replace(torque=torque)), *plan.motors[1:]))
    monkeypatch.setattr(type(plan), "sha256", plan.sha256)
    build_firmware(tmp_path, wire=wrong)
    with pytest.raises(InputError, match="wrong CAN messages"):
        use_generated_codecs(hardware(), Firmware(tmp_path))


@dataclass(frozen=True, kw_only=True)
class Eavesdropper(OpenImu):
    def wire(self, name, feeds, wiring):
        wiring.on_can("main", 2, False, print)
        wiring.on_can("main", 0x18F02A81, True, print)


def test_a_labs_own_parts_and_the_frames_that_they_listen_to_stay_with_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", sys.modules[__name__])
    text = TEXT.replace('type = "openimu"\naddress = 0x80', 'type = "lab:Eavesdropper"\naddress = 0x80')
    plan = wire_plan(hardware(text.replace('"robstride"', '"exo_runtime.motors.makes.robstride:RobStride"')))
    assert [imu.feed for imu in plan.imus] == ["right_thigh_imu", "right_shank_imu"]
    assert {*parse_device(TEXT, "").joints} - {motor.name for motor in plan.motors} == {"left_knee", "robstride"}


def test_no_bytes_make_it_read_or_write_out_of_bounds(firmware):
    rng = random.Random(0)
    frames = [imu_frames(rng), (0, False, bytes([1, 2, 3, 4, 5, 6, 7, 0])), (1, False, b"")]
    sound = [encode(frame) for frame in frames for encode in (socketcand, SlcanLink.encode)] + [
        b"1.5 " * 51,
        b"1 " * 200,
    ]
    lines = []
    for _ in range(250):
        line = bytearray(rng.choice(sound))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(line))
            line[at : at + rng.randrange(12)] = bytes(rng.choices(b"<> \rtT09Fe.-\xff", k=rng.randrange(1, 3)))
        lines.append(bytes(line) + b"\n")
    parts = [firmware.folder / name for name in ("wire.c", "exo_wire.c")]
    program = compile_program("abuse_wire.c", firmware.folder, *parts, *SANITISED)
    assert int(execute(program, given=b"".join(lines)).stdout) > 100


def test_the_kernels_error_and_remote_frames_are_no_data():
    frames = [(0x20000004, b"\0\1"), (0x40000001, b""), (0x80000123, b"ab"), (0x20000040, b"")]
    messages = [struct.pack("=IB3x8s", can_id, len(data), data) for can_id, data in frames]
    with parser(KernelLink) as link:
        assert (link.parse(b"".join(messages[:3])), link.glitches) == ([(0x123, True, b"ab")], 1)
        with pytest.raises(ErrorFrameError, match="bus-off"):
            link.parse(messages[3])


def test_datagrams_come_and_go_whole_and_in_order():
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    with near, far:
        batch = Datagrams(near, 4, 3)
        assert (batch.read(), batch.read_joined()) == ([], b"")
        for each in (b"a", b"", b"bcdefg", b"1234", b"5678"):
            far.send(each)
        assert (batch.read(), batch.read_joined()) == ([b"a", b"", b"bcde"], b"12345678")
        batch.write_joined(b"abcdefgh")
        assert (far.recv(9), far.recv(9)) == (b"abcd", b"efgh")
        far.close()
        with pytest.raises(ConnectionRefusedError):
            batch.write_joined(b"abcd")
