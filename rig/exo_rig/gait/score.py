"""The runtime's causal gait detection, against events found in the whole of a recorded vertical force."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.gait import Gait, Walker
from exo_runtime.gait.walker import EVENT_SIGNALS

Series = NDArray[np.float64]
Events = Literal["insole", "gyro"]
CONTACT_N = 20.0  # the usual threshold of a force plate
_BORNE = 0.3  # of body weight; a lighter touch is no contact
_MATCH_S = 0.1
_LEAD_IN_S = 0.3  # a swing that the recording cuts into cannot be seen whole


def true_contacts(time_s: Series, force_n: Series, mass_kg: float) -> tuple[Series, Series]:
    """The times of heel strike and toe-off. Those of a contact that is cut off by the recording are infinite."""
    edges = np.flatnonzero(np.diff(force_n > CONTACT_N, prepend=False, append=False)).reshape(-1, 2)
    borne = [
        edge
        for edge in edges
        if edge[1] == len(force_n) or force_n[slice(*edge)].max() > _BORNE * GRAVITY_M_S2 * mass_kg
    ]
    padded_s = np.r_[-np.inf, time_s[1:], np.inf]
    strikes_s, toe_offs_s = padded_s[np.array(borne, int).reshape(-1, 2)].T
    return strikes_s, toe_offs_s


def detect(time_s: Series, values: Series, events: Events, mass_kg: float, gait: Gait) -> dict[str, Series]:
    """What a device would log for one leg, fed a sample at a time."""
    samples = Samples()
    slot = samples.add(f"right_{EVENT_SIGNALS[events]}")
    walker, rows = Walker(gait, samples, ["right"], mass_kg), []
    for now_s, value in zip(time_s.tolist(), values.tolist(), strict=True):
        samples.values[slot] = value
        walker.step(now_s)
        rows.append(samples.values.copy())
    return {
        name.removeprefix("right_gait_"): column for name, column in zip(samples.slots, np.transpose(rows), strict=True)
    }


@dataclass
class Score:
    contacts: int = 0
    false: int = 0
    strike_delays_s: list[float] = field(default_factory=list)  # until each was known
    toe_off_delays_s: list[float] = field(default_factory=list)
    phase_errors: list[float] = field(default_factory=list)
    unphased: int = 0  # samples after the second stride that have no phase

    def add(self, time_s: Series, found: dict[str, Series], strikes_s: Series, toe_offs_s: Series) -> None:
        """One leg of one trial. Its first and last moments are left out of both sides."""
        first_s, last_s = time_s[0] + _LEAD_IN_S, time_s[-1] - _MATCH_S
        unmatched_s = time_s[1:][np.diff(found["strides"]) > 0].tolist()
        lifts_s = time_s[1:][np.diff(found["stance"]) < 0]
        for strike_s, toe_off_s in zip(strikes_s, toe_offs_s, strict=True):
            counts = bool(first_s <= strike_s <= last_s)
            self.contacts += counts
            if near_s := [at_s for at_s in unmatched_s if abs(at_s - strike_s) <= _MATCH_S]:
                unmatched_s.remove(near_s[0])
                self.strike_delays_s += [near_s[0] - strike_s] * counts
                if counts and toe_off_s <= last_s:
                    self.toe_off_delays_s += (lifts_s[lifts_s > near_s[0]][:1] - toe_off_s).tolist()
        self.false += sum(first_s <= at_s <= last_s for at_s in unmatched_s)
        self._add_phase(time_s, found["phase"], strikes_s[strikes_s >= first_s])

    def _add_phase(self, time_s: Series, phase: Series, strikes_s: Series) -> None:
        if len(strikes_s) > 3:
            rows = (time_s >= strikes_s[2]) & (time_s < strikes_s[-1])
            errors = (phase[rows] - np.interp(time_s[rows], strikes_s, np.arange(len(strikes_s))) + 0.5) % 1 - 0.5
            self.phase_errors += errors[np.isfinite(errors)].tolist()
            self.unphased += int(np.isnan(errors).sum())

    def figures(self) -> dict[str, Any]:
        """Ratios are fractions. A figure that nothing was found for is None."""
        phased = len(self.phase_errors)
        return {
            "contacts": self.contacts,
            "found": len(self.strike_delays_s),
            "false": int(self.false),
            "phase_rms": float(np.sqrt(np.mean(np.square(self.phase_errors)))) if phased else None,
            "phase_coverage": phased / (phased + self.unphased) if phased else None,
            "strike_delay_s": _spread(self.strike_delays_s),
            "toe_off_delay_s": _spread(self.toe_off_delays_s),
        }


def _spread(values: list[float]) -> dict[str, float] | None:
    return {"mean": float(np.mean(values)), "sd": float(np.std(values))} if values else None
