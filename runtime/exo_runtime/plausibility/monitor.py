"""Steps every check, and scales each leg's torque down while any objects. It reads no clock and does no I/O."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from exo_runtime.body.relations import SAMPLE_HZ
from exo_runtime.contracts.samples import Samples
from exo_runtime.plausibility.check import UNPROVEN, Failure, PlausibilityCheck
from exo_runtime.plausibility.checks import Situation, blind_spots, make_checks, make_history

_FADE_S, _RETURN_S = 0.2, 0.4
_OBJECTION = attrgetter("objection")


class _LegScale:
    def __init__(self, side: str, checks: Sequence[PlausibilityCheck], samples: Samples) -> None:
        self.side = side
        self._checks = [check for check in checks if side in check.sides]
        self._values, self._slot = samples.values, samples.add(f"{side}_trust_share", initial=0.0)
        self._objection = UNPROVEN
        self._told_withheld = False
        self.scale = 0.0 if self._checks else 1.0

    def update_objection(self) -> str:
        """Returns what the operator should be told, if anything."""
        objections = [check.objection for check in self._checks if check.objection]
        reasons = [objection for objection in objections if objection != UNPROVEN]
        if reasons:
            self._objection = reasons[0]
            if not self._told_withheld:
                self._told_withheld = True
                return f"no torque on the {self.side} leg for now: {self._objection}"
        elif objections:
            self._objection = UNPROVEN
        else:
            self._objection = ""
            if self._told_withheld:
                self._told_withheld = False
                return f"the {self.side} leg has its torque back"
        return ""

    @property
    def is_full(self) -> bool:
        return self.scale == 1 and not self._objection

    def move(self, step_s: float) -> None:
        if self._objection:
            self.scale = max(self.scale - step_s / _FADE_S, 0.0)
        else:
            self.scale = min(self.scale + step_s / _RETURN_S, 1.0)
        self._values[self._slot] = self.scale


class PlausibilityMonitor:
    def __init__(self, situation: Situation, checked: bool = True) -> None:
        self._situation, self._history = situation, make_history(situation)
        self._named = make_checks(situation, self._history) if checked else []
        self._checks = checks = [check for _, check in self._named]
        self.legs = [_LegScale(side, checks, situation.samples) for side in situation.sides]
        self._leg_of_joint = [
            next((leg for leg in self.legs if name.startswith(f"{leg.side}_")), None) for name in situation.joints
        ]
        self._objections: list[str] | None = None  # of every check, when last gathered
        self._due_s, self._last_s, self._count = -math.inf, 0.0, 0
        # They take turns, so that no tick has to wait for them all.
        self._turns = [
            [check for turn, check in enumerate(checks, count) if turn % check.every == 0]
            for count in range(math.lcm(*(check.every for check in checks)))
        ]
        self.all_full = False  # whether every leg's scale is 1, and no check objects
        self.notes: dict[str, dict[str, Any]] = {}  # by side, the latest that has not been taken

    def step(self, now_s: float) -> list[Failure]:
        """Call on each tick. A failure is returned on some of the ticks, for as long as it lasts."""
        failures = self._run_checks(now_s) if now_s >= self._due_s else []
        if not self.all_full:
            self._move_scales(min(max(now_s - self._last_s, 0.0), _FADE_S))
        self._last_s = now_s
        return failures

    def scale(self, wanted_nm: Sequence[float]) -> list[float]:
        """Each joint's torque, times its leg's scale."""
        both = zip(wanted_nm, self._leg_of_joint, strict=True)
        return [torque_nm * leg.scale if leg else torque_nm for torque_nm, leg in both]

    def withholds(self, joint: int) -> bool:
        """Whether the joint with this index has a scale of 0."""
        leg = self._leg_of_joint[joint]
        return leg is not None and not leg.scale

    def blind_spots(self) -> list[str]:
        return blind_spots(self._situation, self._history, self._named)

    def _run_checks(self, now_s: float) -> list[Failure]:
        self._due_s = max(self._due_s, now_s - 0.5 / SAMPLE_HZ) + 1 / SAMPLE_HZ
        if self._checks:
            self._history.add()
        self._count += 1
        failures = []
        for check in self._turns[self._count % len(self._turns)]:
            if failure := check.step(now_s):
                failures.append(failure)
        objections = [*map(_OBJECTION, self._checks)]
        if objections != self._objections:
            self._objections = objections
            self.all_full = False
            for leg in self.legs:
                if message := leg.update_objection():
                    self.notes[leg.side] = {"event": "note", "about": "trust", "message": message}
        return failures

    def _move_scales(self, step_s: float) -> None:
        for leg in self.legs:
            leg.move(step_s)
        self.all_full = all(leg.is_full for leg in self.legs)
