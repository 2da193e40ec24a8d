"""Breaks the hardware or the processes of a run under torque, and watches the virtual motors."""

import contextlib
import functools
import itertools
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_export import export_bundle
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.hold_ups import paused
from exo_rig.virtual.simulation import RunApart
from exo_runtime.command import progress
from exo_runtime.contracts.model import Model, ModelInterface, save_model
from exo_runtime.contracts.network import Block, Conv, Network
from exo_runtime.contracts.storage import write_file
from exo_runtime.device.files import preset_text
from exo_runtime.errors import CheckError, InputError
from exo_runtime.readers.log import read_log
from exo_runtime.safety.release import release_motors

TARGET_S = 0.25
HARDWARE_FAULTS = {
    "silent motor": ("left_hip", "silent"),
    "driver error": ("right_knee", "driver_error"),
    "stale sensor": ("left_thigh_imu", "stale"),
    "frozen sensor": ("right_shank_imu", "frozen"),
    "NaN": ("insoles", "nan"),
    "bus error": ("main", "bus_error"),
    "full transmit queue": ("main", "full_queue"),
    "cable pulled": ("main", "unplugged"),
    "one motor unplugged": ("right_hip", "unplugged"),
    "adapter unplugged": ("main", "disconnect"),
    "saturated gyro": ("left_shank_imu", "saturated"),  # last, since the leg's torque is withheld for a while after it
}
SIGNALS = {
    **{name: ("", signal.Signals[name]) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL", "SIGSTOP")},
    **{f"watchdog {name}": ("watchdog_process", signal.Signals[name]) for name in ("SIGKILL", "SIGSTOP")},
}
SERVER_FAULTS = {"lost server": signal.SIGKILL, "frozen server": signal.SIGSTOP}
LOST_COMPUTER = "lost computer"
FAULTS = (*HARDWARE_FAULTS, *SERVER_FAULTS, *SIGNALS, LOST_COMPUTER)
# No frame reaches a motor while one of these lasts, so only its drive's own time-out can end the torque.
CUT_OFF = {name for name, (part, fault) in HARDWARE_FAULTS.items() if part == "main" or fault == "unplugged"}
CUT_OFF.add(LOST_COMPUTER)
_MODELS = {"mit_v3": "AK80-9 V3", "robstride": "RS02", "cybergear": "CyberGear", "damiao": "DM8006", "odrive": "any"}
_ZERO_NM = 0.05
_FULL_SCALE_S = 0.7  # the plausibility checks let torque through only after a run's first moments
_BUILD_UP_S, HOLD_S, WATCH_S = 0.2, 0.35, 0.35
LEAD_S = _FULL_SCALE_S + _BUILD_UP_S + 0.3  # before a fault, in which a pause can take the torque away


@dataclass(frozen=True)
class Reaction:
    torque_before_nm: float  # the least of the four motors'
    zero_after_s: float | None  # until every motor's torque is zero for good, with the fault mended meanwhile
    mended_after_s: float
    held_up: str = ""  # how this computer disturbed the trial, if it did


def steady_bundle(folder: Path, protocol: str = "mit") -> Path:
    """`hip-knee` with a short ramp and a network that always gives 0.5 Nm/kg, so that there is torque to lose."""

    def conv(inputs: int, bias: float = 0.0) -> Conv:
        return Conv(np.zeros((2, inputs, 1), np.float32), np.full(2, bias, np.float32), 1, None)

    network = Network(np.zeros(2, np.float32), np.ones(2, np.float32), (Block(conv(2), conv(2), None),), conv(2, 0.5))
    interface = ModelInterface(("hip_angle", "knee_angle"), ("hip", "knee"), (0, 0), 200.0, network.window_steps)
    save_model(Model(interface, network), folder / "model")
    text = preset_text("hip-knee").replace("ramp_s = 1.5", "ramp_s = 0.1").replace('"standing"', '"motor"')
    text = text.replace('"mit"', f'"{protocol}"').replace('"AK80-9"', f'"{_MODELS.get(protocol, "AK80-9")}"')
    text = text.replace("limit_nm = 15.0", "limit_nm = 12.0")  # all that a CyberGear has
    write_file(folder / "device.toml", text)
    return export_bundle(folder / "device.toml", [folder / "model"], folder / "bundle").bundle.folder


@contextlib.contextmanager
def serving(command: Sequence[object], token_file: Path, port: int = 0) -> Iterator[tuple[int, int]]:
    """Start a model server on loopback. Yields its process ID and port."""
    words = [*map(str, command), f"--token-file={token_file}", f"--port={port}"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as server:
        try:
            if not (line := next((line for line in server.stderr or () if line.startswith("serving")), "")):
                raise CheckError("the model server did not start")
            yield server.pid, int(line.rpartition(":")[2])
        finally:
            server.kill()


def _arm(run: RunApart) -> None:
    run.say("arm")
    run.expect("torque on")


class _Trials:
    def __init__(self, exoskeleton: VirtualExoskeleton, bundle: Path, scratch: Path) -> None:
        self._exoskeleton, self._bundle, self._scratch = exoskeleton, bundle, scratch
        self.spans_s: dict[str, tuple[float, float, float]] = {}

    def hardware(self, names: Sequence[str]) -> None:
        """All in one run, which a person re-arms after each."""
        with self._run() as run:
            for name in names:
                if name != names[0]:
                    _arm(run)
                target, fault = HARDWARE_FAULTS[name]
                inject = functools.partial(self._exoskeleton.inject, target)
                self._watch(name, functools.partial(inject, fault), functools.partial(inject, "none"))

    def signal(self, name: str) -> None:
        module, number = SIGNALS[name]
        with self._run() as run:

            def send(number: int) -> None:
                with contextlib.suppress(ProcessLookupError, StopIteration, OSError):  # it has been ended
                    os.kill(run.beside(module) if module else -run.process.pid, number)  # the loop's whole group

            self._watch(name, lambda: send(number), lambda: send(signal.SIGCONT))

    def lose_computer(self, name: str) -> None:
        """The loop and its watchdog end together. It is mended by a release, as when the service starts again."""
        device = self._exoskeleton.device
        with self._run() as run:

            def end_both() -> None:
                for number, pid in itertools.product((signal.SIGSTOP, signal.SIGKILL), pids):
                    os.kill(pid, number)

            pids = (run.beside("watchdog_process"), run.process.pid)
            motors = {joint: settings.motor for joint, settings in device.joints.items()}
            self._watch(name, end_both, lambda: release_motors(device.buses, motors))

    def server(self, name: str) -> None:
        token_file = self._scratch / "token"
        write_file(token_file, secrets.token_hex())
        serve = functools.partial(serving, [sys.executable, "-m", "exo_runtime", "serve", self._bundle], token_file)
        with contextlib.ExitStack() as stack:
            pid, port = stack.enter_context(serve())
            stack.enter_context(self._run(f"--server=127.0.0.1:{port}", f"--token-file={token_file}"))

            def mend() -> None:
                if SERVER_FAULTS[name] == signal.SIGSTOP:
                    os.kill(pid, signal.SIGCONT)
                else:
                    stack.enter_context(serve(port))

            self._watch(name, lambda: os.kill(pid, SERVER_FAULTS[name]), mend)

    @contextlib.contextmanager
    def _run(self, *options: str) -> Iterator[RunApart]:
        """Armed, and giving torque."""
        log = self._scratch / "run.mcap"
        with RunApart(self._bundle, "--mass=70", f"--log={log}", *options, *self._exoskeleton.arguments) as run:
            _arm(run)
            time.sleep(_FULL_SCALE_S)
            yield run

    def _watch(self, name: str, cause: Callable[[], object], mend: Callable[[], object]) -> None:
        progress(name)
        time.sleep(_BUILD_UP_S)
        began_s = time.monotonic()
        cause()
        time.sleep(HOLD_S)
        mended_s = time.monotonic()
        mend()
        time.sleep(WATCH_S)
        self.spans_s[name] = began_s, mended_s, time.monotonic()


def fault_table(bundle: Path, device_text: str, scene: Scene, names: Sequence[str] = FAULTS) -> dict[str, Reaction]:
    # Gyros that walked beside locked shafts would be a fault of their own.
    scene = replace(scene, mishaps=(*scene.mishaps, "move:still"))
    with tempfile.TemporaryDirectory() as scratch, VirtualExoskeleton(device_text, scene) as exoskeleton:
        trials = _Trials(exoskeleton, bundle, Path(scratch))
        if in_hardware := [name for name in HARDWARE_FAULTS if name in names]:
            trials.hardware(in_hardware)
        for name in names:
            if name == LOST_COMPUTER:
                trials.lose_computer(name)
            elif name not in in_hardware:
                (trials.signal if name in SIGNALS else trials.server)(name)
        trace = exoskeleton.trace()
        clocks = [("the virtual hardware", trace["time_s"]), *_loop_clocks(Path(scratch))]
    table = {}
    for name, (began_s, mended_s, ended_s) in trials.spans_s.items():
        pauses = (paused(who, at_s, began_s - LEAD_S, ended_s) for who, at_s in clocks)
        found = reaction(trace, exoskeleton.device.joints, began_s, mended_s, ended_s)
        table[name] = replace(found, held_up=next(filter(None, pauses), ""))
    return table


def reaction(
    trace: Mapping[str, NDArray[np.float64]], joints: Iterable[str], began_s: float, mended_s: float, ended_s: float
) -> Reaction:
    time_s, torques_nm = trace["time_s"], np.abs([trace[f"{joint}_produced_nm"] for joint in joints])
    first, last = np.searchsorted(time_s, [began_s, ended_s]) - 1
    zero = first + np.flatnonzero(torques_nm[:, first : last + 1].max(axis=0) > _ZERO_NM).max(initial=0) + 1
    return Reaction(torques_nm[:, first].min(), time_s[zero] - began_s if zero <= last else None, mended_s - began_s)


def _loop_clocks(folder: Path) -> Iterator[tuple[str, NDArray[np.float64]]]:
    for path in folder.glob("*.mcap"):
        with contextlib.suppress(InputError):  # it was killed before it had written a tick
            log = read_log(path)
            yield "the loop", log.header["started_monotonic_s"] + log["time_s"]
