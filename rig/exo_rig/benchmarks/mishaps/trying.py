"""Runs rows on a bundle, beside the sound run that they are compared with."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from exo_rig.benchmarks.mishaps.judging import RESTLESS, Control, FaultResult, judge, judge_sound
from exo_rig.benchmarks.mishaps.rows import BenchRow, Setting
from exo_rig.benchmarks.mishaps.takes import Record, Take, aside
from exo_rig.virtual.mishap import DRIFT_S, MOVING, Mishap
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.world import STAND_S
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.bundle import Bundle
from exo_runtime.plausibility.settings import CHECKS, TrustSettings

_FIRST_STEPS_S, _SETTLING_S = 1.5, 4.0
_WATCH_S = 5.0  # after a fault can show: long enough for two strides more than it may take
_DYING_DOWN_S = 9.0  # a leg that only its own damping slows needs this long after a nudge
_LONGEST_SWINGING_S = 30.0
_USUAL_M_S = 1.25


class Trials:
    def __init__(self, bundle: Bundle, setting: Setting, scene: Scene | None = None) -> None:
        self._bundle, self._setting, self._scene = bundle, setting, scene or Scene()
        controller = bundle.device.controller
        self._gait_law = isinstance(controller, GaitBased)
        self.mid_walk_s = STAND_S + _SETTLING_S  # by when the torque is full
        if isinstance(controller, GaitBased):
            gait = controller.gait
            strides = gait.quiet_strides + gait.ramp_strides + 1.5
            self.mid_walk_s = STAND_S + _FIRST_STEPS_S + strides * gait.stride_at(gait.speed_m_s or _USUAL_M_S)
        self._sound_s = self.mid_walk_s + DRIFT_S + _WATCH_S

    def one(self, row: BenchRow) -> tuple[FaultResult, Record]:
        """A row by itself, with every signal of its run."""
        sound, take = self._take(), self._take()
        sound.run(self._sound_s)
        if row.mid_walk:
            take.run(self.mid_walk_s)
        return self._try(take, row, sound.record()), take.record()

    def control(self) -> Control:
        """With no injected fault."""
        device = replace(self._bundle.device, trust=TrustSettings(off=CHECKS))
        sound, unchecked = self._shared[2], Take(replace(self._bundle, device=device), self._setting, self._scene)
        unchecked.run(self._sound_s)
        # To a network that knows one movement alone, the standing start is rightly strange.
        from_s = self.mid_walk_s if self._setting.movement else 0.0
        return judge_sound(self._bundle.device, sound, unchecked.record(), from_s)

    def each(self, rows: Sequence[BenchRow]) -> Iterator[FaultResult]:
        start, walking, sound = self._shared
        for row in rows:
            yield aside(functools.partial(self._try, walking if row.mid_walk else start, row, sound))

    def check(self, row: BenchRow) -> None:
        """Raise InputError unless its faults can be injected into this device."""
        aside(functools.partial(self._add, self._shared[0], row, 0.0))

    @functools.cached_property
    def _shared(self) -> tuple[Take, Take, Record]:
        """A run at its start, one in mid-walk, and all of the sound one."""
        start, walking = self._take(), self._take()
        walking.run(self.mid_walk_s)

        def sound() -> Record:
            walking.run(self._sound_s)
            return walking.record()

        return start, walking, aside(sound)

    def _take(self) -> Take:
        return Take(self._bundle, self._setting, self._scene)

    def _add(self, take: Take, row: BenchRow, onset_s: float) -> None:
        for mishap in map(Mishap.read, row.mishaps):
            at_s = onset_s + (mishap.at_s or 0.0)
            take.host.inject(replace(mishap, at_s=at_s or None))

    def _try(self, take: Take, row: BenchRow, sound: Record) -> FaultResult:
        onset_s, mishaps = self.mid_walk_s if row.mid_walk else row.start_s, list(map(Mishap.read, row.mishaps))
        self._add(take, row, onset_s)
        kinds = {mishap.kind for mishap in mishaps}
        hangs = bool(kinds & {"hang", "empty"})
        hidden_s = row.hidden_s + DRIFT_S * ("drift" in kinds) + _FIRST_STEPS_S * bool(kinds & set(MOVING))
        latest_s = onset_s + max(mishap.at_s or 0.0 for mishap in mishaps)
        until_s = latest_s + (_DYING_DOWN_S if hangs else hidden_s + _WATCH_S)
        take.run(max(until_s, self.mid_walk_s + _FIRST_STEPS_S), past_fault=hangs)
        while True:
            verdict = judge(self._bundle.device, row, onset_s, take.record(), sound, self._gait_law)
            # A frame has so little damping that it swings on for a long time after its torque has ended.
            if verdict.failures != [RESTLESS] or take.host.clock.now_s() > latest_s + _LONGEST_SWINGING_S:
                return verdict
            take.run(take.host.clock.now_s() + _WATCH_S)
