"""Each virtual sensor talks to the runtime's reader over a pseudo-terminal, on a virtual clock."""

import random
import select

import pytest
import serial
from pytest import approx

from exo_rig.virtual.terminal import UsbTerminal
from exo_rig.virtual.torque_sensors import virtual_torque_sensor
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import parse
from exo_runtime.sensors.sensor import Sensor


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "bota", "axis": "fy", "lever_arm_m": 0.2},
        {"type": "robotous", "counts_per_nm": 2000, "direction": -1},
        {"type": "mark10"},
        {"type": "load_cell", "scale": -1e-4},
    ],
    ids=lambda keys: keys["type"],
)
def test_it_is_started_tared_and_read_through_noise(keys):
    sensor = parse(Sensor, {**keys, "port": "none", "joint": "hip", "tare_s": 0.1, "latency_s": 0.01})
    virtual, samples = virtual_torque_sensor(sensor, random.Random(0), 0.7, UsbTerminal("torque")), Samples()
    reader, heard_nm = sensor.reader(samples.add_feed(*sensor.feeds("torque"))), {}
    with serial.Serial(virtual.port, sensor.baud, timeout=0) as port:
        for step in range(500):
            now_s = step / 250
            virtual.fault = "garbage" if now_s > 1.2 else ""
            virtual.poll(now_s, lambda _, loaded=now_s >= 1: 2.5 * loaded)
            select.select([port], [], [], 0.001)  # a terminal passes bytes on a moment later
            reader.hear(port.read(4096), now_s)
            port.write(reader.talk(now_s))
            heard_nm[samples["torque_heard_s"]] = samples["hip_torque_nm"]
    for start_s, end_s, torque_nm in ((0, 1.01, 0.0), (1.2, 2, 2.5)):
        found_nm = [value for time_s, value in heard_nm.items() if start_s <= time_s < end_s]
        assert len(found_nm) > 10
        assert found_nm == approx([torque_nm] * len(found_nm), abs=0.06)
