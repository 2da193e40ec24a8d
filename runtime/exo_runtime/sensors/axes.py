"""Signed axis maps: ("-y", "x", "z") says that our x is the sensor's -y, our y its x, and our z its z."""

from collections.abc import Sequence

from exo_runtime.contracts.settings import SettingError

Axes = tuple[str, str, str]
SAME_AXES: Axes = ("x", "y", "z")


def axis_map(key: str, axes: Sequence[str]) -> list[tuple[int, float]]:
    """For each of our axes, the index of the sensor's field and its sign."""
    letters = list("xyz"[: len(axes)])
    bare = [axis.removeprefix("-") for axis in axes]
    if sorted(bare) != letters:
        raise SettingError(key, f"must name each of {', '.join(letters)} once, with a minus where it is reversed")
    return [(letters.index(name), 1.0 if name == axis else -1.0) for name, axis in zip(bare, axes, strict=True)]
