"""Starts the virtual hardware, says where to find it, and lets a test break it."""

import json
import re
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.mishap import Mishap
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.wearer import movement_for
from exo_rig.virtual.world import PAUSE_S
from exo_runtime.device.connections import reconnect
from exo_runtime.device.files import parse_device
from exo_runtime.device.pose import save_pose
from exo_runtime.diagnosis.standing import measure_standing
from exo_runtime.errors import CheckError, InputError
from exo_runtime.processes.spawn import reap, spawn

_SILENCE_S = 0.5


class VirtualExoskeleton:
    """Use it in a `with` block. `can` and `ports` are the values of --can and --port that reach it.

    Its wearer follows the prompts of an `exoloop calibrate` that is given those.
    """

    def __init__(self, device_text: str, scene: Scene | None = None) -> None:
        self._scene, device = scene or Scene(), parse_device(device_text, "the device")
        self._process, self._channel = spawn("exo_rig.virtual.process")
        self._answers = self._channel.makefile("rb")
        try:
            started = self._ask({"device": device_text, "scene": asdict(self._scene)})
            self.can: list[str] = started["can"]
            self.ports: list[str] = started["ports"]
            self.mass_kg: float | None = started["mass_kg"]  # the wearer's, if it is known
            self.trial_s: float = started["seconds"]
            self.notes: list[str] = started["notes"]  # what had to be made up to play the trial, and any later one
            self.device = reconnect(device, self.can, self.ports)
            for mishap in self._scene.all_mishaps:
                self.inject(mishap)
        except BaseException:
            self.close()
            raise

    @property
    def arguments(self) -> list[str]:
        """For the command line of `run`, `doctor` and `calibrate`."""
        options = [*(("--can", can) for can in self.can), *(("--port", port) for port in self.ports)]
        return [word for option in options for word in option]

    def calibrate(self, path: Path) -> Path | None:
        """Store the standing pose as `exoloop calibrate` does, if the device needs one."""
        if self.device.zero != "standing":
            return None
        # Virtual hardware falls silent whenever the computer is busy.
        patient = replace(self.device.guard, sensor_silence_s=_SILENCE_S, motor_silence_s=_SILENCE_S)
        zeros_rad, findings = measure_standing(replace(self.device, guard=patient))
        if failed := [finding.message for finding in findings if not finding.ok]:
            raise CheckError(f"the virtual wearer could not be calibrated: {failed[0]}")
        save_pose(path, self.device, zeros_rad)
        time.sleep(PAUSE_S)  # so that the wearer stands afresh for the run
        return path

    def inject(self, target: str, fault: str = "") -> float:
        """Give a joint's motor, a sensor or a bus a fault; "none" ends it. Returns when, by `time.monotonic`.

        Any kind that --mishap takes will do, as in `inject("left_insole", "delay=0.15")`. With no `fault`, `target` is
        the whole text, such as "swap:insole".
        """
        kind, rest = re.split(r"(?=[=@])|$", fault, maxsplit=1)
        mishap = Mishap.read(f"{kind}:{target}{rest}" if fault else target)
        if mishap.kind == "mass":
            raise InputError(
                "the virtual hardware cannot inject a wrong body mass, since the mass is an option of the control "
                "loop; give `exoloop run` a wrong --mass instead"
            )
        request: dict[str, Any] = {"mishap": asdict(mishap), "movement": None}
        table = b""
        if mishap.movement:
            movement = movement_for(self.device, self._scene, mishap.movement, self.mass_kg)
            self.notes += movement.notes
            self.notes += movement.notes
            columns = np.array(list(movement.signals.values()), np.float64)
            request["movement"], table = (list(movement.signals), columns.shape[1], movement.rate_hz), columns.tobytes()
        return float(self._ask(request, table)["time_s"])

    def trace(self) -> dict[str, NDArray[np.float64]]:
        """What really happened, each millisecond by `time.monotonic`, with torques at the joints and in our signs."""
        answer = self._ask({})
        rows = np.frombuffer(self._answers.read(8 * answer["values"])).reshape(-1, len(answer["names"]))
        return dict(zip(answer["names"], rows.T, strict=True))

    def close(self) -> None:
        self._answers.close()
        self._channel.close()
        reap(self._process, 2.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, request: dict[str, Any], extra: bytes = b"") -> dict[str, Any]:
        self._channel.sendall(json.dumps(request).encode() + b"\n" + extra)
        if not (line := self._answers.readline()):
            raise CheckError("the virtual exoskeleton stopped; see its message above")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer
