"""Gentle Bayesian optimisation, for costs whose noise is as large as their differences.

Each parameter set is a short step from one that the wearer has tolerated, and is not expected to cost much more than
the generic one. Among those it is chosen by the knowledge gradient: the expected improvement of the final answer.
"""

from collections.abc import Sequence

import numpy as np

from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation.region import Region
from exo_runtime.personalisation.surrogate import Surrogate, squares

_STEP = 0.25  # from a parameter set that was tolerated, in the unit square
_FIRST_STEP = 0.2  # around the generic parameter set
_CANDIDATES, _ANSWERS = 48, 32
_NEAR_SIZES = (0.15, 0.05, 0.015)
_HARSHEST = 1.2  # in noise deviations, by which a set may plausibly cost more than the generic one
_BOLDER = 0.2  # more parameters need longer steps to show anything, by this power of their count
_MARGIN = 0.25  # standard deviations by which an answer must be expected to beat the generic set
_OUTCOMES, _OUTCOME_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_OUTCOME_WEIGHTS /= _OUTCOME_WEIGHTS.sum()


class Bayes:
    """Bayesian optimisation in the unit cube, in short steps from parameter sets that the wearer has tolerated."""

    def __init__(self, region: Region, seed: Sequence[int]) -> None:
        self.region, self._generic, self._seed = region, region.start, seed
        self._points = np.empty((0, len(region.start)))
        self._costs: list[float] = []
        self._sessions: list[int] = []
        self._told, self._boldness = 0, (len(region.start) / 2) ** _BOLDER
        self._surrogate: Surrogate | None = None

    def tell(self, point: Doubles, cost: float | None, session: int = 0) -> None:
        """A cost of None is a rejection. Costs of one session may all be off by the same amount."""
        self._told += 1
        if cost is None:
            if self.region.holds(point := np.asarray(point, float)):
                self.narrow(self.region.closed(point))
        elif np.isfinite(cost):
            self._points, self._surrogate = np.vstack([self._points, point]), None
            self._costs.append(cost)
            self._sessions.append(session)

    def narrow(self, region: Region) -> None:
        self.region = region

    def best(self) -> Doubles:
        """The generic set, unless another is expected to cost less by a margin that grows with the uncertainty."""
        best, surrogate, rng = self.region.start, self._fitted(), self._rng(1)
        if not surrogate.known:
            return best
        points = self._points[-_CANDIDATES:]
        for size in _NEAR_SIZES:
            near = best + size * rng.normal(size=(_CANDIDATES, len(best)))
            places = np.vstack([self.region.start, best, self._usable(np.vstack([points, near]))])
            means, covariance = surrogate.at(places)
            best = places[(means + _MARGIN * np.sqrt(covariance.diagonal().clip(0))).argmin()]
            points = points[:0]
        return np.asarray(best)

    def ask(self) -> Doubles:
        """It depends only on the seed and on what has been told."""
        start, surrogate, rng = self.region.start, self._fitted(), self._rng(0)
        if not self._costs:
            return start
        ways = rng.normal(size=(_CANDIDATES, len(start)))
        ways /= np.sqrt(squares(ways, np.zeros((1, len(start)))))
        if not surrogate.known:  # too little is known for a model, so look all round the generic parameter set
            candidates = np.vstack([start, self._usable(start + min(self._boldness * _FIRST_STEP, _STEP) * ways)])
            return np.asarray(candidates[(1 / (squares(candidates, self._points) + 1e-6)).sum(axis=1).argmin()])
        tried = np.vstack([start, self._points[-_CANDIDATES:]])
        means = surrogate.at(tried)[0]
        least = self.region.clipped(tried[means.argmin()])
        origins = tried[rng.integers(len(tried), size=_CANDIDATES)]
        candidates = self._usable(origins + _STEP * np.sqrt(rng.random((_CANDIDATES, 1))) * ways)
        near = least + rng.normal(size=(_ANSWERS, len(start))) * np.geomspace(0.03, 0.2, _ANSWERS)[:, None]
        places = np.vstack([start, candidates, self._usable(near)])
        means, covariance = surrogate.at(places)
        excess = means + np.sqrt(covariance.diagonal().clip(0))
        most = self._boldness * _HARSHEST * np.sqrt(surrogate.noise_variance)
        # Only differences between parameter sets matter, and a session's offset hides their common level.
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
        slopes = covariance / np.sqrt(covariance.diagonal()[:, None].clip(0) + surrogate.noise_variance)
        after = _OUTCOME_WEIGHTS @ (means + _OUTCOMES[:, None, None] * slopes).min(axis=2)
        return np.asarray(places[np.where(excess <= most, after, np.inf).argmin()])

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, self._told, purpose])

    def _usable(self, points: Doubles) -> Doubles:
        """Those that are allowed, and within a step of the start or of a parameter set that was tolerated."""
        points, tolerated = self.region.clipped(points), np.vstack([self.region.start, self._points])
        points = points[squares(points, tolerated).min(axis=1) <= _STEP**2 + 1e-9]
        return np.asarray(points.compress([self.region.allows(point) for point in points], axis=0))

    def _fitted(self) -> Surrogate:
        if self._surrogate is None:
            self._surrogate = Surrogate(
                self._generic, self._points, np.array(self._costs, float), np.array(self._sessions)
            )
        return self._surrogate
