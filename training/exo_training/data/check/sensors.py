"""Asks a trial what the running device asks of its sensors, window by window."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from exo_runtime.body.diagnosis import Diagnosis, diagnose, undone
from exo_runtime.body.relations import LOAD, RELATIONS, SAMPLE_HZ, WINDOW_S, Legs, Relation
from exo_runtime.contracts import signals
from exo_training.data.check.legs import Leg

_MOST_WINDOWS, _DIAGNOSED = 16, 5
_ELSEWHERE = ("weight", "gravity", "upright")  # a whole data set shows these better than a window can


def sensor_mismatches(legs: Mapping[str, Leg], mass_kg: float) -> Iterator[tuple[Diagnosis, str]]:
    """The relations that fail in most windows, with the evidence. A reversal or a swap is put right in `legs`."""
    windows, blamed = _windows(legs, mass_kg), set[tuple[str, str]]()
    for relation in RELATIONS:
        for side in signals.SIDES:
            if relation.name in _ELSEWHERE or blamed.intersection(relation.places(legs, side)):
                continue
            if verdict := _verdict(relation, windows, side):
                yield verdict
                found = verdict[0]
                if found.cause in ("reversed", "swapped"):
                    for each, mended in next(undone(legs, side, found.channels, found.cause)).items():
                        legs[each].update(mended)
                    windows = _windows(legs, mass_kg)
                else:
                    blamed |= {(side, name) for name in found.channels}


def _verdict(relation: Relation, windows: list[Legs], side: str) -> tuple[Diagnosis, str] | None:
    judged = [(residual, window) for window in windows if np.isfinite(residual := relation.residual(window, side))]
    bad = [window for residual, window in judged if residual > 1]
    if len(bad) < 2 or 2 * len(bad) <= len(judged):
        return None
    found = [diagnose(relation, window, side) for window in bad[:: -(-len(bad) // _DIAGNOSED)]]
    evidence = f"{relation.seen.format(side=side)}, in {len(bad)} of {len(judged)} stretches"
    (usual, count), *_ = Counter(each[:3] for each in found).most_common()
    agreeing = [each for each in found if each[:3] == usual]
    return agreeing[0]._replace(certain=count == len(found) and any(each.certain for each in agreeing)), evidence


def _windows(legs: Mapping[str, Leg], mass_kg: float) -> list[Legs]:
    time_s = legs["left"]["time_s"]
    if len(time_s) < 2 or time_s[-1] - time_s[0] < WINDOW_S:
        return []
    hop = max(1, round((len(time_s) - 1) / (time_s[-1] - time_s[0]) / SAMPLE_HZ))
    rows = int(np.searchsorted(time_s, time_s[0] + WINDOW_S))
    count = min(_MOST_WINDOWS, 2 + int(2 * (time_s[-1] - time_s[0] - WINDOW_S)))
    sizes = {LOAD: mass_kg * signals.GRAVITY_M_S2}
    return [
        {
            side: {n: v[start : start + rows : hop] / sizes.get(n, 1.0) for n, v in leg.items()}
            for side, leg in legs.items()
        }
        for start in np.linspace(0, len(time_s) - rows, count).astype(int)
    ]
