"""The runtime's causal gait detection, against contacts and activities that are known from the whole recording."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.samples import Samples
from exo_runtime.gait import Gait, Walker
from exo_runtime.gait.walker import EVENT_SIGNALS

Series = NDArray[np.float64]
_MATCH_S = 0.1
_LEAD_IN_S = 0.3  # a swing that the recording cuts into cannot be seen whole


def detect(
    time_s: Series, values: Mapping[str, Series], events: str, mass_kg: float, gait: Gait, strict: bool = False
) -> dict[str, dict[str, Series]]:
    """What a device would log for each leg in `values`, fed a sample at a time."""
    samples, rows = Samples(), []
    samples.add(*(f"{side}_{EVENT_SIGNALS[events]}" for side in values))
    estimator = Walker(gait, samples, values, mass_kg, strict=strict)
    for now_s, *latest in np.column_stack([time_s, *values.values()]).tolist():
        samples.values[: len(latest)] = latest
        estimator.step(now_s)
        rows.append(samples.values.copy())
    logged = dict(zip(samples.slots, np.transpose(rows), strict=True))
    return {side: {n.removeprefix(f"{side}_gait_"): column for n, column in logged.items()} for side in values}


@dataclass
class AssistedTime:
    """How much of each activity is given torque."""

    sums_s: dict[str, Series] = field(default_factory=lambda: defaultdict(lambda: np.zeros(4)))

    def add(self, activities: NDArray[np.str_], shares: Series, rate_hz: float) -> None:
        """`shares` is [legs, time]. The torque is lost when one leg that had some has none."""
        lost = np.diff((shares > 0).all(axis=0).astype(int), prepend=0) < 0
        for name in filter(None, np.unique(activities)):
            own = shares[:, rows := activities == name]
            spans = np.array([rows.sum(), (own > 0).mean(axis=0).sum(), own.mean(axis=0).sum()])
            self.sums_s[str(name)] += [*spans / rate_hz, lost[rows].sum()]

    def figures(self) -> dict[str, Any]:
        """`assisted` is the fraction of the time with any torque, and `torque` the mean fraction of the full torque."""
        by_activity = {
            name: {"seconds": all_s, "assisted": any_s / all_s, "torque": full_s / all_s, "losses": round(losses)}
            for name, (all_s, any_s, full_s, losses) in sorted((n, s.tolist()) for n, s in self.sums_s.items())
        }
        total = sum(self.sums_s.values(), np.zeros(4))
        return {"activities": by_activity, "losses_per_minute": float(60 * total[3] / total[0]) if total[0] else None}


@dataclass
class Score:
    contacts: int = 0
    false: int = 0
    strike_delays_s: list[float] = field(default_factory=list)  # until each was known
    toe_off_delays_s: list[float] = field(default_factory=list)
    phase_errors: list[float] = field(default_factory=list)
    unphased: int = 0  # samples after the second stride that have no phase

    def add(self, time_s: Series, found: dict[str, Series], strikes_s: Series, toe_offs_s: Series) -> None:
        """One leg of one trial. Its first and last moments are left out of both sides. Unknown toe-offs are NaN."""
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
