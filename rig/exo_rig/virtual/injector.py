"""Injects each kind of fault into a device's parts or its wearer, at once or at its time."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from exo_rig.virtual.body import Body
from exo_rig.virtual.joint import VirtualJoint
from exo_rig.virtual.mishap import AWAY_S, COMPUTER_PARTS, KINDS, MOVING, SOUND, UPSETS, Bursts, Faulty, Mishap
from exo_rig.virtual.readings import Readings, other_side
from exo_rig.virtual.recording import WearerTrial
from exo_rig.virtual.sensors import VirtualSensor
from exo_runtime.contracts.signals import SIDES
from exo_runtime.errors import InputError, suggest

_Action = Callable[[], object]
_OF_MOTORS = ("limit", "reboot", "rezero")
_WEAKEST_NM = 0.01
_SILENCES = ("unplugged", "stale", "silent")  # of a bus, a sensor and a drive; the last that a part has is used


class FaultInjector:
    def __init__(self, body: Body, joints: Mapping[str, VirtualJoint], readings: Readings) -> None:
        self._body, self._joints, self._readings = body, joints, readings
        self._traits = {name: joint.motor.traits for name, joint in joints.items()}
        self._due: list[tuple[float, list[_Action]]] = []
        self._outages: dict[str, tuple[Bursts, str]] = {}  # by part, with the fault that silences it
        self.wired: dict[str, Faulty] = {}  # the parts besides drives that list their own faults
        self.changed_s = -math.inf  # when, by the wearer's time, they reached their latest movement

    def add(self, mishap: Mishap, movement: WearerTrial | None = None) -> None:
        """Raises InputError now if it cannot happen to this device. `movement` is the one that it names."""
        actions = self._actions(mishap, movement)
        if mishap.at_s is None:
            self._do(actions)
        else:
            self._due = sorted([*self._due, (mishap.at_s, actions)], key=lambda timed: timed[0])

    def advance(self, run_s: float) -> None:
        while self._due and self._due[0][0] <= run_s:
            self._do(self._due.pop(0)[1])
        for name, (bursts, silence) in self._outages.items():
            part, silent = self._parts()[name], bursts.covers(self._readings.now_s)
            if silent != (part.fault == silence):
                part.inject(silence if silent else SOUND)

    def _do(self, actions: list[_Action]) -> None:
        for action in actions:
            action()
        for name, joint in self._joints.items():
            joint.misread = self._readings.misread(f"{name}_angle_rad", f"{name}_velocity_rad_s")

    def _actions(self, mishap: Mishap, movement: WearerTrial | None) -> list[_Action]:
        kind, target = mishap.kind, mishap.target
        if kind == SOUND:
            return self._mending(target)
        if kind not in KINDS:
            return [self._own_fault(target, kind)]
        if kind == "mass":
            return []  # it is the run that is told wrongly
        if kind == "outages":
            return self._interrupting(target, mishap.size)
        if kind in (*MOVING, *UPSETS, "nudge"):
            return self._of_the_body(mishap, movement)
        joints = self._joints_named(target.partition(",")[0])
        if kind in _OF_MOTORS and not joints:
            raise InputError(f"{kind}:{target} needs a joint; {suggest(target, self._joints)}")
        if kind == "swap" and joints:
            return self._swapping(target, joints)
        actions: list[_Action] = [lambda joint=joint: self._spoil_motor(joint, mishap) for joint in joints]  # type: ignore[misc]
        if not (joints and kind in ("scale", "limit")):
            actions.append(self._readings.spoiling(replace(mishap, kind="offset") if kind in _OF_MOTORS else mishap))
        return actions

    def _joints_named(self, target: str) -> list[VirtualJoint]:
        return [self._joints[name] for name in (target, f"left_{target}", f"right_{target}") if name in self._joints]

    def _spoil_motor(self, joint: VirtualJoint, mishap: Mishap) -> None:
        motor = joint.motor
        if mishap.kind in ("scale", "reverse"):
            motor.traits = replace(
                motor.traits, gain=motor.traits.gain * (mishap.size if mishap.kind == "scale" else -1)
            )
        elif mishap.kind == "limit":
            motor.traits = replace(motor.traits, saturation_nm=max(mishap.size / abs(joint.ratio), _WEAKEST_NM))
        elif mishap.kind in _OF_MOTORS:
            joint.interrupt(AWAY_S, forgets=mishap.kind == "reboot")

    def _swapping(self, target: str, joints: list[VirtualJoint]) -> list[_Action]:
        """Two motors have each other's IDs."""
        other = self._joints.get(target.partition(",")[2] or other_side(joints[0].name))
        if other is None or other is joints[0]:
            raise InputError(
                f"the injected fault swap:{target} needs two joints to exchange; name them as swap:JOINT,JOINT"
            )

        def swap() -> None:
            joints[0].drive.motor, other.drive.motor = other.drive.motor, joints[0].drive.motor

        return [swap]

    def _of_the_body(self, mishap: Mishap, movement: WearerTrial | None) -> list[_Action]:
        body, side = self._body, "" if mishap.kind == "move" else mishap.target
        if side not in ("", *SIDES):
            raise InputError(f"{mishap.kind}:{side}: {suggest(side, SIDES)}")
        if not body.has_legs and mishap.kind != "move":
            raise InputError(
                f"the injected fault `{mishap.kind}` needs a simulated wearer; give --shaft worn, and use a device "
                "whose joints are named like left_hip"
            )
        if mishap.kind in UPSETS:
            return [functools.partial(body.wearer.upset, mishap.kind, mishap.size)]
        chosen = [side in ("", each) for each in SIDES]
        if movement is None:
            return [functools.partial(body.nudge, leg, mishap.size * pushed) for leg, pushed in enumerate(chosen)]
        kind = {"move": "worn", "hang": "limp", "empty": "empty"}[mishap.kind]

        def change() -> None:
            self.changed_s = body.change(movement, [kind if each else "worn" for each in chosen])

        return [change]

    def _parts(self) -> dict[str, Faulty]:
        return {**self.wired, **{name: joint.drive for name, joint in self._joints.items()}}

    def _links_named(self, target: str) -> dict[str, str]:
        """The parts that can fall silent, each with its name for that."""
        parts, names = self._parts(), (target, f"left_{target}", f"right_{target}")
        return {name: fault for name in names if name in parts for fault in _SILENCES if fault in parts[name].FAULTS}

    def _interrupting(self, target: str, length_s: float) -> list[_Action]:
        if not (links := self._links_named(target)):
            raise InputError(f"outages:{target} needs a joint, a sensor or a bus; {suggest(target, self._parts())}")

        def begin() -> None:
            self._outages |= {name: (Bursts(self._readings.now_s, length_s), fault) for name, fault in links.items()}

        return [begin]

    def _own_fault(self, target: str, fault: str) -> _Action:
        parts = self._parts()
        if target not in parts:
            if target in COMPUTER_PARTS:
                raise InputError(
                    f"the fault {fault}:{target} can be injected only in `exoloop sim --virtual-clock`, and only if "
                    f"the device uses `{target}`"
                )
            if not any(fault in part.FAULTS for part in parts.values()):
                raise InputError(f"there is no fault {fault!r} to inject; {suggest(fault, KINDS)}")
            raise InputError(f"the device has no joint, sensor or bus {target!r}; {suggest(target, parts)}")
        if fault not in (known := (*parts[target].FAULTS, SOUND)):
            raise InputError(f"{target} has no fault {fault!r}; {suggest(fault, (*known, *KINDS))}")
        return lambda: self._parts()[target].inject(fault)  # a drive that has restarted is another object

    def _mending(self, target: str) -> list[_Action]:
        def reconnect() -> None:
            for name in self._links_named(target):
                if self._outages.pop(name, None):
                    self._parts()[name].inject(SOUND)

        actions: list[_Action] = [reconnect]
        actions += [self._own_fault(target, SOUND)] if target in self._parts() else []
        if target in self.wired and not isinstance(self.wired[target], VirtualSensor):
            return actions  # it has no signals
        signals = self._readings.signals_of(target)

        def mend() -> None:
            self._readings.mend(signals)
            for joint in self._joints_named(target):
                joint.motor.traits, joint.drive.motor = self._traits[joint.name], joint.motor

        return [*actions, mend]
