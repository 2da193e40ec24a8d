"""A real run with its live view, against the virtual exoskeleton, and plain clients for it."""

import contextlib
import http.client
import json
import os
import re
import subprocess
import sys
import time

from exo_export.bundle import export_bundle
from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_runtime.beside.live.sockets import FOLDER_VARIABLE
from tests.patience import until

# A lab's own controller, so that there is a mode and a parameter to change. The guard is patient with a busy machine.
CONTROLLER = """
from dataclasses import dataclass
from exo_runtime.controllers.controller import Controller, ControllerSettings, Parameter

class Pusher(Controller):
    parameters, modes = {"push_nm": Parameter(1.0, 0, 2), "unbounded": Parameter(0, -1e999, 1e999)}, ("push", "pull")
    push_nm, sign = 1.0, 1

    def step(self, tick, now_s):
        return [self.sign * self.push_nm]

    def change(self, values):
        self.push_nm = values.get("push_nm", self.push_nm)

    def set_mode(self, name):
        self.sign = 1 if name == "push" else -1

@dataclass(frozen=True, kw_only=True)
class Push(ControllerSettings):
    def build(self, context):
        return Pusher()
"""
DEVICE = """
format = 1
name = "<b>desk</b>"
zero = "motor"
rate_hz = 50
buses.main = { interface = "virtual", channel = "unused" }
controller.type = "live_pusher:Push"
guard = { ramp_s = 0.05, stall_s = 2.0, motor_silence_s = 2.0, start_s = 30.0, hold_s = 2.0 }
personalisation = { effort = "measured", parameters = [{ name = "push_nm" }], law_s = 1.0, walking = false, seed = 0 }

[joints.shaft]
limit_nm = 3.0
angle_range_rad = [-3.0, 3.0]
motor = { model = "AK80-9", protocol = "mit", id = 1 }
"""


class LiveRun:
    def __init__(self, folder, exoskeleton):
        self.folder, self.exoskeleton, self.process = folder, exoskeleton, None

    def start(self, *options):
        """With no standard input, as under systemd."""
        self.log, errors = self.folder / f"{time.monotonic_ns()}.mcap", self.folder / "errors.txt"
        command = [
            sys.executable,
            "-m",
            "exo_runtime",
            "run",
            self.folder / "bundle",
            "--log",
            self.log,
            "--no-realtime",
        ]
        with errors.open("w") as stream:
            words = [*command, *self.exoskeleton.arguments, *map(str, options)]
            self.process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)
        until(lambda: "live view: " in errors.read_text() or self.process.poll() is not None)
        self.said = errors.read_text()
        if found := re.search(r"http://127\.0\.0\.1:(\d+)/(?:#token=(\w+))?", self.said):
            self.link, self.port, self.token = found[0], int(found[1]), found[2]

    def end(self):
        if self.process:
            self.process.terminate()
            self.process.wait(30)

    def request(self, target, body=None, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)) as link:
            headers = {"Authorization": f"Bearer {self.token}", **headers}
            content = body if body is None or isinstance(body, bytes) else json.dumps(body)
            link.request("GET" if body is None else "POST", target, content, {k: v for k, v in headers.items() if v})
            response = link.getresponse()
            text = response.read().decode()
            return response.status, json.loads(text) if text.startswith("{") else text

    @property
    def state(self):
        return self.request("/state")[1]

    def order(self, words, seen=None, **headers):
        seen = seen or self.state
        return self.request("/order", {"order": words, "run": seen["run"], "seen_s": seen["time_s"]}, **headers)

    def await_torque(self, torque_nm):
        """By the virtual motor's own account."""
        until(lambda: abs(self.exoskeleton.trace()["shaft_torque_nm"][-1] - torque_nm) < 0.05)

    def restore(self):
        for words in ("stop", "level 1", "mode push", "set push_nm=1"):
            assert self.order(words)[0] == 200
        until(lambda: self.state["state"] in ("off", "fault"))

    def arm(self):
        assert self.order("arm")[0] == 200
        self.await_torque(1)


@contextlib.contextmanager
def live_run(folder, patch, device=DEVICE):
    (folder / "live_pusher.py").write_text(CONTROLLER)
    (folder / "device.toml").write_text(device)
    patch.syspath_prepend(folder)
    patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    patch.setenv(FOLDER_VARIABLE, str(folder / "sockets"))
    patch.delenv("EXOLOOP_LIVE_TOKEN", raising=False)
    export_bundle(folder / "device.toml", [], folder / "bundle")
    with VirtualExoskeleton(device, Scene(shaft="locked", motor=MotorTraits(gain=1, friction_nm=0))) as exoskeleton:
        run = LiveRun(folder, exoskeleton)
        try:
            run.start("--live", 0)
            yield run
        finally:
            run.end()
