"""Steps every check, and turns their doubts into a share for each leg. It reads no clock and does no I/O."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from exo_runtime.body.relations import SAMPLE_HZ
from exo_runtime.contracts.faults import Trouble
from exo_runtime.plausibility.check import UNPROVEN
from exo_runtime.plausibility.checks import Situation, blind_spots, make_checks, make_history

_FADE_S, _RETURN_S = 0.2, 0.4
_DOUBT = attrgetter("doubt")


class PlausibilityMonitor:
    def __init__(self, situation: Situation, checked: bool = True) -> None:
        self._situation, self._history = situation, make_history(situation)
        self._checks = make_checks(situation, self._history) if checked else []
        self._doubters = [[check for _, check in self._checks if side in check.sides] for side in situation.sides]
        self._all_doubters = [check for _, check in self._checks if check.sides]
        self._heard: list[str] | None = None  # their doubts, when last gathered
        self._values = situation.samples.values
        self._slot = situation.samples.add(*(f"{side}_trust_share" for side in situation.sides), initial=0.0)
        legs = {f"{side}_": index for index, side in enumerate(situation.sides)}
        self._legs = [next((legs[s] for s in legs if name.startswith(s)), -1) for name in situation.joints]
        self._due_s, self._last_s, self._count = -math.inf, 0.0, 0
        # They take turns, so that no tick has to wait for them all.
        self._turns = [
            [check for turn, (_, check) in enumerate(self._checks, count) if turn % check.every == 0]
            for count in range(math.lcm(*(check.every for _, check in self._checks)))
        ]
        self._doubts = [UNPROVEN] * len(situation.sides)
        self._announced = [""] * len(situation.sides)
        self._settled = False
        self.shares = [*(float(not checks) for checks in self._doubters), 1.0]  # the last is for joints of no leg
        self.whole = False  # whether every share is 1
        self.notes: dict[str, dict[str, Any]] = {}  # by side, the latest that has not been taken

    def step(self, now_s: float) -> list[Trouble]:
        """Call on each tick. Returns what is wrong for certain, on some of the ticks for as long as it is."""
        troubles = []
        if now_s >= self._due_s:
            self._due_s = max(self._due_s, now_s - 0.5 / SAMPLE_HZ) + 1 / SAMPLE_HZ
            if self._checks:
                self._history.add()
            self._count += 1
            for check in self._turns[self._count % len(self._turns)]:
                if trouble := check.step(now_s):
                    troubles.append(trouble)
            if (heard := [*map(_DOUBT, self._all_doubters)]) != self._heard:
                self._heard = heard
                self._gather_doubts()
        if not self._settled:
            self._move_shares(min(max(now_s - self._last_s, 0.0), _FADE_S))
        self._last_s = now_s
        return troubles

    def scale(self, wanted_nm: Sequence[float]) -> list[float]:
        """Each joint's torque, times its leg's share."""
        return [torque_nm * self.shares[leg] for torque_nm, leg in zip(wanted_nm, self._legs, strict=True)]

    def blind_spots(self) -> list[str]:
        return blind_spots(self._situation, self._history, self._checks)

    def _gather_doubts(self) -> None:
        for leg, (side, checks) in enumerate(zip(self._situation.sides, self._doubters, strict=True)):
            doubts = [check.doubt for check in checks if check.doubt]
            doubt = next((each for each in doubts if each != UNPROVEN), UNPROVEN if doubts else "")
            self._settled &= bool(doubt) == bool(self._doubts[leg])
            self._doubts[leg] = doubt
            if doubt != UNPROVEN and bool(doubt) != bool(self._announced[leg]):
                self._announced[leg] = doubt
                news = (
                    f"no torque on the {side} leg for now: {doubt}" if doubt else f"the {side} leg has its torque back"
                )
                self.notes[side] = {"event": "note", "about": "trust", "message": news}

    def _move_shares(self, step_s: float) -> None:
        self._settled = True
        for leg, doubt in enumerate(self._doubts):
            share = self.shares[leg] + (-step_s / _FADE_S if doubt else step_s / _RETURN_S)
            self.shares[leg] = self._values[self._slot + leg] = min(max(share, 0.0), 1.0)
            self._settled &= share <= 0 if doubt else share >= 1
        self.whole = min(self.shares) == 1
