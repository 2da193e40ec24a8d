"""MicroStrain, Xsens and WitMotion: published bytes, other people's packages, and noise."""

import csv
import importlib.util
import json
import math
import random
import re
import selectors
import subprocess
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_rig.virtual.clock.ports import MemoryEnds
from exo_rig.virtual.ends import Ports
from exo_rig.virtual.sensor_makes import virtual_sensor
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.sensors import microstrain, witmotion, xsens
from exo_runtime.sensors.imu import PLACES
from exo_runtime.sensors.sensor import Sensor

G = 9.80665
MAKES = {
    "GX5": {"type": "microstrain", "model": "GX5"},
    "CV7": {"type": "microstrain", "model": "CV7"},
    "xsens": {"type": "xsens"},
    "witmotion": {"type": "witmotion"},
}
every_make = pytest.mark.parametrize("make", MAKES)
TRUTH = dict(zip(PLACES["pelvis_imu"], (0.5, -1.5, 7.0, 2.0, 9.0, -30.0), strict=True))


class Wired:
    """The runtime's reader and a virtual unit, on a virtual clock."""

    def __init__(self, make, unit=None, **keys):
        self.samples, wiring, self.now_s = Samples(), Wiring(), 0.0
        sensor = parse(Sensor, {**MAKES[make], "port": "none", **keys})
        self.feed = self.samples.add_feed(*sensor.feeds("pelvis_imu"))
        sensor.wire("pelvis_imu", [self.feed], wiring)
        self.route, self._ends = wiring.serial[0], MemoryEnds(lambda: self.now_s)
        self._tty = self._ends.line("pelvis_imu").open(lambda: self.route.listener(self._tty.read(), self.now_s))
        self._unit = parse(Sensor, {**MAKES[unit or make], "port": "none", **keys})
        self.power_up()

    def power_up(self):
        self.unit = virtual_sensor("pelvis_imu", self._unit, random.Random(0), {}, self._ends)

    def run(self, seconds):
        """Each new sample's values."""
        heard, before_s = {}, self.samples["pelvis_imu_heard_s"]
        for _ in range(round(seconds * 1000)):
            self.now_s += 0.001
            self._tty.write(self.route.talk(self.now_s))
            self.unit.poll(self.now_s, TRUTH.__getitem__)
            heard[self.samples["pelvis_imu_heard_s"]] = self.samples.values[:6]
        return [values for heard_s, values in heard.items() if heard_s > before_s]

    def read(self, data):
        self.now_s += 0.001
        self.route.listener(data, self.now_s)
        return self.samples.values[:6]


def streaming(make):
    wired = Wired(make)
    wired.run(0.5)
    return wired


@every_make
def test_a_new_unit_is_set_up_and_read_through_noise_and_after_losing_power(make):
    wired = Wired(make, rate_hz=100, gyro_axes=["-y", "x", "z"], accel_axes=["z", "x", "y"])
    wired.run(0.5)
    assert len(wired.run(1)) == approx(100, abs=2)
    wired.unit.fault = "garbage"
    heard = wired.run(1)
    assert 55 < len(heard) < 95
    assert all(values == approx(list(TRUTH.values()), abs=0.1) for values in heard)
    wired.power_up()
    wired.run(1.5)
    assert len(wired.run(1)) == approx(100, abs=2)


def test_the_wrong_model_is_named():
    wired = Wired("CV7", unit="GX5")
    assert wired.run(1) == []
    assert "is it a CV7?" in wired.feed.rejected


@pytest.mark.parametrize(("rate_hz", "heard"), [(200, True), (10, False)])
def test_a_unit_that_only_sends_will_do_if_it_is_fast_enough(rate_hz, heard):
    wired = Wired("GX5")
    capture = bytes.fromhex("7565801C0E04BB16DF763C2FB0493F801A850E05BB5E5000B9B3AED4BAFBB0C605FF")
    for step in range(2 * rate_hz):
        wired.route.listener(capture, step / rate_hz)
        wired.route.talk(step / rate_hz)
    expected = [-0.0034, -0.0003, -0.0019, -0.0023 * G, 0.0107 * G, 1.0008 * G] if heard else [math.nan] * 6
    assert wired.samples.values[:6] == approx(expected, abs=6e-4, nan_ok=True)


@pytest.mark.parametrize("make", ["xsens", "witmotion"])
def test_clipping_is_marked(make):
    wired = streaming(make)
    assert wired.samples["pelvis_imu_saturated"] == 0
    wired.unit.fault = "saturated"
    wired.run(0.05)
    assert wired.samples["pelvis_imu_saturated"] == 1


def test_a_witmotion_may_repeat_itself_at_rest_and_not_while_it_turns():
    wired = streaming("witmotion")
    for _ in range(50):
        values = wired.read(bytes.fromhex("55510C0093026D08B7077A 5552000000000000B70765"))
    assert values == approx([0, 0, 0, 0.006 * G, 0.322 * G, 1.053 * G], abs=0.005)
    assert (wired.samples["pelvis_imu_heard_s"], wired.feed.spec.noisy) == (wired.now_s, False)
    wired.unit.fault = "frozen"
    wired.run(0.05)
    assert wired.run(0.1) == []
    assert "repeating" in wired.feed.rejected


def test_a_rate_that_the_line_cannot_carry_is_refused():
    with pytest.raises(SettingError, match="9600 baud carries at most 39"):
        Wired("witmotion", baud=9600)


def test_a_false_start_does_not_hold_up_the_packet_behind_it():
    capture = bytes.fromhex("FAFF360F80400C3B8BBC00BBE24F003B4E4A00AF")
    assert streaming("xsens").read(b"\xfa\xff\x36\xf0" + capture)[:3] == approx([0.0043, -0.0069, 0.0031], abs=1e-4)


@pytest.mark.parametrize("make", ["GX5", "xsens", "witmotion"])
def test_no_received_bytes_raise(make):
    wired = streaming(make)
    data = st.binary(max_size=60)
    packets = st.one_of(
        data,
        st.builds(microstrain.command, st.sampled_from([1, 12, 128]), st.sampled_from([4, 5, 0xF1, 0x83]), data),
        st.builds(lambda head, rest: xsens.message(0x36, head + rest), st.sampled_from([b"\x40\x20\x0c", b""]), data),
        st.builds(xsens.message, st.sampled_from([0x31, 0x42, 0xC1, 0x11]), data),
        st.sampled_from([b"\x75\x65", b"\xfa\xff", b"\xfa\xff\x36\xff", b"\x55\x51"]),
    )

    @given(st.lists(packets, max_size=6), st.floats(0, 1))
    def hear(chunks, pause_s):
        wired.now_s += pause_s
        for chunk in chunks:
            wired.route.talk(wired.now_s)
            assert len(wired.read(chunk)) == 6

    hear()


def test_every_published_frame_that_we_send_or_read(real_data):
    with (real_data / "formats" / "more_frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    ours = {*microstrain.set_up("GX5", 10), microstrain.command(1, 1), witmotion.write(0x69, 0xB588)}
    ours |= {xsens.message(xsens.CONFIGURE), xsens.message(xsens.MEASURE)}
    ours.add(xsens.set_output([(0x4020, 100), (0x8020, 100), (0xC020, 100)]))
    makes, checked = {"MicroStrain": "GX5", "Xsens MTi": "xsens", "WitMotion": "witmotion"}, 0
    for row in [row for row in rows if row["device"] in makes]:
        data = bytes.fromhex(row["hex"])
        if row["direction"] == "to_device":
            assert data in ours
            checked += 1
            continue
        values = streaming(makes[row["device"]]).read(data)
        for what, numbers, unit in re.findall(r"(accel|gyro) \((.*?)\) (\S+?)(?:[;,]|$)", row["meaning"]):
            scale = {"g": G, "deg/s": math.radians(1)}.get(unit, 1)
            found = [value / scale for value in (values[:3] if what == "gyro" else values[3:])]
            assert found == approx([float(number) for number in numbers.split(",")], abs=5.1e-4)
            checked += 1
    assert checked == 17


def test_witmotion_agrees_with_the_witmotion_package():
    theirs, wired, rng = pytest.importorskip("witmotion.protocol"), streaming("witmotion"), random.Random(0)
    for _ in range(50):
        packets, bodies = b"", [rng.randbytes(8), rng.randbytes(8)]
        for kind, body in zip((theirs.AccelerationMessage, theirs.AngularVelocityMessage), bodies, strict=True):
            packets += bytes([0x55, kind.code, *body, kind.compute_checksum(body)])
        values = wired.read(packets)
        assert [each * theirs.G / G for each in values[3:]] == approx(theirs.AccelerationMessage.parse(bodies[0]).a)
        assert list(map(math.degrees, values[:3])) == approx(theirs.AngularVelocityMessage.parse(bodies[1]).w)
    for rate_hz in (50, 100, 200):
        talk = Wired("witmotion", rate_hz=rate_hz).route.talk
        rate = theirs.ConfigCommand(theirs.Register.rate, theirs.ReturnRateSelect[f"rate_{rate_hz}hz"].value)
        unlock = theirs.ConfigCommand(theirs.Register.unknown_config_cmd, 0xB588)
        expected = [unlock, theirs.ConfigCommand(theirs.Register.rsw, 6), unlock, rate]
        assert [talk(step / 5) for step in range(4)] == [each.serialize() for each in expected]


MSCL = """
import json, sys, mscl
connection = mscl.Connection.Serial(sys.argv[1], 115200)
node = mscl.InertialNode(connection)
node.timeout(10_000)
node.setToIdle()
node.resume()
packets = node.getDataPackets(10_000, 1)  # each is kept, since what is taken from it does not own it
packet = packets[0]
points = packet.data()
print(json.dumps({point.channelName(): point.as_float() for point in points}), flush=True)
"""


def test_microstrain_agrees_with_the_vendors_library():
    """MSCL works the virtual unit. It must send our commands, and read the unit's packets as we do."""
    if not importlib.util.find_spec("mscl"):
        pytest.skip("pymscl is not installed")
    sensor = parse(Sensor, {**MAKES["GX5"], "port": "none"})
    unit = virtual_sensor("pelvis_imu", sensor, random.Random(0), {}, Ports(selectors.SelectSelector()))
    idle, _, layout, stream_on, resume = microstrain.set_up("GX5", 10)
    heard, obey = [], unit._obey
    obey(layout + stream_on)
    unit._obey = lambda data: heard.append(data) or obey(data)
    with subprocess.Popen([sys.executable, "-c", MSCL, unit.port], stdout=subprocess.PIPE) as vendor:
        while vendor.poll() is None:
            unit.poll(time.monotonic(), TRUTH.__getitem__)
            time.sleep(0.005)
        points = json.load(vendor.stdout)
    assert b"".join(heard) == idle + resume
    found = [points[f"scaled{kind}{axis}"] * scale for kind, scale in (("Gyro", 1), ("Accel", G)) for axis in "XYZ"]
    assert found == approx(list(TRUTH.values()), abs=0.1)
