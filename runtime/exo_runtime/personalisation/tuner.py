"""The protocol: try a set, judge it, save, and go on. It reads no clock, so a run and a simulation both drive it.

choose ─▶ commanded ─▶ taken ─▶ on trial ─▶ awaiting its cost ─▶ told
   ▲         └─────────┴─────────┘ a stop, a stumble or another speed: the same parameter set starts again

A comparison tries two parameter sets before it awaits its answer. A rejection falls back, and waits for a person.
"""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np

from exo_runtime.controllers.tuning import ZERO
from exo_runtime.effort import TooLittleDataError
from exo_runtime.personalisation.ceilings import CEILING
from exo_runtime.personalisation.felt import Felt
from exo_runtime.personalisation.fit import UNKNOWN, Fit, KnownGains
from exo_runtime.personalisation.measures import Measure, Measured, Observation, TrialCost, power_cost
from exo_runtime.personalisation.profile import FinalCheck, Profile, TriedSet
from exo_runtime.personalisation.region import Reason
from exo_runtime.personalisation.search import Search, Task
from exo_runtime.personalisation.settings import NAME
from exo_runtime.personalisation.space import Values
from exo_runtime.personalisation.verdict import describe_verdict
from exo_runtime.personalisation.watch import Watch

_BIN_SLACK_M_S = 0.06  # ours: by which a set's mean speed may leave its bin, as one step's speed is a rough guess
_TELLING_STEPS = 6
_SECOND_PRESS_S = 2.0  # a rejection this soon after the fall-back came into force is still about the set before it
_ANSWERS = {"better": -1.0, "same": 0.0, "worse": 1.0}
_PAUSED = "a parameter set was rejected, and a gentler one is in use. Type `continue` to go on"
_NO_FIT = "waiting: even the gentlest parameter set in bounds is clipped by the ceiling; raise it with `ceiling NM`"


class Link(Protocol):
    def command(self, command: Mapping[str, Any]) -> None: ...

    def note(self, about: str, **facts: Any) -> None: ...


class _Stage(Enum):
    CHOOSING = auto()
    COMMANDED = auto()
    TAKEN = auto()
    ON_TRIAL = auto()
    AWAITING_COST = auto()
    HALTED = auto()


class Tuner:
    def __init__(
        self,
        search: Search,
        measure: Measure,
        watch: Watch,
        parameters: Values,
        link: Link,
        save: Callable[[Profile], None],
        known: KnownGains = UNKNOWN,
    ) -> None:
        """`parameters` are all of the controller's, as the run starts."""
        self._search, self._settings, self._measure, self._watch = search, search.settings, measure, watch
        self._parameters, self._link, self._save = dict(parameters), link, save
        measure.bind(watch.signals)
        self._slots = [watch.signals.index(name) for name in measure.needs]
        self._cart = measure if isinstance(measure, Measured) and measure.has_cart else None
        self._stage, self._began, self._zero_mode = _Stage.CHOOSING, False, False
        self._next: dict[str, Task | None] = {}  # by bin
        self._task = Task("", {}, {})  # the latest to be commanded
        self._first = False  # whether that was the first parameter set of its comparison
        self._first_felt = False  # and whether that has had its time
        self._on_trial: Task | None = None  # the latest parameter set to have been in force, until it is told
        self._felt, self._changed = Felt(self._settings, parameters, known.saturation), False
        self._fit = Fit(self._settings, watch, parameters, known)
        self._rejected_s = -math.inf
        self._commanded: Values = {}
        self._rows = array("d")
        self._speeds_m_s: list[float] = []
        self._start_s = self._start_steps = 0.0
        self._trial: Observation | None = None
        self._by_hand: Values = {}
        self._said = self._asked = ""

    @property
    def finished(self) -> bool:
        return self._stage is _Stage.HALTED

    def tick(self, row: Sequence[float]) -> None:
        watch, stage = self._watch, self._stage
        watch.step(row)
        if self._changed and watch.settled:
            self._changed = False
            self._felt.settle(self._parameters, watch.now_s)
        ceiling = self._search.profile.ceiling
        lower_gains = self._fit.step(ceiling)
        if stage is _Stage.HALTED:
            return
        if not self._began:
            self._began = True
            self._go_on()
            return
        if self._cart:
            self._cart.poll(watch.now_s)
        if lower_gains and lower_gains != ceiling.gains:
            self._set_ceiling(ceiling.joints_nm, lower_gains)
            return
        if self._search.profile.state == "paused":
            return
        if not self._search.fits:
            self._say(_NO_FIT)
        elif stage is _Stage.AWAITING_COST:
            self._judge()
        elif watch.obstacle or self._zero_mode:
            self._stage, self._first_felt = _Stage.CHOOSING, False
            self._say(watch.obstacle or "waiting for a mode with torque")
        elif stage is _Stage.ON_TRIAL:
            self._follow()
        elif stage is _Stage.CHOOSING:
            self._choose()
        elif stage is _Stage.TAKEN and watch.settled:
            self._on_trial = self._task._replace(values=self._parameter_set)
            if self._measure.skips_ramp or watch.scale == 1:
                self._begin_trial()

    def event(self, event: Mapping[str, Any]) -> None:
        match event:
            case {"event": "order", "do": "set", "values": values}:
                self._parameters.update(values)
                self._changed = True
                self._fit.follow(self._parameters)
                if event.get("by") != NAME:
                    self._overruled(values)
                elif self._by_hand and values != self._by_hand:  # ours was on its way, and has undone theirs
                    self._command(self._by_hand)
                elif self._stage is _Stage.COMMANDED and values == self._commanded:
                    self._stage = _Stage.TAKEN
            case {"event": "order", "do": "mode", "name": mode}:
                self._zero_mode = mode == ZERO
                self._start_again()
            case {"event": "order", "do": "reject"}:
                self._reject(event.get("reason", "too strong"), event.get("seen_s", math.inf))
            case {"event": "note", "about": about, "joints_nm": joints_nm} if about == CEILING:
                self._set_ceiling(joints_nm, self._fit.limits(self._search.profile.ceiling, joints_nm))
            case {"event": "order", "do": "continue"}:
                self._continue()
            case {"event": "order", "do": answer} if answer in _ANSWERS:
                self._take_answer(_ANSWERS[answer])
            case {"event": "order", "do": "cost", "value": power_w} if event.get("by") != NAME:
                self._take_typed(float(power_w))
            case {"event": "warning", "refused": {"values": values}, "message": why} if values == self._commanded:
                if self._stage is _Stage.COMMANDED:
                    self._say(f"the controller refused the parameter set ({why}), so it counts as rejected")
                    self._back_off(self._task._replace(values=self._parameter_set), self._parameter_set, "too strong")

    def halt(self, message: str) -> None:
        """For the rest of the run."""
        self._stage, self._on_trial = _Stage.HALTED, None
        self._say(message)

    def fall_back(self) -> None:
        """To the best parameters so far."""
        profile = self._search.profile
        self._command({name: profile.parameters[name] for name in self._settings.tuned})

    @property
    def _parameter_set(self) -> dict[str, float]:
        return self._task.against if self._first else self._task.values

    def _choose(self) -> None:
        if not self._watch.may_change:
            return
        bin = self._settings.bin_at(self._watch.speed_m_s)
        if bin not in self._next:
            self._next[bin] = self._search.task(bin)
            return  # that took time, so look at the stride again
        if (task := self._next[bin]) is None:
            self._say(f"the {bin} bin is done; walk at another speed")
            if any(self._commanded.get(name) != self._search.profile.parameters[name] for name in self._commanded):
                self._on_trial = None
                self.fall_back()
            return
        self._first = bool(task.against) and not (self._first_felt and task is self._task)
        self._task, self._stage, self._first_felt = task, _Stage.COMMANDED, False
        self._command(self._search.command_values(bin, self._parameter_set))

    def _command(self, values: Values) -> None:
        self._commanded = values
        self._link.command({"do": "set", "values": values})

    def _begin_trial(self) -> None:
        self._stage, self._rows, self._speeds_m_s = _Stage.ON_TRIAL, array("d"), []
        self._start_s, self._start_steps = self._watch.now_s, self._watch.steps
        which = f": the {'first' if self._first else 'second'} set" if self._task.against else ""
        # A wearer who can see which of two parameter sets is which may answer by that.
        self._say(self._title() + which, **{} if which else {"law": self._parameter_set})

    def _title(self) -> str:
        settings, bin = self._settings, self._task.bin
        generation, place = divmod(count := self._search.profile.count(bin), settings.population)
        where = f", {bin} bin" if settings.bin_edges_m_s else ""
        if self._task.generic is not None:
            made = sum(check.bin == bin for check in self._search.profile.checks)
            return f"final check {made + 1} of {settings.check_pairs * (1 if self._task.against else 2)}{where}"
        if self._task.against:
            return f"comparison {count + 1} of {settings.set_count}{where}"
        if settings.optimiser == "bayes":
            return f"parameter set {count + 1} of {settings.set_count}{where}"
        return f"set {place + 1} of {settings.population}, generation {generation + 1} of {settings.generations}{where}"

    def _follow(self) -> None:
        watch, settings = self._watch, self._settings
        self._rows.extend(map(watch.row.__getitem__, self._slots))
        if watch.struck and settings.bin_edges_m_s and self._left_bin():
            self._stage = _Stage.CHOOSING
        elif watch.steps - self._start_steps >= (settings.law_steps or 0) and (
            watch.now_s - self._start_s >= settings.seconds
        ):
            if self._first:
                self._stage, self._first_felt = _Stage.CHOOSING, True
                return
            needs = self._measure.needs
            rows = {name: np.frombuffer(self._rows)[index :: len(needs)] for index, name in enumerate(needs)}
            self._trial = Observation(self._task.bin, dict(self._parameters), rows, self._start_s, watch.now_s)
            self._stage, self._asked = _Stage.AWAITING_COST, ""
            self._judge()

    def _left_bin(self) -> bool:
        self._speeds_m_s.append(self._watch.speed_m_s)
        mean_m_s, settings = math.fsum(self._speeds_m_s) / len(self._speeds_m_s), self._settings
        first, last = (settings.bins.index(settings.bin_at(mean_m_s + way * _BIN_SLACK_M_S)) for way in (-1, 1))
        return len(self._speeds_m_s) >= _TELLING_STEPS and self._task.bin not in settings.bins[first : last + 1]

    def _judge(self) -> None:
        assert self._trial
        try:
            reading = self._measure.judge(self._trial, self._search.profile.laws)
        except TooLittleDataError as error:
            self._stage = _Stage.CHOOSING
            self._say(f"the parameter set will be repeated: {error}")
            return
        if reading:
            if self._cart:  # so that the log has it, as it has a typed one, for `train ranker`
                self._link.command({"do": "cost", "value": reading.cost})
            self._tell(reading)
            return
        asking = "is the second set `better`, `worse` or the `same`?" if self._task.against else "type `cost WATTS`"
        if self._cart:
            asking = f"{self._cart.problem or 'waiting for the cart'}; or {asking}"
        if asking != self._asked:
            self._asked = asking
            self._say(f"{self._title()} is over: {asking}")

    def _take_typed(self, power_w: float) -> None:
        self._said = ""  # each one gets an answer, even the same
        if self._stage is not _Stage.AWAITING_COST or self._task.against:
            self._say("no parameter set is waiting for its cost, so that one is ignored")
            return
        try:
            self._tell(power_cost(power_w))
        except TooLittleDataError as error:
            self._say(f"{error}; type `cost WATTS`")

    def _take_answer(self, answer: float) -> None:
        self._said = ""
        if self._stage is _Stage.AWAITING_COST and self._task.against:
            self._tell(TrialCost(answer, {}))
        else:
            self._say("no comparison is waiting for its answer, so that one is ignored")

    def _reject(self, reason: Reason, seen_s: float) -> None:
        search, trial, now_s = self._search, self._on_trial, self._watch.now_s
        waiting = self._rejected_s > -math.inf and search.profile.state != "searching"
        if waiting and (self._changed or now_s - max(self._felt.since_s, self._rejected_s) < _SECOND_PRESS_S):
            self._said = ""
            self._say("that parameter set is already rejected; reject again if the gentler one is also too much")
            return
        bin = trial.bin if trial else self._settings.bin_at(self._watch.speed_m_s)
        self._back_off(trial, self._felt.parameter_set(bin, seen_s, bool(trial)), reason)

    def _back_off(self, trial: Task | None, felt: Values, reason: Reason) -> None:
        search, now_s = self._search, self._watch.now_s
        search.reject(felt, reason)
        self._by_hand, self._on_trial, self._first_felt, self._rejected_s, self._said = {}, None, False, now_s, ""
        self._next.clear()
        self._retreat()  # first, since the disk takes time
        if trial and trial.generic is None:
            best = search.profile.parameters
            search.tell(TriedSet(bin=trial.bin, values=trial.values))
            if search.profile.parameters != best:  # that completed a generation
                self._retreat()
        self._save(search.profile)
        if search.profile.state == "spent":
            self.halt("stopped: the bounds allow no gentler set, so the level is 0. Lower the bounds and start over")
        elif self.finished:
            self._say("the parameter set was rejected, and a gentler one is in use and saved")
        else:
            self._stage = _Stage.CHOOSING
            self._say(_PAUSED, rejected=reason)

    def _set_ceiling(self, joints_nm: Values, gains: Values) -> None:
        search, before = self._search, self._search.profile.ceiling
        if (joints_nm, gains) == (before.joints_nm, before.gains):
            return
        search.set_ceiling(joints_nm, gains)
        if gains != before.gains:
            self._next.clear()
            self._on_trial, self._first_felt = None, False
            if not self.finished:
                self._stage = _Stage.CHOOSING
            if not self._by_hand:
                self._retreat()
        self._save(search.profile)

    def _retreat(self) -> None:
        if self._search.profile.state == "spent":
            self._link.command({"do": "level", "value": 0.0})
        else:
            self.fall_back()

    def _continue(self) -> None:
        self._said = ""
        if self._search.profile.state != "paused" or self.finished:
            self._say("the search is not waiting, so `continue` is ignored")
            return
        self._search.go_on()
        self._save(self._search.profile)
        self._say("going on, with gentler parameter sets only")
        self._go_on()

    def _tell(self, reading: TrialCost) -> None:
        assert self._trial
        task, seconds = self._task, round(self._trial.end_s - self._trial.start_s, 3)
        if task.generic is None:
            tried = TriedSet(
                bin=task.bin, values=task.values, against=task.against, seconds=seconds, **reading._asdict()
            )
            self._search.tell(tried)
        else:
            self._search.tell_check(FinalCheck(bin=task.bin, generic=task.generic, cost=reading.cost))
        self._next.clear()
        self._stage, self._on_trial = _Stage.CHOOSING, None
        self._save(self._search.profile)
        if isinstance(self._measure, Measured):
            self._say(f"the parameter set cost {reading.cost:.0f} W")
        elif task.against:
            self._say("the answer was recorded")
        if self._search.done:
            self._go_on()

    def _go_on(self) -> None:
        self.fall_back()
        profile = self._search.profile
        if profile.state == "paused":
            self._say(_PAUSED)
        elif self._search.done:
            said = (f"{bin}: {describe_verdict(profile, bin)}".removeprefix(": ") for bin in self._settings.bin_names)
            self.halt(f"done: the personal parameters are saved and in use; {'; '.join(said)}")

    def _overruled(self, values: Values) -> None:
        """A person who lowers a tuned parameter must not see the next trial raise it again."""
        touched = [name for name in values if name in self._settings.tuned]
        if self._by_hand:
            self._by_hand = {**self._by_hand, **values}
        elif touched and self._began and not self.finished:
            self._by_hand = values
            self.halt(f"stopped, since {touched[0]} was set by hand; run again to go on")
        else:
            self._start_again()

    def _start_again(self) -> None:
        if self._stage in (_Stage.TAKEN, _Stage.ON_TRIAL):
            self._stage = _Stage.TAKEN

    def _say(self, message: str, **facts: Any) -> None:
        if message != self._said:
            self._said, profile = message, self._search.profile
            asking, comparing = self._stage is _Stage.AWAITING_COST, bool(self._task.against)
            facts |= {"best": profile.parameters, "wants_cost": asking and not comparing}
            facts |= {"wants_answer": asking and comparing, "paused": profile.state == "paused" and not self.finished}
            self._link.note(NAME, message=f"{NAME}: {message}", progress=profile.progress, **facts)
