"""The virtual hardware's own process. It takes requests as lines of JSON, and ends when its parent does."""

import functools
import gc
import json
import selectors
import socket
import time
from array import array
from typing import Any

import numpy as np

from exo_rig.virtual.buses import virtual_bus
from exo_rig.virtual.ends import Ports
from exo_rig.virtual.following import following
from exo_rig.virtual.mishap import Mishap
from exo_rig.virtual.recording import WearerTrial
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.sensor_makes import virtual_sensor
from exo_rig.virtual.world import World
from exo_runtime.contracts.settings import parse
from exo_runtime.contracts.wiring import Frame
from exo_runtime.device.connections import reconnect
from exo_runtime.device.device import Device
from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError
from exo_runtime.processes.realtime import CONTROL_PRIORITY, prioritise

_STEP_S = 0.001
_LOST_RAD = 0.7  # an encoder on the rotor wakes up with no idea of where the joint is


def _wired_world(device: Device, scene: Scene, selector: selectors.BaseSelector) -> tuple[World, dict[str, Any]]:
    """With what its parent must know of it."""
    world = World(device, scene, time.monotonic(), _LOST_RAD * (device.zero == "standing"))

    def hear(bus: str, frame: Frame) -> list[Frame]:
        return world.hear(bus, frame, time.monotonic())

    buses = {
        name: virtual_bus(scene.link, selector, functools.partial(hear, name), index)
        for index, name in enumerate(device.buses)
    }
    sensors, ports = {}, Ports(selector)
    for name, sensor in device.sensors.items():
        if not (played := virtual_sensor(name, sensor, world.rng, buses, ports, scene.sensor_offset_nm)):
            fix = "remove that sensor, or use `exoloop sim --virtual-clock`"
            raise InputError(f"the virtual exoskeleton cannot simulate the messages of the sensor {name}; {fix}")
        sensors[name] = played
    world.connect(buses, sensors)
    return world, {
        "can": [f"{name}={bus.address}" for name, bus in buses.items()],
        "ports": [f"{name}={sensor.port}" for name, sensor in sensors.items() if sensor.port],
        "mass_kg": world.wearer.mass_kg,
        "seconds": world.wearer.seconds,
        "notes": world.wearer.notes,
    }


def main(channel: socket.socket) -> None:
    selector = selectors.SelectSelector()  # epoll would round each wait up to a millisecond
    requests, trace = channel.makefile("rb"), array("d")

    def answer(body: dict[str, Any], extra: bytes = b"") -> None:
        channel.sendall(json.dumps(body).encode() + b"\n" + extra)

    def movement(names: list[str], rows: int, rate_hz: float) -> WearerTrial:
        """The parent works it out, since that would stall the hardware."""
        table = np.frombuffer(requests.read(8 * rows * len(names))).reshape(len(names), rows)
        return WearerTrial(dict(zip(names, table, strict=True)), rate_hz)

    def serve() -> None:
        if not (line := requests.readline()):
            raise SystemExit
        request = json.loads(line)
        try:
            if "mishap" in request:
                world.injector.add(Mishap(**request["mishap"]), request["movement"] and movement(*request["movement"]))
                answer({"time_s": time.monotonic()})
            else:
                answer({"names": world.trace_names, "values": len(trace)}, trace.tobytes())
        except InputError as error:
            answer({"error": str(error)})

    setup = json.loads(requests.readline())
    try:
        scene, device = parse(Scene, setup["scene"]), parse_device(setup["device"], "the device")
        world, started = _wired_world(device, scene, selector)
    except InputError as error:
        answer({"error": str(error)})
        return
    selector.register(channel, selectors.EVENT_READ, serve)
    with following(world.wearer, reconnect(device, started["can"], ()), scene, selector):
        gc.freeze()
        prioritise(CONTROL_PRIORITY + 1)  # real hardware does not wait for the processor either
        answer(started)
        _play(world, selector, trace, scene.trace_s)


def _play(world: World, selector: selectors.BaseSelector, trace: "array[float]", trace_s: float) -> None:
    began_s = due_s = time.monotonic()
    while True:
        for key, _ in selector.select(max(due_s - time.monotonic(), 0)):
            key.data()
        if (now_s := time.monotonic()) >= due_s:
            world.advance(now_s)
            world.speak()
            if now_s - began_s < trace_s:
                trace.extend(world.trace())
            due_s = max(due_s + _STEP_S, now_s + _STEP_S / 2)
