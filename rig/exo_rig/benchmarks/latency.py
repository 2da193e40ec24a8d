"""From a sensor's frame to the torque frame that depends on it, by the time stamps of the virtual bus."""

import bisect
import contextlib
import re
import threading
from collections.abc import Iterator

import numpy as np

from exo_runtime.contracts.wiring import Frame
from exo_runtime.device.device import Device
from exo_runtime.errors import CheckError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import SocketcandLink
from exo_runtime.readers.log import Log
from exo_runtime.safety.guard import State

Stamped = list[tuple[float, Frame]]  # by the time of day
_MESSAGE = re.compile(rb"< frame (\w+) ([0-9.]+) (\w*) >")
_READ_S = 0.05  # seldom, so that it takes little from the run


@contextlib.contextmanager
def captured_frames(bus: Bus) -> Iterator[Stamped]:
    """What the motors and sensors send. The list is filled when the block ends."""
    frames: Stamped = []
    chunks: list[bytes] = []
    done = threading.Event()

    def listen() -> None:
        while not done.wait(_READ_S):
            chunks.extend(iter(link.read, b""))

    with contextlib.closing(SocketcandLink(bus)) as link:
        listener = threading.Thread(target=listen)
        listener.start()
        try:
            yield frames
        finally:
            done.set()
            listener.join()
    for can_id, stamp_s, digits in _MESSAGE.findall(b"".join(chunks)):
        frames.append((float(stamp_s), (int(can_id, 16), len(can_id) == 8, bytes.fromhex(digits.decode()))))


def sensor_to_torque_us(device: Device, log: Log, frames: Stamped) -> dict[str, dict[str, float]]:
    """For the first IMU. The log shows which tick took each sample, and the last motor's answer ends the time.

    A sample's noise tells it from all others. The controller's own delay and filter come on top.
    """
    hardware = Hardware(device)
    feed, motor = hardware.samples.feeds[0], hardware.actuators[-1]
    sent_s: dict[tuple[float, ...], float] = {}
    answers_s = []
    for stamp_s, frame in frames:
        hardware.wiring.deliver("main", [frame], stamp_s)
        sent_s.setdefault(tuple(feed.values[feed.start : feed.end]), stamp_s)
        if motor.protocol.hears(*frame[:2]) and motor.protocol.read(frame[0], frame[2]):
            answers_s.append(stamp_s)

    ticks_s = log.header["started_unix_s"] + log["time_s"]
    samples = np.column_stack([log[name] for name in feed.spec.signals])
    fresh = np.diff(np.maximum(log[f"{feed.spec.name}_heard_s"], -1), prepend=-1) > 0
    times_s = []
    for row in np.flatnonzero(fresh & (log["guard_state"] == State.ON)):
        sample_s, answer = sent_s.get(tuple(samples[row].tolist())), bisect.bisect(answers_s, ticks_s[row])
        if sample_s and answer < len(answers_s):
            times_s.append((answers_s[answer] - sample_s, answers_s[answer] - ticks_s[row]))
    if not times_s:
        raise CheckError("the run gave no torque, so no delay could be measured; stop other programs, and try again")
    medians_us, highs_us = 1e6 * np.percentile(times_s, [50, 99], axis=0)
    return {
        name: {"median": round(float(median_us)), "p99": round(float(high_us)), "samples": len(times_s)}
        for name, median_us, high_us in zip(("from_the_sensor", "from_the_tick"), medians_us, highs_us, strict=True)
    }
