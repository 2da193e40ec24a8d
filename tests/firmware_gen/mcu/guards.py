"""The library's guard and the runtime's, each behind a control law that asks for whatever a test wants."""

from dataclasses import replace

import numpy as np

from exo_firmware.mcu.replay import LibraryLimit as Limit
from exo_firmware.mcu.replay import ReplayCommand
from exo_runtime.contracts.signals import SIDES
from exo_runtime.device.files import parse_device
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.pipeline import wearing_of
from exo_runtime.safety.guard import Guard
from tests.firmware_gen.mcu.libraries import HERE, MASS_KG, HostLibrary
from tests.networks import random_model

JOINTS = ("left_ankle", "left_knee", "right_knee", "right_ankle")
LIMIT_NM, SWING_NM = 9.0, 1.5
STEP_US = 5003  # so that no time-out ends exactly on a step, where rounding would decide
INSOLE, SWITCH = "insole_force_y_n", "foot_switch"
REASONS = {
    "neither foot": Limit.NO_FOOT_DOWN,
    "speeding it up": Limit.RUNAWAY,
    "too little load": Limit.FOOT_LOAD,
    "pushed off": Limit.PUSHED_OFF,
    "too old": Limit.OLD_SAMPLE,
}
HEAD = f"""format = 1
name = "legs"
rate_hz = 200
zero = "motor"
buses.main = {{ interface = "socketcan", channel = "can0" }}
controller = {{ type = "moment", ankle = {{ scale = 0.2, delay_s = 0.1 }}, knee = {{ scale = 0.2, delay_s = 0.1 }} }}
[guard]
ramp_s = 0.05
ankle_lever_m = 0.02
ankle_swing_nm = {SWING_NM}
toe_off_margin_s = 0.03
runaway_rad_s = 3.2
"""
JOINT = """[joints.{name}]
limit_nm = {limit_nm}
slew_limit_nm_s = 900.0
angle_range_rad = [-3.0, 3.0]
speed_limit_rad_s = 30.0
motor = {{ model = "AK80-9", protocol = "mit", id = {number}, direction = 1 }}
[sensors.{name}_wanted]
type = "serial"
port = "{name}"
signals = ["{name}_torque_nm"]
scales = [1.0]
"""
FOOT = '[sensors.{side}_sole]\ntype = "serial"\nport = "{side}"\nsignals = ["{side}_{kind}"]\nscales = [1.0]\n'


def device_text(left="", right="", more=""):
    """Each foot has that kind of sensor, or none."""
    joints = [JOINT.format(name=name, number=at + 1, limit_nm=LIMIT_NM) for at, name in enumerate(JOINTS)]
    feet = [FOOT.format(side=side, kind=kind) for side, kind in zip(SIDES, (left, right), strict=True) if kind]
    return "".join([HEAD, *joints, *feet, more])


def ankle_model():
    model = random_model(inputs=("ankle_angle", "knee_angle"))
    return replace(model, interface=replace(model.interface, outputs=("ankle", "knee")))


def build_library(folder, text):
    return HostLibrary(folder, text, ankle_model(), law=HERE / "given_law.c")


def steps_of(library, signals):
    asked = library.ask(signals)
    asked["now_us"] = np.arange(len(asked)) * STEP_US
    asked["heard_us"] = asked["now_us"][:, None]
    return asked


class RuntimeGuard:
    """It takes the library's steps, and keeps its answers in the library's terms."""

    def __init__(self, library, text=None):
        device = parse_device(text, "device") if text else library.device
        hardware = Hardware(device)
        self._names, self._samples = library.names, hardware.samples
        self.guard = Guard(hardware, device.guard, wearing=wearing_of(device, MASS_KG))
        self.guard._last_s = 0.0  # the library's first step takes no time
        self.answers = {"torque_nm": [], "state": [], "limited_by": [], "contact_delay_s": []}
        self._limited_by = []
        self._send, self.guard._send = self.guard._send, self._send_and_note

    def _send_and_note(self, index, joint_nm, *rest):
        self._send(index, joint_nm, *rest)
        if self.guard.sent_nm[index] != joint_nm:
            reason = self.guard.bounds.joints[index]._reason
            self._limited_by[index] = next(limit for words, limit in REASONS.items() if words in reason)

    def step(self, step):
        guard, samples = self.guard, self._samples
        for name, value, heard, heard_us in zip(
            self._names, step["values"].tolist(), step["heard"], step["heard_us"].tolist(), strict=True
        ):
            if heard and (feed := samples.feed_of(name)):
                feed.put([value], heard_us / 1e6)
            elif heard and name in samples.slots:
                joint = "_".join(name.split("_")[:2])
                samples[name], samples[f"{joint}_heard_s"], samples[f"{joint}_error"] = value, heard_us / 1e6, 0
        if step["command"]:
            {ReplayCommand.ARM: guard.arm, ReplayCommand.STOP: guard.stop}[step["command"]]()
        self._limited_by = [Limit.NONE] * len(JOINTS)
        guard.step([samples[f"{name}_torque_nm"] for name in JOINTS], int(step["now_us"]) / 1e6)
        self.answers["torque_nm"].append(list(guard.sent_nm))
        self.answers["state"].append(guard.state)
        self.answers["limited_by"].append(self._limited_by)
        self.answers["contact_delay_s"].append([samples[f"{side}_contact_delay_s"] for side in SIDES])


_EXPECTED = {}  # the mutation test asks the same questions of every mutant


def play_both(library, asked, text=None):
    """The library's answers, once they have matched the runtime's. `text` is another device file for the runtime."""
    key = library.folder, text, asked.tobytes()
    if key not in _EXPECTED:
        runtime = RuntimeGuard(library, text)
        for step in asked:
            runtime.step(step)
        _EXPECTED[key] = {name: np.array(rows) for name, rows in runtime.answers.items()}
    expected, answers = _EXPECTED[key], library.play(asked)
    for name in ("state", "torque_nm", "contact_delay_s"):
        np.testing.assert_allclose(answers[name], expected[name], rtol=0, atol=1e-5, err_msg=name)
    # The runtime has one reason for both directions, which on an ankle is that of plantarflexion.
    ankles = np.array([name.endswith("ankle") for name in JOINTS])
    comparable = ~(ankles & (expected["torque_nm"] > 0))
    assert (answers["limited_by"] == expected["limited_by"])[comparable].all()
    assert ((answers["limited_by"] == Limit.NONE) == (expected["limited_by"] == Limit.NONE)).all()
    return answers
