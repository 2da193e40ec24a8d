"""Costs over the unit cube, relative to walking without assistance. None is a sample of a Gaussian process."""

from collections.abc import Callable

import numpy as np

from exo_runtime.effort.rows import Doubles

# Repeats of one parameter set within a day vary by 7 to 13 % in the measurements of Poggensee and Collins 2021,
NOISE = 0.08
# and the sets of one day by about this much more.
_SPREAD_RANGE = (0.06, 0.16)
DRIFT = 0.1  # over a search
OPTIMA = ("near", "anywhere")
_NEAR = 0.15  # the standard deviation of optima around the generic parameters, in each range
_ADAPTING = 3.0  # time constants in a search
_SAMPLES = 2000


def _radius(away: Doubles) -> Doubles:
    return np.asarray(np.linalg.norm(away, axis=-1))


def _valley(away: Doubles) -> Doubles:
    return 3 * (away[..., 1] - 1.2 * away[..., 0] ** 2) ** 2 + _radius(np.delete(away, 1, axis=-1)) ** 2


# Of the stretched and turned distance from the optimum. Each is 0 there, and more everywhere else.
SHAPES: dict[str, Callable[[Doubles], Doubles]] = {
    "bowl": lambda away: _radius(away) ** 2,
    "cone": _radius,
    "well": lambda away: 1 - np.exp(-(_radius(away) ** 2) / (0.1 * away.shape[-1])),
    "lopsided": lambda away: np.sum(np.exp(3 * away) - 3 * away - 1, axis=-1),
    "valley": _valley,
    "rippled": lambda away: np.sum(away**2 + 0.025 * (1 - np.cos(14 * away)), axis=-1),
}


class Landscape:
    """One wearer's. The optimum is near the generic set, which is the centre, or anywhere in the middle 80 %."""

    def __init__(self, shape: str, dimensions: int, rng: np.random.Generator, optima: str = "anywhere") -> None:
        self._shape, self._optimum = SHAPES[shape], rng.uniform(0.1, 0.9, dimensions)
        if optima == "near":
            self._optimum = rng.normal(0.5, _NEAR, dimensions).clip(0.1, 0.9)
        turn = np.linalg.qr(rng.normal(size=(dimensions, dimensions)))[0]
        self._stretch = turn * np.exp(rng.uniform(-0.5, 0.5, dimensions))
        self._gain = 1.0
        self._gain = rng.uniform(*_SPREAD_RANGE) / self.regret(rng.random((_SAMPLES, dimensions))).std()
        self._adapts = rng.random() < 0.5

    def regret(self, points: Doubles) -> Doubles:
        """The true cost over the least."""
        return self._gain * self._shape((points - self._optimum) @ self._stretch)

    def measure(self, point: Doubles, rng: np.random.Generator, progress: float = 1.0) -> float:
        """As a search goes from 0 to 1, half of the wearers adapt, quickly at first. The rest tire steadily."""
        drift = np.expm1(-_ADAPTING * progress) / -np.expm1(-_ADAPTING) if self._adapts else progress
        return float(self.regret(point) + DRIFT * drift + rng.normal(0, NOISE))
