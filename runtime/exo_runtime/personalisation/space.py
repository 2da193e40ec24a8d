"""Between the unit cube that optimisers search and the parameters that a controller takes."""

from collections.abc import Callable, Mapping

import numpy as np

from exo_runtime.contracts.settings import SettingError
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError
from exo_runtime.personalisation.region import Region
from exo_runtime.personalisation.settings import Personalisation, in_bin

Values = Mapping[str, float]
_STEPS = 100_000  # across a range: parameter sets are rounded to these, which keeps a machine's last digits out of them


class Space:
    def __init__(self, settings: Personalisation, start: Values, accepts: Callable[[Values], None]) -> None:
        """`settings` are resolved. `accepts` raises InputError for values that the controller would refuse."""
        self._names, self._bins, self._accepts = settings.names, settings.bin_names, accepts
        self._roles = tuple(each.acts_as for each in settings.parameters)
        self._low, self._high, sigmas = np.array([(p.low, p.high, p.sigma) for p in settings.parameters], float).T
        self.sigmas: Doubles = sigmas / (self._high - self._low)
        self._starts = {bin: np.array([start[in_bin(bin, name)] for name in self._names]) for bin in self._bins}
        for bin, values in self._starts.items():
            for name, value, low, high in zip(self._names, values, self._low, self._high, strict=True):
                if not low <= value <= high:
                    problem = f"{in_bin(bin, name)} starts at {value:g}, outside {low:g} to {high:g}"
                    raise SettingError("parameters", f"{problem}; widen the range, or start elsewhere")

    def region(self, bin: str) -> Region:
        def allows(point: Doubles) -> bool:
            return self._allows(self.command_values(bin, self.parameter_set(bin, point)))

        return Region(self._unit(self._starts[bin]), allows, self._roles, self._unit(np.zeros(len(self._names))))

    def parameter_set(self, bin: str, point: Doubles) -> dict[str, float]:
        """By the names in `[personalisation]`. It is rounded from the start, which so stays exact."""
        start, step = self._starts[bin], (self._high - self._low) / _STEPS
        values = start + (np.round((point - self._unit(start)) * _STEPS) * step)
        return dict(zip(self._names, values.round(12).clip(self._low, self._high).tolist(), strict=True))

    def parameters(self, points: Mapping[str, Doubles]) -> dict[str, float]:
        """A point for each bin, by the controller's names."""
        return {
            in_bin(bin, name): value for bin in points for name, value in self.parameter_set(bin, points[bin]).items()
        }

    def point(self, values: Values) -> Doubles:
        return self._unit(np.array([values[name] for name in self._names]))

    def sizes(self, limits: Values) -> Doubles:
        """Each parameter's limit as a distance in the cube, which is infinite if it has none."""
        return np.asarray(np.array([limits.get(name, np.inf) for name in self._names]) / (self._high - self._low))

    def command_values(self, bin: str, values: Values) -> dict[str, float]:
        """What the controller gets. It interpolates by speed, so the other bins move alike, or they would dilute it."""
        change = np.array([values[name] for name in self._names]) - self._starts[bin]
        moved = {
            in_bin(other, name): value
            for other, start in self._starts.items()
            for name, value in zip(self._names, (start + change).clip(self._low, self._high).tolist(), strict=True)
        }
        return moved | {in_bin(bin, name): values[name] for name in self._names}

    def _unit(self, values: Doubles) -> Doubles:
        return np.asarray((values - self._low) / (self._high - self._low))

    def _allows(self, values: Values) -> bool:
        try:
            self._accepts(values)
        except InputError:
            return False
        return True
