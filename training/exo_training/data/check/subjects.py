"""Mistakes that show only over a subject's trials: a wrong body mass, and legs that are swapped in every column."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_training.data.check.legs import Leg, Suspicion, correlation_where_known
from exo_training.data.streams import Doubles

_WEIGHT_FRACTIONS = (0.55, 1.7)  # insoles read roughly, and pounds would give 0.45
_OPPOSITE_R = -0.4
_LEAST_PEERS = 3
_STEPPING_S, _STEPPING_RAD_S = 2.0, 1.0
_IMUS = ("foot_imu", "shank_imu", "thigh_imu")
_SIDEWAYS = [
    (name, f"{each.sensor}_gyro_z") for name, each in signals.CHANNELS.items() if each.mirrored and each.sensor in _IMUS
]


def weight_share(legs: Mapping[str, Leg], mass_kg: float) -> float:
    """The mean load on both insoles, in body weights; NaN without them."""
    loads_n = [np.nanmean(leg["insole_force_y"]) if "insole_force_y" in leg else np.nan for leg in legs.values()]
    return float(sum(loads_n) / (mass_kg * signals.GRAVITY_M_S2))


def mass_suspicions(shares: Sequence[float]) -> Iterator[Suspicion]:
    known = [share for share in shares if share > 0.1]  # less than that is a wrong unit of force
    if known and not _WEIGHT_FRACTIONS[0] < (share := float(np.median(known))) < _WEIGHT_FRACTIONS[1]:
        problem = "does not fit the insoles' load; it must be in kg"
        yield Suspicion("mass", ("mass_kg",), problem, f"they carry {share:.2f} body weights")


def handedness(legs: Mapping[str, Leg]) -> Doubles:
    """How each IMU's sideways motion goes with its swing, right leg less left. Swapping the legs negates it.

    People are alike in this only while they step: in sitting down it is a matter of habit and of the straps.
    """
    rows = _stepping(legs["left"], legs["right"])
    left, right = (
        np.array(
            [
                correlation_where_known(leg[a][rows], leg[b][rows]) if a in leg and b in leg else np.nan
                for a, b in _SIDEWAYS
            ]
        )
        for leg in (legs["left"], legs["right"])
    )
    return np.asarray(np.nan_to_num(right - left))


def _stepping(left: Leg, right: Leg) -> NDArray[np.bool_]:
    """The rows around which the legs swing briskly, and in turn."""
    name = next((name for imu in reversed(_IMUS) if (name := f"{imu}_gyro_z") in left and name in right), None)
    if name is None:
        return np.zeros(len(left["time_s"]), bool)
    window = np.ones(min(max(round(_STEPPING_S / np.median(np.diff(left["time_s"]))), 1), len(left[name])))
    opposed, together = (
        np.convolve(np.nan_to_num(left[name] + sign * right[name]) ** 2, window / len(window), "same")
        for sign in (-1, 1)
    )
    return np.asarray((opposed > together) & (opposed > _STEPPING_RAD_S**2))


def swapped_subjects(by_subject: Mapping[str, Doubles]) -> Iterator[tuple[str, Suspicion]]:
    """Those whose mean handedness opposes that of the others, where the others agree."""
    for name, own in by_subject.items():
        peers = [each for other, each in by_subject.items() if other != name and each.any()]
        if len(peers) < _LEAST_PEERS or not own.any():
            continue
        usual = np.median(peers, axis=0)
        likeness = [
            float(each @ usual / (np.linalg.norm(each) * np.linalg.norm(usual) + 1e-12)) for each in (own, *peers)
        ]
        if likeness[0] < _OPPOSITE_R and np.median(likeness[1:]) > 0.7:
            problem = "mirror those of the other subjects; left and right look swapped"
            yield name, Suspicion("swapped", ("the IMUs",), problem, f"their likeness is {likeness[0]:+.2f}")
