"""I2C sensors against the virtual chips, which Adafruit's drivers must be able to work too."""

import contextlib
import csv
import os
import random
import selectors
import signal
import time
from pathlib import Path

import pytest
from pytest import approx

from exo_rig.virtual.ends import Ports
from exo_rig.virtual.sensor_makes import virtual_sensor
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.errors import InputError
from exo_runtime.sensors.i2c import ChipError, Sample
from exo_runtime.sensors.i2c_bus import Chip, Multiplexers
from exo_runtime.sensors.imu import PLACES
from exo_runtime.sensors.sensor import Sensor

TABLES = {
    "left_thigh_imu": {"type": "mpu6050", "channel": 2},
    "right_thigh_imu": {"type": "icm20948", "channel": 3},
    "pelvis_imu": {"type": "mpu9250", "multiplexer": 0x71, "channel": 2, "gyro_range_deg_s": 500, "accel_range_g": 4},
    "feet": {
        "type": "ads1115",
        "a0": {"signal": "left_foot_switch"},
        "a1": {"signal": "right_foot_switch"},
        "a3": {"signal": "left_foot_switch"},
    },
}
IMUS = list(TABLES)[:3]
TRUTH = {name: random.Random(name).uniform(-8, 8) for place in IMUS for name in PLACES[place]}
TRUTH |= {"feet_a0_v": 2.6, "feet_a1_v": 0.05, "feet_a3_v": 2.6}


class Bench:
    """The virtual bus, offered both as smbus2 and as CircuitPython offer one."""

    def __init__(self):
        self.selector, self.written = selectors.SelectSelector(), []
        self.sensors = {name: parse(Sensor, table) for name, table in TABLES.items()}
        ports = Ports(self.selector)
        self.chips = {
            name: virtual_sensor(name, sensor, random.Random(0), {}, ports) for name, sensor in self.sensors.items()
        }
        self.bus, self.multiplexers = ports.i2c("/dev/i2c-1"), Multiplexers(self, {0x70, 0x71})
        self.step()

    def step(self, wait_s=0):
        for key, _ in self.selector.select(wait_s):
            key.data()
        for chip in self.chips.values():
            chip.poll(time.monotonic(), TRUTH.__getitem__)

    def converse(self, name):
        steps = self.sensors[name].converse(Chip(self, self.multiplexers, self.sensors[name].seat))
        return (step for step in steps if isinstance(step, Sample) or time.sleep(min(step, 0.002)))

    def _transfer(self, address, data, count=0):
        self.written.append((address, bytes(data)))
        if (answer := self.bus.transfer(address, bytes(data), count)) is None:
            raise OSError("no answer")
        return answer

    def write_byte(self, address, value):
        self._transfer(address, [value])

    def write_i2c_block_data(self, address, register, data):
        self._transfer(address, [register, *data])

    def read_i2c_block_data(self, address, register, count):
        return list(self._transfer(address, [register], count))

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, buffer, *, start=0, end=None):
        self._transfer(address, buffer[start:end])

    def readfrom_into(self, address, buffer, *, start=0, end=None):
        self.writeto_then_readfrom(address, b"", buffer, in_start=start, in_end=end)

    def writeto_then_readfrom(self, address, out, into, *, out_start=0, out_end=None, in_start=0, in_end=None):
        into[in_start:in_end] = self._transfer(address, out[out_start:out_end], len(into[in_start:in_end]))


def truth_of(place):
    return approx([TRUTH[name] for name in PLACES[place]], abs=0.08)


def test_chips_that_share_an_address_are_read_apart():
    bench = Bench()
    talks = {name: bench.converse(name) for name in IMUS}
    for name in IMUS * 2:
        assert next(talks[name]) == (truth_of(name), False)


@pytest.mark.parametrize("name", IMUS[:2])
def test_clipping_is_marked_and_a_reset_gives_no_sample(name):
    bench = Bench()
    talk, bench.chips[name].fault = bench.converse(name), "saturated"
    assert next(talk).saturated
    bench.chips[name].fault = "reset"
    bench.chips[name].poll(time.monotonic() + 1, TRUTH.__getitem__)
    with pytest.raises(ChipError, match="lost its settings"):
        next(talk)


def test_another_chip_is_named_and_left_alone():
    bench = Bench()
    bench.sensors["wrong"] = parse(Sensor, {"type": "mpu6050", "channel": 3})
    with pytest.raises(ChipError, match="not an MPU-6050"):
        next(bench.converse("wrong"))
    assert [data for address, data in bench.written if address == 0x68] == [b"\x75"]


@pytest.mark.parametrize(
    ("name", "module", "kind"), [(IMUS[0], "adafruit_mpu6050", "MPU6050"), (IMUS[1], "adafruit_icm20x", "ICM20X")]
)
def test_adafruits_drivers_read_the_same_from_the_same_registers(name, module, kind, monkeypatch):
    theirs, multiplexer, bench = pytest.importorskip(module), pytest.importorskip("adafruit_tca9548a"), Bench()
    monkeypatch.setattr(theirs, "sleep", lambda _: None)
    if kind == "ICM20X":  # without the magnetometer, which is another chip
        monkeypatch.setattr(theirs.ICM20948, "_magnetometer_init", lambda _: None)
    channel = multiplexer.TCA9548A(bench)[TABLES[name]["channel"]]
    driver = theirs.MPU6050(channel) if kind == "MPU6050" else theirs.ICM20948(channel, 0x68)
    assert [*driver.gyro, *driver.acceleration] == truth_of(name)  # at its own ranges
    ours = next(bench.converse(name)).values
    if kind == "MPU6050":  # each remembers its ranges, so they are read back from what we wrote
        driver.accelerometer_range = driver.accelerometer_range
    else:
        driver._bank = 2
        driver._cached_gyro_range, driver._cached_accel_range = driver._gyro_range, driver._accel_range
    assert (driver.gyro_range, driver.accelerometer_range) == (3, 3)
    assert [*driver.gyro, *driver.acceleration] == approx(ours, rel=1e-4)


def test_adafruits_converter_driver_writes_and_reads_the_same():
    theirs, analog = pytest.importorskip("adafruit_ads1x15.ads1115"), pytest.importorskip("adafruit_ads1x15.analog_in")
    bench = Bench()
    ours = next(bench.converse("feet")).values
    commands, bench.written = [data for _, data in bench.written if len(data) == 3], []
    converter = theirs.ADS1115(bench, gain=1, data_rate=860)
    assert [analog.AnalogIn(converter, pin).voltage for pin in (0, 1, 3)] == approx(ours, abs=0.12)
    assert ours == approx([2.6, 0.05, 2.6], abs=0.1)
    assert [data for _, data in bench.written if len(data) == 3 and data[0] == 1][-3:] == commands


def test_every_published_write_that_we_make(real_data):
    bench = Bench()
    for name in TABLES:
        next(bench.converse(name))
    with (real_data / "formats" / "more_frames.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if row["device"] in ("MPU-6050", "ICM-20948", "TCA9548A", "ADS1115")
        ]
    unwritten = {row["hex"] for row in rows} - {data.hex(" ").upper() for _, data in bench.written}
    assert (len(rows), unwritten) == (8, {"01 84 83"})  # that one is continuous and differential, which we never ask


def wired(tables):
    samples, wiring = Samples(), Wiring()
    for name, table in tables.items():
        sensor = parse(Sensor, table)
        sensor.wire(name, [samples.add_feed(spec) for spec in sensor.feeds(name)], wiring)
    return samples, wiring


def test_a_switch_has_hysteresis_and_closes_under_any_of_its_resistors():
    sensor, samples, closed = parse(Sensor, TABLES["feet"]), Samples(), []
    take = sensor.taker(samples.add_feed(*sensor.feeds("feet")))
    for heel_v, toe_v in [(0.7, 0), (0.9, 0), (0.6, 0), (0.4, 0.9), (0.7, 0.4)]:
        take([heel_v, 0.0, toe_v], 1.0, False)
        closed.append(samples["left_foot_switch"])
    assert (closed, samples["right_foot_switch"], samples["feet_a3_v"]) == ([0, 1, 1, 1, 0], 0, 0.4)


@pytest.mark.parametrize("keys", [{}, {"channel": 2}])
def test_two_chips_that_would_answer_together_are_refused(keys):
    with pytest.raises(SettingError, match="left_thigh_imu is at address 0x68"):
        wired({"left_thigh_imu": TABLES["left_thigh_imu"], "pelvis_imu": {"type": "icm20948", **keys}})


def test_a_missing_bus_is_bad_input(tmp_path):
    _, wiring = wired({"pelvis_imu": {"type": "mpu6050", "port": str(tmp_path / "i2c-9")}})
    (reader,) = wiring.own_links.values()
    with pytest.raises(InputError, match=r"cannot open the I2C bus .*i2c-9"), reader.opened(time.monotonic):
        pass


def test_the_bus_is_read_by_another_process_for_which_a_poll_never_waits():
    bench = Bench()
    samples, wiring = wired({name: {**table, "port": bench.bus.terminal.path} for name, table in TABLES.items()})
    (reader,), (poll,) = wiring.own_links.values(), wiring.polls
    children = Path(f"/proc/self/task/{os.getpid()}/children")
    others = set(children.read_text().split())

    def run_until(done):
        end_s = time.monotonic() + 20
        while not done():
            assert time.monotonic() < end_s
            bench.step(0.002)
            poll(time.monotonic())

    with reader.opened(time.monotonic), contextlib.ExitStack() as stack:
        (pid,) = map(int, set(children.read_text().split()) - others)
        run_until(lambda: min(samples[f"{name}_heard_s"] for name in TABLES) > 0)
        assert [[samples[name] for name in PLACES[place]] for place in IMUS] == [truth_of(place) for place in IMUS]
        assert (samples["left_foot_switch"], samples["right_foot_switch"]) == (1, 0)

        bench.chips["pelvis_imu"].fault = "unplugged"
        run_until(lambda: "0x68" in samples.feeds[2].rejected)
        lost_s = time.monotonic()
        run_until(lambda: samples["left_thigh_imu_heard_s"] > lost_s + 0.05)
        assert samples["pelvis_imu_heard_s"] < lost_s

        os.kill(pid, signal.SIGSTOP)  # as in a transfer that never ends
        stack.callback(os.kill, pid, signal.SIGCONT)
        for _ in range(100):
            poll(time.monotonic())
    assert not Path(f"/proc/{pid}").exists()
