"""A search on a wearer's own answers: is the second of two parameter sets better, worse or the same?

It keeps a few thousand guesses at the wearer's favourite set, and weighs each by the answers that it explains. Every
answer may be a slip. The next pair is the one whose answer is expected to say the most.
"""

from collections.abc import Sequence

import numpy as np

from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation.region import Region
from exo_runtime.personalisation.surrogate import squares

_GUESSES, _PAIRS, _DRAWN = 6000, 48, 300
_SPREADS = (0.12, 0.28)  # of favourites around the generic parameter set, in each range
_STRETCH = 0.3  # how much more one parameter may matter than another, as a logarithm
_SLIPS = 0.15
_NOTICED = 0.025  # a difference between two parameter sets' distances from the favourite, in the unit square
_APART = (0.08, 0.2)  # of each parameter set of a pair from the pair's middle
_STEP = 0.25  # from a parameter set that was tolerated
_EVERY = slice(None)
_SURE = 0.75  # that the answer beats the generic parameter set


def _entropy(chance: Doubles) -> Doubles:
    return np.asarray(-chance * np.log(chance) - (1 - chance) * np.log(1 - chance))


class Preference:
    def __init__(self, region: Region, seed: Sequence[int]) -> None:
        self.region, self._seed, self._told = region, seed, 0
        rng, shape = np.random.default_rng(seed), (_GUESSES, len(region.start))
        self._favourites = (region.start + rng.choice(_SPREADS, (_GUESSES, 1)) * rng.normal(size=shape)).clip(0, 1)
        scales = rng.lognormal(0, 2 * _STRETCH, shape) * min(1, 2 / shape[1])
        pulls = scales * self._favourites
        self._quadratics = np.column_stack([scales, -2 * pulls, (pulls * self._favourites).sum(axis=1)])
        self._weights = np.full(_GUESSES, 1 / _GUESSES)
        self._tolerated = region.start[None]

    def narrow(self, region: Region) -> None:
        self.region, self._told = region, self._told + 1
        self._tolerated = np.vstack([self._tolerated, region.start])

    def tell(self, first: Doubles, second: Doubles, answer: float) -> None:
        """The answer is -1 if the second is better, 1 if it is worse, and 0 if they feel the same."""
        better = self._chance(first[None], second[None])[:, 0]
        self._weights *= better if answer < 0 else 1 - better if answer > 0 else (better * (1 - better)) ** 2
        self._weights /= self._weights.sum()
        self._tolerated, self._told = np.vstack([self._tolerated, first, second]), self._told + 1

    def best(self) -> Doubles:
        """As far from the generic parameter set towards the expected favourite as is likely to be an improvement."""
        start, aim = self.region.start, self._near((self._weights @ self._favourites)[None])[0]
        for fraction in (1.0, 0.5):
            point = self.region.repaired(start + fraction * (aim - start))
            distances = self._distances(np.array([start, point]))
            if self._weights @ (distances[:, 1] < distances[:, 0]) >= _SURE:
                return point
        return start

    def ask(self) -> tuple[Doubles, Doubles]:
        """It depends only on the seed and on what has been told."""
        rng = np.random.default_rng([*self._seed, self._told, 1])
        drawn = rng.choice(_GUESSES, _DRAWN, p=self._weights)
        likely = self.region.clipped(self._favourites[drawn])
        middles = likely.mean(axis=0) + 0.3 * (likely[:_PAIRS] - likely.mean(axis=0))
        ways = rng.normal(size=middles.shape)
        ways *= rng.uniform(*_APART, (_PAIRS, 1)) / np.sqrt(squares(ways, np.zeros((1, ways.shape[1]))))
        firsts, seconds = (self._near(middles + way * ways) for way in (-1, 1))
        chances = self._chance(firsts, seconds, drawn)
        chosen = (_entropy(chances.mean(axis=0)) - _entropy(chances).mean(axis=0)).argmax()
        return self.region.repaired(firsts[chosen]), self.region.repaired(seconds[chosen])

    def _near(self, points: Doubles) -> Doubles:
        """Each brought within a step of a parameter set that was tolerated."""
        points = self.region.clipped(points)
        distances = np.sqrt(squares(points, self._tolerated))
        nearest = self._tolerated[distances.argmin(axis=1)]
        return self.region.clipped(nearest + (points - nearest) * _STEP / distances.min(axis=1).clip(_STEP)[:, None])

    def _distances(self, points: Doubles, guesses: np.ndarray | slice = _EVERY) -> Doubles:
        terms = np.column_stack([points**2, points, np.ones(len(points))])
        return np.asarray(np.sqrt((self._quadratics[guesses] @ terms.T).clip(0)))

    def _chance(self, firsts: Doubles, seconds: Doubles, guesses: np.ndarray | slice = _EVERY) -> Doubles:
        """[guesses, pairs]: that the wearer says that the second is better."""
        nearer = self._distances(firsts, guesses) - self._distances(seconds, guesses)
        return np.asarray(0.5 + (0.5 - _SLIPS) * np.tanh(nearer / (2 * _NOTICED)))
