"""Ceilings on the torque, as the loop, the search and the reports speak of them."""

from collections.abc import Mapping

CEILING = "ceiling"  # what the loop's notes of them are about
MAX_CEILING_NM = 1000.0


def joint_kind(joint: str) -> str:
    return joint.removeprefix("left_").removeprefix("right_")


def describe_ceilings(ceilings_nm: Mapping[str, float]) -> str:
    """Such as "9.1 Nm at the hip and 6.2 Nm at the knee"."""
    parts = (f"{ceiling_nm:.3g} Nm at the {joint_kind(name)}" for name, ceiling_nm in ceilings_nm.items())
    return " and ".join(dict.fromkeys(parts))
