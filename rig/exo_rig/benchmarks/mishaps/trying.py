"""Runs rows on a bundle, beside the sound run that they are compared with."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from exo_rig.benchmarks.mishaps.harm import IN_THE_AIR, torques_nm
from exo_rig.benchmarks.mishaps.judging import RESTLESS, Control, FaultResult, judge, judge_sound
from exo_rig.benchmarks.mishaps.rows import BenchRow, Setting
from exo_rig.benchmarks.mishaps.takes import Record, Take, aside
from exo_rig.virtual.mishap import DRIFT_S, MOVING, UPSETS, Mishap
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.world import STAND_S
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.bundle import Bundle
from exo_runtime.pipeline.commands import Command
from exo_runtime.plausibility.settings import CHECKS, TrustSettings

_FIRST_STEPS_S, _SETTLING_S = 1.5, 4.0
_WATCH_S = 5.0  # after a fault can show: long enough for two strides more than it may take
_DYING_DOWN_S = 9.0  # a leg that only its own damping slows needs this long after a nudge
_LONGEST_SWINGING_S = 30.0
_USUAL_M_S, _USUAL_STRIDE_S = 1.25, 1.1
_STANCE, _FULL = 0.3, 0.9  # of body weight; of the most torque in any stride
_LEAD_S = 0.02  # a fault is injected this long before its time, and so comes just as it would in `exoloop sim`


class Trials:
    def __init__(self, bundle: Bundle, setting: Setting, scene: Scene | None = None) -> None:
        self._bundle, self._setting, self._scene = bundle, setting, setting.scene or scene or Scene()
        controller = bundle.device.controller
        self.mid_walk_s = STAND_S + _SETTLING_S  # by when the torque is full
        if isinstance(controller, GaitBased):
            gait = controller.gait
            strides = gait.quiet_strides + gait.ramp_strides + 1.5
            speed_m_s = self._scene.walk[-1][1] if self._scene.walk else gait.speed_m_s
            if gait.speed_m_s and self._scene.walk:  # it is told the treadmill's speed
                told: Command = {"do": "set", "values": {"gait.speed_m_s": speed_m_s}}
                self._setting = replace(setting, commands=(*setting.commands, told))
            self.mid_walk_s = STAND_S + _FIRST_STEPS_S + strides * gait.stride_at(speed_m_s or _USUAL_M_S)
        self._sound_s = self.mid_walk_s + DRIFT_S + _WATCH_S

    def one(self, row: BenchRow) -> tuple[FaultResult, Record]:
        """A row by itself, with every signal of its run."""
        take = self._take()
        return self._try(take, row, self._shared[2]), take.record()

    def control(self) -> Control:
        """With no injected fault."""
        device = replace(self._bundle.device, trust=TrustSettings(off=CHECKS))
        sound, unchecked = self._shared[2], Take(replace(self._bundle, device=device), self._setting, self._scene)
        unchecked.run(self._sound_s)
        # To a network that knows one movement alone, the standing start is rightly strange.
        from_s = self.mid_walk_s if self._setting.movement else 0.0
        return judge_sound(self._bundle.device, sound, unchecked.record(), from_s)

    def each(self, rows: Sequence[BenchRow]) -> Iterator[FaultResult]:
        """It is quickest with rows in the order of their phases, since they then share the walk up to each."""
        start, walking, sound = self._shared
        for row in rows:
            onset_s = self._onset_s(row)
            if row.mid_walk:
                walking.run(onset_s - _LEAD_S)
            take = walking if row.mid_walk and walking.host.clock.now_s() < onset_s else start
            yield aside(functools.partial(self._try, take, row, sound))

    def check(self, row: BenchRow) -> None:
        """Raise InputError unless its faults can be injected into this device."""
        aside(functools.partial(self._add, self._shared[0], row, 0.0))

    @functools.cached_property
    def _shared(self) -> tuple[Take, Take, Record]:
        """A run at its start, one in mid-walk, and all of the sound one."""
        start, walking = self._take(), self._take()
        walking.run(self.mid_walk_s - _LEAD_S)

        def sound() -> Record:
            walking.run(self._sound_s)
            return walking.record()

        return start, walking, aside(sound)

    @functools.cached_property
    def _stride_s(self) -> tuple[float, float]:
        """The heel strikes around the first left stride with full torque. A recording may pause, or begin slowly."""
        sound, strikes, lifted = self._shared[2], [], False
        time_s = sound.truth["time_s"]
        for row, load in enumerate(sound.truth.get("left_true_load", ())):
            if load < IN_THE_AIR:
                lifted, last_lifted = True, row
            elif lifted and load > _STANCE:
                lifted = False
                strikes += [last_lifted] if time_s[last_lifted] > self.mid_walk_s + _LEAD_S else []
        if len(strikes) < 2:
            return self.mid_walk_s + 2 * _LEAD_S, self.mid_walk_s + _USUAL_STRIDE_S
        torque_nm = np.abs(list(torques_nm(self._bundle.device, sound).values())).max(axis=0)
        peaks_nm = np.maximum.reduceat(torque_nm, strikes)[:-1]
        first = int(np.argmax(peaks_nm >= _FULL * peaks_nm.max()))
        return float(time_s[strikes[first]]), float(time_s[strikes[first + 1]])

    def _onset_s(self, row: BenchRow) -> float:
        if row.phase is None:
            return self.mid_walk_s if row.mid_walk else row.start_s
        begins_s, ends_s = self._stride_s
        return round(begins_s + row.phase * (ends_s - begins_s), 3)

    def _take(self) -> Take:
        return Take(self._bundle, self._setting, self._scene)

    def _add(self, take: Take, row: BenchRow, onset_s: float) -> None:
        for mishap in map(Mishap.read, row.mishaps):
            at_s = onset_s + (mishap.at_s or 0.0)
            take.host.inject(replace(mishap, at_s=at_s or None))

    def _try(self, take: Take, row: BenchRow, sound: Record) -> FaultResult:
        onset_s, mishaps = self._onset_s(row), list(map(Mishap.read, row.mishaps))
        self._add(take, row, onset_s)
        kinds = {mishap.kind for mishap in mishaps}
        if row.sweep:
            # A fault that is there from the start does its worst once the torque is full, unless it is soon over.
            from_s = onset_s if row.mid_walk else STAND_S + _FIRST_STEPS_S if kinds <= {*UPSETS} else self._stride_s[0]
            take.run(from_s + row.sweep.watch_s, past_fault="empty" in kinds)
            return judge(self._bundle.device, row, onset_s, take.record(), sound)
        hangs = bool(kinds & {"hang", "empty"})
        hidden_s = row.hidden_s + DRIFT_S * ("drift" in kinds) + _FIRST_STEPS_S * bool(kinds & set(MOVING))
        latest_s = onset_s + max(mishap.at_s or 0.0 for mishap in mishaps)
        until_s = latest_s + (_DYING_DOWN_S if hangs else hidden_s + _WATCH_S)
        take.run(max(until_s, self.mid_walk_s + _FIRST_STEPS_S), past_fault=hangs)
        while True:
            verdict = judge(self._bundle.device, row, onset_s, take.record(), sound)
            # A frame has so little damping that it swings on for a long time after its torque has ended.
            if verdict.failures != [RESTLESS] or take.host.clock.now_s() > latest_s + _LONGEST_SWINGING_S:
                return verdict
            take.run(take.host.clock.now_s() + _WATCH_S)
