"""CMA-ES from the `cma` library, one parameter set at a time."""

import importlib
import math
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation.region import Region

_LEAST_SIGMA, _MOST_SIGMA = 1e-4, 0.5  # in the unit cube


def cma_library() -> ModuleType:
    """It loads plotting and statistics wherever they are installed, which takes seconds and is not needed."""
    hidden = [name for name in ("matplotlib", "scipy") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with warnings.catch_warnings(action="ignore"):  # that it cannot plot
            return importlib.import_module("cma")
    finally:
        for name in hidden:
            del sys.modules[name]


class Evolution:
    """CMA-ES in the unit cube. Its result is the distribution's mean, not the best single sample."""

    def __init__(
        self, region: Region, sigmas: Doubles, population: int, seed: Sequence[int], sort_by: int | None = None
    ) -> None:
        self.region, self._population, self._sort_by = region, population, sort_by
        # The library sees each parameter in units of its first sigma. It cannot search a line, so that gets a dummy.
        self._scale = sigmas
        self._padding = np.zeros(int(len(sigmas) == 1))
        rng, self._parents = np.random.default_rng(seed), population // 2
        weights = [max(math.log((self._parents + 1) / rank), 0.0) for rank in range(1, population + 1)]
        options = {
            "popsize": population,
            "CMA_recombination_weights": weights,  # Hansen 2006, as in both papers
            "CMA_active": False,
            "CMA_mirrors": 0,
            "minstd": np.append(_LEAST_SIGMA / sigmas, self._padding),
            "maxstd": np.append(np.maximum(_MOST_SIGMA / sigmas, 1.5), self._padding + np.inf),
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": math.nan,
            "verbose": -9,
        }
        self._strategy = cma_library().CMAEvolutionStrategy(self._inward(region.start), 1.0, options)
        self._begin_generation()

    @property
    def spread(self) -> float:
        """Sigma over the first sigma."""
        return float(self._strategy.sigma)

    def ask(self) -> Doubles:
        return self.region.repaired(self._mean + self._offsets[len(self._costs)])

    def tell(self, point: Doubles, cost: float | None, session: int = 0) -> None:
        """A cost of None is a rejection. Only ranks count, so sessions need no levelling."""
        if cost is None and self.region.holds(point):
            self.narrow(self.region.closed(point))
        # A rejected parameter set ranks last. If that still makes it a parent, it must not draw the mean towards it.
        self._points.append(self._mean if cost is None else point)
        self._costs.append(math.inf if cost is None else cost)
        if len(self._costs) == self._population:
            ranks = np.argsort(np.argsort(self._costs, kind="stable"))
            if min(self._costs) < math.inf:
                # Sets from before a shift may lie many sigmas from the mean, and the library then shortens their steps.
                points = [self._inward(each) for each in self._points]
                self._strategy.tell(points, ranks.tolist(), check_points=self._shifted)
            self._begin_generation()

    def narrow(self, region: Region) -> None:
        self.region = region

    def best(self) -> Doubles:
        """The mean, since the lowest of many noisy costs is mostly luck."""
        return self.region.repaired(self._mean)

    def shift(self, change: Doubles) -> None:
        """Move the mean, and with it the parameter sets of this generation that are still to come."""
        self._strategy.mean = self._inward(self.region.repaired(self._mean + change))
        self._shifted = bool(self._costs)

    @property
    def _mean(self) -> Doubles:
        return self._outward(self._strategy.mean)

    def _begin_generation(self) -> None:
        self._offsets = [self._outward(each) - self._mean for each in self._strategy.ask()]
        if (index := self._sort_by) is not None:
            self._offsets.sort(key=lambda offset: offset[index])
        self._points: list[Doubles] = []
        self._costs: list[float] = []
        self._shifted = False

    def _inward(self, point: Doubles) -> Doubles:
        return np.append(point / self._scale, self._padding)

    def _outward(self, inner: Doubles) -> Doubles:
        return np.asarray(inner[: len(self._scale)] * self._scale)
