"""The training files published with Slade 2022, repaired and put in our units and signs."""

from pathlib import Path

import numpy as np

from exo_runtime.effort import RankerInputs
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError
from exo_training.effort.pairs import MAX_PAIRS, Pairs

FEATURES, LABELS = "training_data.npy", "train_labels.npy"
_SETS = 8  # in a generation
_FIRST, _SECOND = np.triu_indices(_SETS, 1)
_PARAMETERS, _BINS = 4, 30
_PHASE_ERROR_BINS = 15
_FIX = "copy the published file again"


def read_published(folder: Path) -> Pairs:
    rows, labels = _read(folder / FEATURES), _read(folder / LABELS).ravel()
    if rows.ndim != 2 or rows.shape[1] != _PARAMETERS + 2 * _BINS or not len(rows) or len(rows) % len(_FIRST):
        raise InputError(f"{folder / FEATURES} has shape {rows.shape}, not 28 rows per generation by 64; {_FIX}")
    if len(labels) != len(rows) or not np.isin(labels, (0, 2)).all():
        raise InputError(f"{folder / LABELS} must hold a 0 or a 2 for each of the {len(rows)} pairs; {_FIX}")
    blocks = rows.reshape(-1, len(_FIRST), rows.shape[1])
    # Peak torque and time are the first set's own, not differences. The last set is never first, so its pairs go.
    own = blocks[:, np.searchsorted(_FIRST, range(_SETS - 1)), :2]
    if not np.allclose(blocks[..., :2], own[:, _FIRST]):
        raise InputError(f"{folder / FEATURES} is not as it was published, since it was edited or reordered; {_FIX}")
    kept = _SECOND < _SETS - 1
    blocks = blocks[:, kept]
    blocks[..., :2] = own[:, _FIRST[kept]] - own[:, _SECOND[kept]]
    parameters, kinematics = np.hsplit(blocks.reshape(-1, rows.shape[1]), [_PARAMETERS])
    # The file has plantarflexion positive, and its bins begin half a stride from heel strike.
    kinematics = -np.roll(kinematics.reshape(-1, 2, _BINS), _PHASE_ERROR_BINS, axis=2).reshape(-1, 2 * _BINS)
    return Pairs(
        RankerInputs(),
        np.hstack([kinematics, parameters / (1, 100, 100, 100)]),
        labels.reshape(len(blocks), -1)[:, kept].ravel() == 0,
        np.arange(len(blocks)).repeat(kept.sum()),
        {"source": "the published pairs of Slade et al. 2022", "data": folder.resolve().name, "rows_read": len(rows)},
    )


def _read(path: Path) -> Doubles:
    if not path.is_file():
        raise InputError(f"{path} is missing; the published set has both {FEATURES} and {LABELS}")
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if len(stored) > MAX_PAIRS or stored.size > 64 * MAX_PAIRS:
            raise InputError(f"{path} is over the limit of {MAX_PAIRS:,} pairs; {_FIX}")
        values = np.array(stored, np.float64)
    except (ValueError, TypeError, EOFError, AttributeError):
        raise InputError(f"{path} is not a NumPy array of numbers; {_FIX}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds numbers that are not finite; {_FIX}")
    return values
