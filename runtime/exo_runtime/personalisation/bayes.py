"""Bayesian optimisation for costs whose noise is as large as their differences.

A few dozen such costs cannot settle a Gaussian process's length scale or noise, so it averages over a grid of
them. Each law is chosen by the knowledge gradient: how much its cost is expected to improve the final answer.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation.space import Region

# The grid. Lengths are in the unit square, and the noise is a standard deviation over the landscape's.
_LENGTHS, _LENGTH_ODDS = (0.25, 0.45, 0.8), (1.0, 2.0, 2.0)
_NOISES, _NOISE_ODDS = (0.03, 0.1, 0.25, 0.5, 0.9, 1.5), (0.3, 0.5, 1.0, 2.0, 2.0, 1.0)
_BOWL = 1.0  # the expected rise from the centre to the middle of an edge, in the landscape's deviations
_LEVEL_VARIANCE, _SESSION_VARIANCE = 25.0, 4.0  # of the unknown mean cost, and of each day's own offset
_WIDE, _NEAR = 72, 48  # candidates from all over, and from around the best
_NEAR_SIZES = (0.15, 0.05, 0.015)
_KEEP_AWAY = 0.12  # from a rejected law, in the unit cube
_OUTLIER_DEVIATIONS = 4.0
_LEAST_WEIGHT = 0.02
_OUTCOMES, _OUTCOME_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)


class _Fit(NamedTuple):
    length: float
    noise: float
    size: float  # of the landscape's deviations, in units of the costs'
    whiten: Doubles  # the inverse of the covariance's Cholesky factor
    coefficients: Doubles
    log_odds: float


def _squares(first: Doubles, second: Doubles) -> Doubles:
    """Distances grow with the count of parameters, and are brought back to those of two."""
    sums = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.asarray(np.maximum(sums, 0) * min(1, 2 / first.shape[1]))


def _matern(squares: Doubles, length: float) -> Doubles:
    reach = np.sqrt(5 * squares) / length
    return np.asarray((1 + reach + reach**2 / 3) * np.exp(-reach))


def _bowl(points: Doubles) -> Doubles:
    """People set bounds around what they expect to be best."""
    return np.asarray(_BOWL * 4 * ((points - 0.5) ** 2).sum(axis=1) * min(1, 2 / points.shape[1]))


class Bayes:
    def __init__(self, region: Region, seed: Sequence[int]) -> None:
        self._region, self._seed = region, seed
        self._points = np.empty((0, len(region.start)))
        self._costs: list[float] = []  # NaN for a rejection
        self._sessions: list[int] = []
        self._found: tuple[list[tuple[float, _Fit]], Doubles] | None = None

    def tell(self, point: Doubles, cost: float | None, session: int = 0) -> None:
        """A cost of None is a rejection. Costs of one session may all be off by the same amount."""
        self._points = np.vstack([self._points, point])
        self._costs.append(np.nan if cost is None else cost)
        self._sessions.append(session)
        self._found = None

    def best(self) -> Doubles:
        """Where the expected cost is least."""
        return self._solve()[1]

    def ask(self) -> Doubles:
        """It depends only on the seed and on what has been told."""
        if not self._costs:
            return self._region.start
        (fits, best), rng = self._solve(), self._rng(0)
        wide = rng.uniform(-0.05, 1.05, (_WIDE, len(best)))
        near = best + rng.normal(size=(_NEAR, len(best))) * np.geomspace(0.05, 0.3, _NEAR)[:, None]
        candidates = self._usable(np.vstack([wide, near]))
        if not len(candidates):
            return best
        if not fits:  # too little is known for a model, so spread out
            inner = candidates[np.argsort(_bowl(candidates))[: 1 + len(candidates) * 2 // 3]]
            return np.asarray(inner[_squares(inner, self._points).min(axis=1).argmax()])
        places = np.vstack([candidates, best])
        among, across = _squares(places, places), _squares(self._points, places)
        covariance, noise = np.zeros_like(among), 0.0
        for length, alike in itertools.groupby(fits, lambda each: each[1].length):
            links, variance = _matern(across, length) + _LEVEL_VARIANCE, 0.0
            for weight, fit in alike:
                known = fit.whiten @ links
                covariance -= weight * fit.size**2 * known.T @ known
                variance += weight * fit.size**2
                noise += weight * (fit.size * fit.noise) ** 2
            covariance += variance * _matern(among, length)
        # Only differences between laws matter, and a session's offset hides their common level.
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
        slopes = covariance[:-1] / np.sqrt(covariance.diagonal()[:-1, None].clip(0) + noise)
        means = self._expected(fits, places)
        after = [(means + outcome * slopes).min(axis=1) for outcome in _OUTCOMES]
        return np.asarray(candidates[(_OUTCOME_WEIGHTS @ after).argmin()])

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, len(self._costs), purpose])

    def _usable(self, points: Doubles) -> Doubles:
        points, rejected = points.clip(0, 1), self._points[np.isnan(self._costs)]
        clear = (_squares(points, rejected) > _KEEP_AWAY**2).all(axis=1)
        return points.compress(clear & np.array([self._region.allows(point) for point in points]), axis=0)

    def _solve(self) -> tuple[list[tuple[float, _Fit]], Doubles]:
        if self._found is None:
            fits, best, rng = self._fits(), self._region.start, self._rng(1)
            points = np.vstack([best, self._points, rng.random((_WIDE, len(best)))])
            for size in _NEAR_SIZES:
                if len(points := self._usable(points)):
                    nearness = _squares(points, best[None])[:, 0]
                    best = points[(self._expected(fits, points) if fits else nearness).argmin()]
                points = np.vstack([best, best + size * rng.normal(size=(_NEAR, len(best)))]) if fits else best[None]
            self._found = fits, best
        return self._found

    def _expected(self, fits: list[tuple[float, _Fit]], places: Doubles) -> Doubles:
        across, bowl = _squares(places, self._points), _bowl(places)
        links = {length: _matern(across, length) for length in {fit.length for _, fit in fits}}
        means = [weight * (fit.size * bowl + links[fit.length] @ fit.coefficients) for weight, fit in fits]
        return np.asarray(np.sum(means, axis=0))

    def _standard_costs(self) -> Doubles | None:
        costs, sessions = np.array(self._costs), np.array(self._sessions)
        measured = np.isfinite(costs)
        if measured.sum() < self._points.shape[1] + 3:
            return None
        levels = np.full(len(costs), np.median(costs[measured]))
        for session in np.unique(sessions[measured]):
            levels[sessions == session] = np.median(costs[measured & (sessions == session)])
        costs -= levels
        size = np.quantile(np.abs(costs[measured]), 0.8) / 1.28  # a standard deviation that one slip cannot spoil
        if not size > 0:
            return None
        standard: Doubles = (costs / size).clip(-_OUTLIER_DEVIATIONS, _OUTLIER_DEVIATIONS)
        return np.where(measured, standard, np.nanmax(standard))

    def _fits(self) -> list[tuple[float, _Fit]]:
        """Each model that matters, with its weight."""
        if (costs := self._standard_costs()) is None:
            return []
        squares, bowl, count = _squares(self._points, self._points), _bowl(self._points), len(costs)
        offsets = _LEVEL_VARIANCE + _SESSION_VARIANCE * np.equal.outer(self._sessions, self._sessions)
        fits, shared = [], {length: _matern(squares, length) + offsets for length in _LENGTHS}
        grid = itertools.product(zip(_LENGTHS, _LENGTH_ODDS, strict=True), zip(_NOISES, _NOISE_ODDS, strict=True))
        for (length, length_odds), (noise, noise_odds) in grid:
            lower = np.linalg.cholesky(shared[length] + noise**2 * np.eye(count))
            whiten = np.linalg.inv(lower)
            seen, expected = whiten @ costs, whiten @ (bowl - bowl.mean())
            # The size that is most likely: the positive root of a quadratic in its inverse.
            energy, overlap = seen @ seen, seen @ expected
            size = 2 * energy / (overlap + np.sqrt(overlap**2 + 4 * energy * (count - 1)))
            rest = seen / size - expected
            evidence = -rest @ rest / 2 - (count - 1) * np.log(size) - np.log(lower.diagonal()).sum()
            log_odds = evidence + np.log(length_odds * noise_odds)
            fits.append(_Fit(length, noise, size, whiten, size * whiten.T @ rest, log_odds))
        weights = np.exp([fit.log_odds - max(other.log_odds for other in fits) for fit in fits])
        weights *= weights > _LEAST_WEIGHT
        return [(weight, fit) for weight, fit in zip(weights / weights.sum(), fits, strict=True) if weight]
