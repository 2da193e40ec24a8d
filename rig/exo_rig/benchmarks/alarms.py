"""Plays recordings of working sensors through the plausibility checks, to see how often they would withhold torque."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.samples import Samples
from exo_runtime.gait import Gait, Walker
from exo_runtime.plausibility.checks import Situation
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.plausibility.steps import foot_sensed
from exo_training.data import Trial

_START_S = 1.5  # a network has no estimate yet, and the guard ramps in
_SAME_ALARM_S = 2.0


@dataclass
class Played:
    seconds: float = 0.0
    alarms: list[str] = field(default_factory=list)
    wanted_s: float = 0.0  # in which a controller would give torque, summed over the legs
    kept_s: float = 0.0

    def add(self, other: "Played") -> None:
        self.seconds, self.alarms = self.seconds + other.seconds, self.alarms + other.alarms
        self.wanted_s, self.kept_s = self.wanted_s + other.wanted_s, self.kept_s + other.kept_s


def _recorded(trial: Trial, sides: Sequence[str]) -> Iterator[tuple[str, Floats]]:
    for side in sides:
        for channel in signals.CHANNELS.values():
            if trial.has(channel, side):
                yield channel.signal(side), trial.signal(channel, side)
        if (column := f"heel_switch_{side[0]}") in trial.columns:
            yield f"{side}_heel_switch", trial.values(column).astype(np.float32)


def play(trial: Trial, mass_kg: float, sides: Sequence[str], movement: str, model: ModelInterface | None) -> Played:
    """As a device with every sensor of the trial. A gait controller wants torque only while it has found a rhythm."""
    recorded, samples = dict(_recorded(trial, sides)), Samples()
    time_s = trial.time_s - trial.time_s[0]
    heard = [f"{side}_{kind}_heard_s" for side in sides for kind in signals.JOINTS]
    samples.add("time_s", *recorded, *heard)
    rows = np.column_stack([time_s, *recorded.values(), *[time_s] * len(heard)]).tolist()
    walker = None
    if movement != "any":
        if not all(foot_sensed(samples, side) for side in sides):
            return Played()
        walker = Walker(Gait(), samples, sides, mass_kg)
    monitor = PlausibilityMonitor(Situation(samples, sides, {}, movement, model, mass_kg))
    played, step_s, alarmed_s = Played(float(time_s[-1])), 1 / trial.rate_hz, -_SAME_ALARM_S
    for row in rows:
        samples.values[: len(row)] = row
        now_s = row[0]
        if walker:
            walker.step(now_s)
        for failure in monitor.step(now_s):
            if now_s - alarmed_s >= _SAME_ALARM_S:
                played.alarms.append(f"at {now_s:.1f} s, {failure.message}")
            alarmed_s = now_s
        if now_s >= _START_S:
            for leg in monitor.legs:
                wanted_s = step_s * (samples[f"{leg.side}_gait_share"] if walker else 1.0)
                played.wanted_s += wanted_s
                played.kept_s += wanted_s * leg.scale
    return played
