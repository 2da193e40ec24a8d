"""What a law truly saves a simulated wearer, and the most that any law within the search's bounds could."""

from collections.abc import Callable, Sequence

import numpy as np

from exo_runtime.effort.rows import Doubles
from exo_runtime.personalisation.region import Region
from exo_runtime.personalisation.space import Space, Values

Saving = Callable[[Values], float]  # as a share of the net cost of walking
_STEPS = (0.3, 0.12, 0.05)  # of a range
_MOST_SWEEPS = 3


def _climb(saving: Callable[[Doubles], float], region: Region) -> Doubles:
    best, most = region.start, saving(region.start)
    for step in _STEPS:
        for _ in range(_MOST_SWEEPS):
            before = most
            for change in step * np.eye(len(best)):
                for point in (region.repaired(best + change), region.repaired(best - change)):
                    if np.abs(point - best).max() > step / 10 and (saved := saving(point)) > most:
                        best, most = point, saved
                        break
            if most == before:
                break
    return best


def best_parameters(space: Space, bins: Sequence[str], savings: Sequence[Saving]) -> dict[str, float]:
    """`savings` has a steady walk for each bin."""

    def best(bin: str, saving: Saving) -> Doubles:
        return _climb(lambda point: saving(space.order(bin, space.law(bin, point))), space.region(bin))

    return space.parameters({bin: best(bin, saving) for bin, saving in zip(bins, savings, strict=True)})
