"""A surrogate model of a wearer's noisy costs: a Gaussian process around a quadratic bowl, with a drift in time.

A few dozen costs cannot settle how far the optimum is from the generic set, how uneven the landscape is, or how much
of what was measured is noise. So it averages over a grid of such models, each weighed by its evidence.
"""

from typing import NamedTuple

import numpy as np

from exo_runtime.effort.rows import Doubles


class _Prior(NamedTuple):
    """Sizes are in units of the bowl's rise from its centre to the middle of an edge."""

    odds: float
    inward: float  # how far the bowl's centre is from the generic parameter set, towards the middle of the ranges
    spread: float  # of the optimum around that centre, in each range
    uneven: float  # the size of what no quadratic explains
    length: float  # of that


_PRIORS = (
    _Prior(1.0, 0.0, 0.12, 0.15, 0.45),
    _Prior(1.0, 0.6, 0.24, 0.2, 0.6),
    _Prior(0.6, 0.3, 0.18, 0.6, 0.45),
    _Prior(0.1, 0.5, 0.15, 1.5, 0.25),
)
_NOISES = np.array([0.01, 0.03, 0.08, 0.16, 0.28, 0.42, 0.6, 0.85, 1.2, 1.8, 3.0])
_NOISE_ODDS = np.array([0.2, 0.2, 0.3, 0.6, 1.2, 2.0, 2.0, 1.5, 0.8, 0.3, 0.1])
_STRETCH = 0.4  # how far the bowl's curvature differs between directions
_DRIFT, _ADAPTING_SETS, _DRIFTING_SETS = 0.5, 8.0, 24.0
_LEVEL_VARIANCE, _SESSION_VARIANCE = 25.0, 4.0  # of the unknown mean cost, and of each day's own offset
_OUTLIER_DEVIATIONS = 4.0
_LEAST_WEIGHT = 0.02


class _Posterior(NamedTuple):
    model: _Prior
    size: float  # each is summed over the noises, by their weights
    variance: float
    coefficients: Doubles
    whiten: Doubles


def squares(first: Doubles, second: Doubles) -> Doubles:
    """Distances grow with the count of parameters, and are brought back to those of two."""
    sums = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.asarray(np.maximum(sums, 0) * min(1, 2 / first.shape[1]))


def _standard(costs: Doubles, sessions: Doubles) -> Doubles | None:
    costs = costs.copy()
    for session in np.unique(sessions):
        costs[sessions == session] -= np.median(costs[sessions == session])
    size = np.quantile(np.abs(costs), 0.8) / 1.28  # a standard deviation that one slip cannot spoil
    return np.asarray((costs / size).clip(-_OUTLIER_DEVIATIONS, _OUTLIER_DEVIATIONS)) if size > 0 else None


def _time_covariance(sessions: Doubles) -> Doubles:
    """A wearer adapts quickly at first, and tires or learns slowly. Each session has its own level and course."""
    same = np.equal.outer(sessions, sessions)
    earlier = np.tril(same, -1).sum(axis=1)
    adapting, slow = (
        np.exp(-earlier / _ADAPTING_SETS),
        np.exp(-((np.subtract.outer(earlier, earlier) / _DRIFTING_SETS) ** 2) / 2),
    )
    return np.asarray(_LEVEL_VARIANCE + same * (_SESSION_VARIANCE + _DRIFT**2 * (np.outer(adapting, adapting) + slow)))


class Surrogate:
    def __init__(self, generic: Doubles, points: Doubles, costs: Doubles, sessions: Doubles) -> None:
        """The costs are in the order in which they were measured."""
        self._generic, self._points, self._scale = generic, points, 4 * min(1, 2 / len(generic))
        self._fits: list[_Posterior] = []
        self.noise_variance = 0.0
        if len(costs) >= len(generic) + 3 and (standard := _standard(costs, sessions)) is not None:
            self._fit(standard, _time_covariance(sessions))

    @property
    def known(self) -> bool:
        """Whether there are enough costs to say anything."""
        return bool(self._fits)

    def at(self, places: Doubles) -> tuple[Doubles, Doubles]:
        """The mean and covariance of each place's cost, less that of the first place."""
        means, covariance = np.zeros(len(places)), np.zeros((len(places), len(places)))
        everywhere = np.vstack([self._points, places])
        for fit in self._fits:
            across, among = np.split(self._kernel(fit.model, everywhere, places), [len(self._points)])
            across = across - across[:, :1]
            means += fit.size * self._bowl(fit.model, places) + fit.coefficients @ across
            explained = fit.whiten @ across
            covariance += fit.variance * (among - among[0] - among[:, :1] + among[0, 0]) - explained.T @ explained
        return means - means[0], covariance

    def _centre(self, model: _Prior) -> Doubles:
        return self._generic + model.inward * (0.5 - self._generic)

    def _bowl(self, model: _Prior, points: Doubles) -> Doubles:
        return np.asarray(self._scale * ((points - self._centre(model)) ** 2).sum(axis=1))

    def _kernel(self, model: _Prior, first: Doubles, second: Doubles) -> Doubles:
        """Moving a bowl adds a slope to it, and stretching it adds a quadratic."""
        centre = self._centre(model)
        products = self._scale * (first - centre) @ (second - centre).T
        reach = np.sqrt(5 * squares(first, second)) / model.length
        matern = (1 + reach + reach**2 / 3) * np.exp(-reach)
        slope = 4 * self._scale * model.spread**2
        return np.asarray(products * (slope + _STRETCH**2 * products) + model.uneven**2 * matern)

    def _fit(self, costs: Doubles, in_time: Doubles) -> None:
        found, free = [], len(costs) - 1
        for model in _PRIORS:
            values, vectors = np.linalg.eigh(self._kernel(model, self._points, self._points) + in_time)
            bowl, precisions = self._bowl(model, self._points), 1 / (values.clip(0) + _NOISES[:, None] ** 2)
            seen, expected = costs @ vectors, (bowl - bowl.mean()) @ vectors
            # The size that is most likely: the positive root of a quadratic in its inverse.
            energy, overlap = precisions @ seen**2, precisions @ (seen * expected)
            sizes = 2 * energy / (overlap + np.sqrt(overlap**2 + 4 * energy * free))
            rest = seen / sizes[:, None] - expected
            evidence = (np.log(precisions) - precisions * rest**2).sum(axis=1) / 2 - free * np.log(sizes)
            found.append((evidence + np.log(model.odds * _NOISE_ODDS), vectors, precisions, sizes, rest))
        log_odds = np.array([each[0] for each in found])
        weights = np.exp(log_odds - log_odds.max())
        weights *= weights.sum(axis=1, keepdims=True) > _LEAST_WEIGHT * weights.sum()
        for model, own, (_, vectors, precisions, sizes, rest) in zip(
            _PRIORS, weights / weights.sum(), found, strict=True
        ):
            if own.any():
                coefficients = vectors @ ((own * sizes) @ (precisions * rest))
                whiten = (vectors * np.sqrt((own * sizes**2) @ precisions)).T
                self._fits.append(_Posterior(model, own @ sizes, own @ sizes**2, coefficients, whiten))
                self.noise_variance += own @ (sizes * _NOISES) ** 2
