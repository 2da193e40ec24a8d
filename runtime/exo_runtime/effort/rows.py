"""What the measures of effort are computed from: the ticks of one control law."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from exo_runtime.errors import InputError

Doubles = NDArray[np.float64]


class Rows(Protocol):
    """A dict, a log, or anything else that gives a signal's values by its name."""

    def __getitem__(self, signal: str, /) -> ArrayLike: ...


class TooLittleDataError(InputError):
    """The data is too short, or has too many gaps, to give a figure."""


def columns(rows: Rows, signals: Sequence[str]) -> Doubles:
    """[ticks, signals]"""
    try:
        return np.column_stack([np.asarray(rows[name], np.float64) for name in signals])
    except KeyError as error:
        raise InputError(f"the model needs the signal {error}, which was not recorded") from None
