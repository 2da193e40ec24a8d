"""Follows both legs from a gait network's estimates. It uses plain arithmetic alone, which repeats on any computer."""

import math
from collections.abc import Collection, Sequence
from typing import Protocol

from exo_runtime.contracts.gait_model import GaitEstimate, GaitInterface
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import SIDES
from exo_runtime.gait.contact import USUAL_TOE_OFF, Contact
from exo_runtime.gait.leg import SHORTEST_STRIDE_S, Leg
from exo_runtime.gait.settings import Gait
from exo_runtime.gait.walker import Walker

_EVIDENCE_S = 0.06  # another mode takes over once its lead in probability, summed over time, comes to this
_SHORTEST_MODE_S = 0.3  # time for the blend into one mode to end; a longer hold keeps more wrong modes than right ones
_PHASE_S, _RATE_S = 0.03, 0.25  # time constants of the phase's pull towards the estimate, and of its rate
_FASTEST_HZ = 4.0  # of the phase, even while it catches up
_STARTING, _GOING = 0.8, 0.4  # the probability of stepping that begins a bout, and that keeps it up
_MOST_SKEW = 0.25  # of a stride: a bout begins with the legs this near to half a stride apart
_UNSURE, _SURE = 0.15, 0.4  # the certainties at which the torque scale is 0 and 1
_FADE_S = 0.2  # the fastest that the scale goes from 1 to 0, or back
_LONGEST_UNSURE_S = 0.6  # a shorter spell of low certainty, as in a turn, does not end the bout
_LONGEST_STEP_S = 0.1  # after a longer pause of the loop, the phase is not caught up with but found again


class ModeChoice:
    """The ambulation mode, from a network's probabilities, without flicker."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.index = -1  # none yet
        self._leads_s: list[float] = []
        self._held_s = _SHORTEST_MODE_S

    def step(self, probabilities: Sequence[float], step_s: float) -> int:
        if self.index < 0:
            self.index, self._leads_s = probabilities.index(max(probabilities)), [0.0] * len(probabilities)
        own = probabilities[self.index]
        self._leads_s = leads_s = [
            min(max(lead_s + (each - own) * step_s, 0.0), 2 * _EVIDENCE_S)
            for lead_s, each in zip(self._leads_s, probabilities, strict=True)
        ]
        self._held_s += step_s
        if self._held_s >= _SHORTEST_MODE_S and (most_s := max(leads_s)) >= _EVIDENCE_S:
            self.index, self._leads_s, self._held_s = leads_s.index(most_s), [0.0] * len(leads_s), 0.0
        return self.index


class GaitSource(Protocol):
    interface: GaitInterface

    def latest(self) -> GaitEstimate | None:
        """None while an input is missing."""

    def reset(self) -> None: ...


def _wrapped(cycles: float) -> float:
    return (cycles + 0.5) % 1 - 0.5


class _NoContact(Contact):
    """For a foot with no sensor. Its leg sets `stance` from the phase."""

    sensed = False

    def step(self, value: float, now_s: float) -> bool:
        return False


class NetworkLeg(Leg):
    """Its phase is smooth and never runs backwards, and its torque scale grows with each stride."""

    def end_bout(self) -> None:
        super().end_bout()
        self._cycles, self.rate_hz, self._unsure_s = 0.0, 1.0, 0.0

    def follow(self, estimate: float, certainty: float, stepping: bool, step_s: float, now_s: float) -> None:
        """`estimate` counts from heel strike."""
        self.struck = self.faltered = False
        if math.isnan(self.phase):
            if stepping:
                self.phase, self.toe_off = estimate, USUAL_TOE_OFF
            return
        if step_s > 0:
            self._advance(estimate, step_s, now_s, stepping)
        going = stepping and self.rate_hz * self.gait.longest_stride_s > 1 / 2
        self._unsure_s = 0.0 if going else self._unsure_s + step_s
        # At each heel strike this is half a stride behind the scale that a contact sensor would give.
        earned = min(max((self._cycles + 0.5 - self.gait.quiet_strides) / self.gait.ramp_strides, 0.0), 1.0)
        sure = min(max((certainty - _UNSURE) / (_SURE - _UNSURE), 0.0), 1.0) if going else 0.0
        if not self.strict:
            self.share = min(max(earned * sure, self.share - step_s / _FADE_S), self.share + step_s / _FADE_S)
        elif sure < 1:
            self.faltered = self.share > 0
            self.falter()
        elif self.struck:
            self.share = earned
        if self._unsure_s > _LONGEST_UNSURE_S:
            self.end_bout()

    def falter(self) -> None:
        self.share = self._cycles = 0.0

    def _advance(self, estimate: float, step_s: float, now_s: float, stepping: bool) -> None:
        moved = self.rate_hz * step_s
        moved += _wrapped(estimate - self.phase - moved) * min(step_s / _PHASE_S, 1.0)
        moved = min(max(moved, 0.0), _FASTEST_HZ * step_s)
        self.rate_hz += (moved / step_s - self.rate_hz) * min(step_s / _RATE_S, 1.0)
        if stepping:
            self._cycles += moved
        self.phase += moved
        if self.phase >= 1:
            self.phase -= 1
            self.struck = True
            stride_s, self._began_s = now_s - self._began_s, now_s
            if math.isnan(stride_s):
                stride_s = 1 / max(self.rate_hz, 1 / self.gait.longest_stride_s)
            self.stride_s = self.expected_s = max(stride_s, SHORTEST_STRIDE_S)
            self.strides += 1
            self.bout_strides += 1


class NetworkGaitEstimator(Walker):
    def __init__(
        self,
        gait: Gait,
        samples: Samples,
        sides: Collection[str],
        mass_kg: float | None,
        source: GaitSource,
        *,
        strict: bool = False,
    ) -> None:
        """A contact sensor, where a leg has one, still tells stance from swing."""
        self._sides, self._source, self._choice = sides, source, ModeChoice()
        self._followed: list[tuple[NetworkLeg, int]] = []
        super().__init__(gait, samples, sides, mass_kg, strict=strict)
        self.modes, self._last_s = source.interface.modes, math.nan
        self._mode_slot = samples.add("gait_mode")

    def _leg(self, side: str, contact: Contact | None, gait: Gait, strict: bool, rules: int) -> Leg | None:
        if side not in self._sides:
            return None
        self._followed.append((NetworkLeg(contact or _NoContact(), gait, strict), SIDES.index(side)))
        return self._followed[-1][0]

    def _step_legs(self, now_s: float) -> None:
        for leg, source, _ in self._places:
            leg.contact.step(self._values[source], now_s)
        estimate, step_s, self._last_s = self._source.latest(), now_s - self._last_s, now_s
        if estimate is None or not (step_s <= _LONGEST_STEP_S and sum(estimate.phases) + estimate.stepping >= 0):
            for leg, _ in self._followed:
                leg.struck, leg.faltered = False, leg.share > 0
                leg.end_bout()
        else:
            self._follow(estimate, step_s, now_s)
        for leg, _ in self._followed:
            if not leg.contact.sensed:
                leg.contact.stance = not leg.phase > USUAL_TOE_OFF

    def _follow(self, estimate: GaitEstimate, step_s: float, now_s: float) -> None:
        index = 0
        if self.modes:
            self._values[self._mode_slot] = index = self._choice.step(estimate.modes, step_s)
            self.mode = self.modes[index]
        strike = self._source.interface.heel_strike_phases[index]
        left, right = estimate.phases
        opposed = len(self._followed) < 2 or abs(_wrapped(left - right - 0.5)) < _MOST_SKEW
        for leg, side in self._followed:
            stepping = estimate.stepping > _GOING if leg.share else estimate.stepping > _STARTING and opposed
            leg.follow((estimate.phases[side] - strike) % 1, estimate.certainties[side], stepping, step_s, now_s)

    def reset(self) -> None:
        super().reset()
        self._source.reset()
        self._choice.reset()
