"""The Bayesian optimiser against CMA-ES at its best, after the same number of parameter sets on the same wearers."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from exo_rig.benchmarks.hitl_landscapes import OPTIMA, SHAPES, Landscape
from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation import Bayes, Evolution, Region

SETS = 24
TARGET_RATIO = 1 / 0.65
_WORSE_OFF = 0.01  # of the cost of unassisted walking
_POPULATIONS, _SIGMAS = (4, 6, 8, 12, 24), (0.1, 0.17, 0.25, 0.35)  # every population ends on a whole generation
_EARLY = (8, 12, 16, 20)  # counts of parameter sets
_DRAWS = 400
_LONG_CMA, _LONG_BAYES, _LONG_WEARERS = 120, 40, 12  # parameter sets for each optimiser, and wearers


def _wearers(dimensions: int, optima: str, count: int, seed: int) -> Iterator[tuple[Landscape, tuple[int, ...]]]:
    """Every optimiser meets the same landscapes and the same noise."""
    for index, shape in zip(range(count), itertools.cycle(SHAPES)):
        own = (seed, dimensions, OPTIMA.index(optima), index)
        yield Landscape(shape, dimensions, np.random.default_rng(own), optima), own


def search(optimiser: Bayes | Evolution, landscape: Landscape, seed: tuple[int, ...]) -> list[float]:
    """The regret of the generic parameters, of the answer, of the worst set tried, and of the `_EARLY` answers."""
    rng, points, early = np.random.default_rng([*seed, 1]), [], []
    for trial in range(SETS):
        early += [optimiser.best()] if trial in _EARLY else []
        points.append(optimiser.ask())
        optimiser.tell(points[-1], landscape.measure(points[-1], rng, trial / (SETS - 1)))
    generic, answer, *tried = landscape.regret(np.array([np.full(len(points[0]), 0.5), optimiser.best(), *points]))
    return [generic, answer, max(tried), *landscape.regret(np.array(early))]


def _figures(results: Doubles) -> dict[str, float]:
    generic, answer, worst = results.T[:3]
    return {"regret": answer.mean(), "worse_off": np.mean(answer > generic + _WORSE_OFF), "worst_law": worst.mean()}


def _long_searches(region: Region, wearers: int, seed: int) -> dict[str, Any]:
    """What a protocol as long as the papers' would reach, with the optimum anywhere. It is no equal comparison."""
    cohort = list(_wearers(len(region.start), OPTIMA[-1], min(wearers, _LONG_WEARERS), seed))

    def regret(optimiser: Bayes | Evolution, landscape: Landscape, own: tuple[int, ...], sets: int) -> float:
        rng = np.random.default_rng([*own, 1])
        for trial in range(sets):
            optimiser.tell(point := optimiser.ask(), landscape.measure(point, rng, trial / (sets - 1)))
        return float(landscape.regret(optimiser.best()))

    sigmas = np.full(len(region.start), _SIGMAS[2])
    peers = {
        f"population {size}": np.array(
            [regret(Evolution(region, sigmas, size, own), each, own, _LONG_CMA) for each, own in cohort]
        )
        for size in (6, 12, 20)
    }
    peer = min(peers, key=lambda name: peers[name].mean())
    ends = {
        "cma_120": peers[peer],
        "bayes_40": np.array([regret(Bayes(region, own), each, own, _LONG_BAYES) for each, own in cohort]),
    }
    return {
        "cma_peer": peer,
        "regret_by_cma": {name: each.mean() for name, each in peers.items()},
        "regret": {name: each.mean() for name, each in ends.items()},
        "regret_by_shape": {
            shape: {name: each[first :: len(SHAPES)].mean() for name, each in ends.items()}
            for first, shape in zip(range(len(cohort)), SHAPES, strict=False)
        },
    }


def compare(dimensions: int, wearers: int, seed: int) -> dict[str, Any]:
    """With `wearers` for each kind of optimum. CMA-ES is tuned for each on those very wearers, which favours it."""
    region, by_optima, ours, theirs = Region(np.full(dimensions, 0.5)), {}, [], []
    for optima in OPTIMA:
        cohort = list(_wearers(dimensions, optima, wearers, seed))
        peers = {
            (population, sigma): np.array(
                [
                    search(Evolution(region, np.full(dimensions, sigma), population, own), each, own)
                    for each, own in cohort
                ]
            )
            for population, sigma in itertools.product(_POPULATIONS, _SIGMAS)
        }
        (population, sigma), cma = min(peers.items(), key=lambda peer: peer[1][:, 1].mean())
        bayes = np.array([search(Bayes(region, own), each, own) for each, own in cohort])
        ours.append(bayes)
        theirs.append(cma)
        by_optima[optima] = {
            "generic_regret": bayes[:, 0].mean(),
            "bayes": _figures(bayes),
            "cma": {**_figures(cma), "population": population, "sigma": sigma},
        }
    bayes, cma = np.vstack(ours), np.vstack(theirs)
    draws = np.random.default_rng(seed).integers(len(bayes), size=(_DRAWS, len(bayes)))
    regrets = [*bayes[:, 3:].mean(axis=0), bayes[:, 1].mean()]
    matching = [sets for sets, regret in zip((*_EARLY, SETS), regrets, strict=True) if regret <= cma[:, 1].mean()]
    long = _long_searches(region, wearers, seed)
    return {
        **long,
        "bayes_laws_needed": min(matching, default=None),  # to do as well as CMA-ES does with all of them
        "bayes_laws_tried": SETS,
        "laws_ratio": SETS / min(matching, default=np.inf),
        "ratio": cma[:, 1].mean() / bayes[:, 1].mean(),
        "ratio_90_percent_interval": np.quantile(
            cma[draws, 1].mean(1) / bayes[draws, 1].mean(1), (0.05, 0.95)
        ).tolist(),
        "regret": {"start": bayes[:, 0].mean(), "cma": cma[:, 1].mean(), "bayes": bayes[:, 1].mean(), **long["regret"]},
        "bayes": _figures(bayes),
        "cma": _figures(cma),
        "optima": by_optima,
    }
