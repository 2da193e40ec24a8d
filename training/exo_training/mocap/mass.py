"""A person's mass: as it is stated, checked against the plates, or else as the plates weigh it."""

from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2, MASS_RANGE_KG
from exo_runtime.errors import InputError
from exo_training.mocap.contacts import FLAT
from exo_training.mocap.markers import Markers
from exo_training.mocap.series import length

_SUSPECT, _IMPOSSIBLE = 0.08, (0.65, 1.6)  # of the plates' mass over the stated one; pounds give 0.45
_BETWEEN_FEET_M = 0.07


def standing_kg(markers: Markers) -> float | None:
    """None unless the load is between the feet, since with one foot off the plates they weigh half."""
    feet = [np.nanmedian(path, axis=0) for name, path in markers.points.items() if name.endswith(("heel", "toe"))]
    loads_n = [abs(float(np.median(plate.force_n[:, 1]))) for plate in markers.capture.plates]
    if len(feet) < 4 or sum(loads_n) < MASS_RANGE_KG[0] * GRAVITY_M_S2:
        return None
    point_m = np.average([np.median(plate.point_m, axis=0) for plate in markers.capture.plates], 0, loads_n)
    return sum(loads_n) / GRAVITY_M_S2 if length((point_m - np.mean(feet, axis=0)) * FLAT) < _BETWEEN_FEET_M else None


def moving_kg(weights_kg: Sequence[float]) -> float | None:
    """A foot that is partly off a plate can only lower a weight, so the low ones are left out."""
    if not weights_kg:
        return None
    high_kg = np.quantile(weights_kg, 0.75, method="higher")
    return float(np.median([each for each in weights_kg if each > 0.88 * high_kg]))


def settle_mass(
    who: str, given: tuple[float, str] | None, stated: Sequence[tuple[float, str]], weighed: tuple[float, str] | None
) -> tuple[float, str]:
    """Each is a mass and where it is from. `given` is the user's word, and `stated` are the files'."""
    fix = "give --mass KG, or a subjects.csv with subject and mass_kg"
    if not given and stated and max(stated)[0] > 1.1 * min(stated)[0]:
        raise InputError(
            f"{who}: the files disagree on the body mass: {min(stated)[1]} has {min(stated)[0]:.1f} kg, and "
            f"{max(stated)[1]} {max(stated)[0]:.1f} kg; give each person a folder, or {fix}"
        )
    chosen = given or (stated[0] if stated else weighed)
    if not (chosen and MASS_RANGE_KG[0] <= chosen[0] <= MASS_RANGE_KG[1]):
        raise InputError(
            f"{who}: no file gives a plausible mass, and the force plates never bear the person's full weight, so "
            f"the mass cannot be measured either; {fix}"
        )
    note = f"{chosen[0]:.1f} kg, from {chosen[1]}"
    if weighed and chosen is not weighed:
        ratio = weighed[0] / chosen[0]
        if not given and not _IMPOSSIBLE[0] < ratio < _IMPOSSIBLE[1]:
            raise InputError(f"{who}: the mass is {note}, but {weighed[0]:.1f} kg from {weighed[1]}; {fix}")
        note += f"; the plates weigh {weighed[0]:.1f} kg" + ", so check it" * (abs(ratio - 1) > _SUSPECT)
    return round(chosen[0], 2), note
