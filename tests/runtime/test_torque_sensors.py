"""The serial torque sensors' readers, against frames that are spelt out here."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.sensors.bota import crc_x25
from exo_runtime.sensors.sensor import Sensor

BOTA_1_5_NM = b"\xaa" + bytes(22) + bytes.fromhex("00 00 C0 3F E8 03 00 00 00 00 C8 41 B4 45")
ROBOTOUS_1_5_NM = bytes.fromhex("55 0B 0064 0000 0000 0000 0000 0BB8 00 0000 32 AA")  # and 2 N along x


class Listening:
    def __init__(self, kind, **keys):
        sensor = parse(Sensor, {"type": kind, "port": "none", "joint": "hip", "tare_s": 0, **keys})
        self.samples = Samples()
        self.feed = self.samples.add_feed(*sensor.feeds("torque"))
        self.reader, self.said = sensor.reader(self.feed), []
        if kind == "bota":
            for _ in range(4):
                self.said.append(self.reader.talk(0.0))
                self.reader.hear(b"r,0,%c,0" % self.said[-1][0], 0.0)
        self.reader.hear(b"\n", 0.0)

    def hear(self, *chunks, now_s=1.0):
        """The torque, or None if these gave no sample."""
        self.samples["torque_heard_s"] = -1.0
        for chunk in chunks:
            self.reader.hear(chunk, now_s)
        return self.samples["hip_torque_nm"] if self.samples["torque_heard_s"] == now_s else None


def bota_frame(status):
    body = struct.pack("<H6fIf", status, 0, 0, 0, 0, 0, 1.5, 1000, 25)
    return b"\xaa" + body + struct.pack("<H", crc_x25(body))


def test_bota_has_the_published_checksum_and_start():
    assert crc_x25(b"123456789") == 0x906E
    assert bota_frame(0) == BOTA_1_5_NM
    assert Listening("bota").said == [b"C", b"c,0,1,0,4", b"f,512,0,0,1", b"R"]


def test_bota_is_set_up_again_after_a_silence():
    bota = Listening("bota")
    bota.hear(BOTA_1_5_NM, now_s=1.0)
    assert [bota.reader.talk(now_s) for now_s in (1.5, 2.1, 2.2, 2.5)] == [b"", b"C", b"", b"C"]


def test_bota_status_marks_saturation_and_refuses_raw_readings():
    bota = Listening("bota")
    assert (bota.hear(bota_frame(2)), bota.samples["torque_saturated"]) == (1.5, 1)
    assert [bota.hear(bota_frame(status)) for status in (4, 8)] == [None, None]


def test_robotous_is_asked_to_stream_and_scaled():
    robotous = Listening("robotous", counts_per_nm=1000)
    assert robotous.reader.talk(0.0) == bytes.fromhex("55 0B 00 00 00 00 00 00 00 0B AA")
    assert robotous.hear(ROBOTOUS_1_5_NM) == 3.0
    on_a_lever = Listening("robotous", counts_per_nm=1000, axis="fx", lever_arm_m=0.25, direction=-1)
    assert on_a_lever.hear(ROBOTOUS_1_5_NM) == -0.5


FRAMED = [("bota", {}, BOTA_1_5_NM), ("robotous", {"counts_per_nm": 2000}, ROBOTOUS_1_5_NM)]
LINED = [("mark10", {}, b"\r\n150.0 Ncm\r\n"), ("load_cell", {"scale": 0.001}, b"\nHX711 reading: 1500\r\n")]


@pytest.mark.parametrize(("kind", "keys", "message"), FRAMED + LINED)
@given(noise=st.binary(max_size=60), stump=st.integers(0, 10), cut=st.integers(0, 40))
def test_a_message_is_found_after_any_noise_however_it_is_cut(kind, keys, message, noise, stump, cut):
    sensor = Listening(kind, **keys)
    sensor.hear(noise + message[:stump])
    assert sensor.hear(message[:cut], message[cut:]) == approx(1.5)


@pytest.mark.parametrize(("kind", "keys", "frame"), FRAMED)
def test_no_frame_with_a_flipped_bit_is_believed(kind, keys, frame):
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert Listening(kind, **keys).hear(damaged) is None


@pytest.mark.parametrize(
    ("keys", "answer", "torque_nm"),
    [
        ({}, b"-10.00 lbFin", -1.12985),
        ({}, b"1 lbFft", 1.35582),
        ({"lever_arm_m": 0.5}, b" 0.42 N", 0.21),
        ({"lever_arm_m": 0.1}, b"-  2.0 kgF", -1.96133),
        ({"unit": "Nmm"}, b"250", 0.25),
        ({}, b"250", None),
        ({}, b"0.42 N", None),
        ({}, b"3 stone", None),
        ({}, b"*10", None),
    ],
)
def test_mark10_converts_known_units_and_guesses_none(keys, answer, torque_nm):
    gauge = Listening("mark10", **keys)
    assert gauge.hear(answer + b"\r\n") == approx(torque_nm, abs=1e-4)
    assert bool(gauge.feed.rejected) == (torque_nm is None)


def test_mark10_is_asked_for_the_live_reading_one_question_at_a_time():
    gauge = Listening("mark10")
    assert [gauge.reader.talk(now_s) for now_s in (0.0, 0.01)] == [b"?C\r", b""]
    gauge.hear(b"1 Nm\r\n")
    assert [gauge.reader.talk(now_s) for now_s in (0.011, 0.02, 0.1)] == [b"?C\r", b"", b"?C\r"]


def test_a_load_cell_takes_a_pattern_and_knows_its_range():
    cell = Listening("load_cell", scale=0.01)
    assert [cell.hear(line) for line in (b"HX711 not found.\n", b"12,34\n", b"-250\n")] == [None, None, -2.5]
    cell.hear(b"8388607\n")
    assert cell.samples["torque_saturated"]
    assert Listening("load_cell", scale=1.0, pattern=r",(\d+)$", offset_nm=4).hear(b"12,34\n") == 30


def test_nothing_is_given_before_the_tare_which_a_stale_reading_does_not_spoil():
    cell = Listening("load_cell", scale=0.01, tare_s=0.2)
    lines = [b"9000\n", *[b"100\n"] * 8]
    assert {cell.hear(line, now_s=index / 40) for index, line in enumerate(lines)} == {None}
    assert cell.hear(b"350\n") == approx(2.5)


@pytest.mark.parametrize(
    ("kind", "keys", "named"),
    [
        ("robotous", {}, "counts_per_nm"),
        ("bota", {"axis": "fz"}, "lever_arm_m"),
        ("bota", {"lever_arm_m": 0.2}, "lever_arm_m"),
        ("bota", {"offset_nm": 1, "tare_s": 1}, "offset_nm"),
        ("mark10", {"unit": "N"}, "unit"),
        ("load_cell", {"scale": 0}, "scale"),
        ("load_cell", {"scale": 1, "pattern": "("}, "pattern"),
        ("load_cell", {"scale": 1, "pattern": r"\d+"}, "pattern"),
    ],
)
def test_a_setting_that_would_be_a_guess_is_refused(kind, keys, named):
    with pytest.raises(SettingError, match=named):
        Listening(kind, **keys)
