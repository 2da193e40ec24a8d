"""What OpenSim's tools write beside a trial's joint angles, and the unit of those."""

import re
from collections.abc import Mapping

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data.streams import Doubles
from exo_training.data.tables import Table

# These files name their columns after the coordinates too. By title, and else by the end of the file's name.
_OTHER_TITLES = re.compile(r"speeds|accelerations|position ?errors|actuator ?\w+|controls|static optimization")
_OTHER_NAMES = re.compile(r"_(u|dudt|perr|controls|actuation_\w+|staticoptimization_\w+)\.sto(\.gz)?$", re.IGNORECASE)
_STATES = re.compile(r"(^|_)states(_degrees)?\.(sto|mot)(\.gz)?$", re.IGNORECASE)
_MOST_RAD = {"hip": 2.6, "knee": 2.9, "ankle": 1.2}
_LEAST_DEG = 8.0  # over a whole turn, in radians
_LEAST_SWING_RAD = 0.4  # less could be someone who stands, and sways by as many degrees


def is_opensim(table: Table) -> bool:
    return "endheader" in table.section.titles.casefold()


def holds_no_angles(table: Table) -> bool:
    """Whether its columns are speeds, errors or forces under the coordinates' names."""
    title = table.section.titles.lstrip().partition("\n")[0].strip(' \t,;"').casefold()
    named = title != "coordinates" and _OTHER_NAMES.search(table.path.name)
    return is_opensim(table) and bool(_OTHER_TITLES.fullmatch(title) or named)


def is_states(table: Table) -> bool:
    """A simulation's states repeat the angles of its kinematics."""
    return is_opensim(table) and _STATES.search(table.path.name) is not None


def is_static(table: Table) -> bool:
    """The scaling tool writes one pose, which some versions repeat."""
    if not is_opensim(table) or len(table) > 2:
        return False
    return all(len(set(table.texts(table.headings.unique_name(at)))) == 1 for at in range(1, len(table.names)))


def angle_unit(table: Table, angles: Mapping[str, Doubles]) -> tuple[str, str]:
    """deg or rad, and a note if that is from the sizes. `angles` are by our names, which start with their joint."""
    known = {name: values[np.isfinite(values)] for name, values in angles.items() if np.isfinite(values).any()}
    peaks = {name: float(np.quantile(np.abs(values), 0.99)) for name, values in known.items()}
    peak = max(peaks.values(), default=0.0)
    stated = {"yes": "deg", "no": "rad"}.get(table.header.get("indegrees", ""))
    if not stated and (said := re.search(r"(?i)angles are in (deg|rad)", table.section.titles)):
        stated = said[1].lower()
    if stated == "rad" and peak >= _LEAST_DEG:
        raise InputError(
            f"{table.path} is in radians by its header, and a joint's angle reaches {peak:.3g}; if those are "
            "degrees, write inDegrees=yes in the header"
        )
    if stated or not known:
        return stated or "deg", ""
    possible = all(size <= _MOST_RAD[name.partition("_")[0]] for name, size in peaks.items())
    if peak < _LEAST_DEG and not (possible and max(map(np.ptp, known.values())) >= _LEAST_SWING_RAD):
        raise InputError(
            f"{table.path} does not state its angles' unit, and at up to {peak:.3g} they could be degrees or radians; "
            "add the line inDegrees=yes or inDegrees=no above endheader"
        )
    unit, word = ("deg", "degrees") if peak >= _LEAST_DEG else ("rad", "radians")
    return unit, f"{table.path.name} has no inDegrees; its angles reach {peak:.3g}, so they are taken to be in {word}"
