"""Which parameters the wearer is feeling. A command takes effect a stride later, and a complaint later still."""

import math
from typing import NamedTuple

from exo_runtime.personalisation.settings import Personalisation, in_bin
from exo_runtime.personalisation.space import Values


class _Period(NamedTuple):
    parameters: Values
    since_s: float


class Felt:
    def __init__(self, settings: Personalisation, parameters: Values, saturation: Values) -> None:
        """Above its `saturation` a gain adds no torque, so a gentler parameter set must be counted from there."""
        self._settings, self._saturation = settings, saturation
        self._now = self._before = _Period(dict(parameters), -math.inf)

    @property
    def since_s(self) -> float:
        return self._now.since_s

    def settle(self, parameters: Values, now_s: float) -> None:
        """These are in force on every joint."""
        if any(parameters[name] != self._now.parameters[name] for name in self._settings.tuned):
            self._before, self._now = self._now, _Period(dict(parameters), now_s)

    def parameter_set(self, bin: str, seen_s: float, on_trial: bool) -> dict[str, float]:
        """The gentlest parameter set that a complaint can be about, if its giver had seen the run up to `seen_s`.

        A controller blends a bin's set with its neighbours'. Off trial, the wearer may have been at any speed.
        """
        bins = self._settings.bin_names
        index = bins.index(bin)
        bins = bins[max(index - 1, 0) : index + 2] if on_trial else bins
        periods = [self._now, self._before] if seen_s < self._now.since_s else [self._now]
        felt = {}
        for each in self._settings.parameters:
            felt[each.name] = self._now.parameters[in_bin(bin, each.name)]
            if each.acts_as == "gain":
                values = [period.parameters[in_bin(other, each.name)] for period in periods for other in bins]
                felt[each.name] = min(*values, self._saturation.get(each.name, math.inf), key=abs)
        return felt
