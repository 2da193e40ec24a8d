"""Test vectors: raw signals, and what a model made of them at export. The device must get the same."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from exo_runtime.contracts.storage import write_file
from exo_runtime.effort.metabolic import MetabolicModel
from exo_runtime.effort.ranker import Ranker
from exo_runtime.effort.rows import Doubles
from exo_runtime.effort.stored import EffortModel, M
from exo_runtime.errors import CheckError

VECTORS = "vectors.npz"
_TOLERANCE = 1e-6
_CASES = 3
_RATE_HZ = 50.0
_STRIDE_TICKS = 47


def _ranker_inputs(model: Ranker, rng: np.random.Generator) -> dict[str, Doubles]:
    inputs = model.inputs
    ticks = (inputs.skip_strides + 3) * _STRIDE_TICKS
    return {
        "signals": rng.normal(0, 0.1, (_CASES, len(inputs.signals), ticks)),
        "parameters": rng.normal(0.4, 0.01, (_CASES, len(inputs.parameters))),
    }


def _metabolic_inputs(model: MetabolicModel, rng: np.random.Generator) -> dict[str, Doubles]:
    # Of the training data's size: far from it, every model gives its mean.
    shape = (_CASES, len(model.inputs.needs), round(model.inputs.window_s * _RATE_HZ))
    return {
        "signals": rng.normal(1, 1, shape) * model.center[:-1, None],
        "bmi": rng.normal(model.center[-1], 1, _CASES),
    }


def _outputs(model: EffortModel, given: Mapping[str, Doubles]) -> Doubles:
    cases = [dict(zip(model.inputs.needs, signals, strict=False)) for signals in given["signals"]]
    if isinstance(model, MetabolicModel):
        return np.array(
            [model.estimate_w_kg(rows, _RATE_HZ, bmi) for rows, bmi in zip(cases, given["bmi"], strict=True)]
        )
    inputs, strides = model.inputs, np.arange(given["signals"].shape[-1]) // _STRIDE_TICKS
    sets = [
        inputs.features({**rows, inputs.strides: strides}, dict(zip(inputs.parameters, values, strict=True)))
        for rows, values in zip(cases, given["parameters"], strict=True)
    ]
    return np.concatenate([model.utility(sets), model.scores(sets)])


def write_vectors(model: EffortModel, folder: Path) -> None:
    rng, packed = np.random.default_rng(0), io.BytesIO()
    given = _ranker_inputs(model, rng) if isinstance(model, Ranker) else _metabolic_inputs(model, rng)
    np.savez(packed, allow_pickle=False, outputs=_outputs(model, given), **given)
    write_file(folder / VECTORS, packed.getvalue())


def load_checked(load: Callable[[Path], M], folder: Path) -> M:
    model = load(folder)
    with np.load(folder / VECTORS, allow_pickle=False) as stored:
        given = dict(stored)
    error = float(np.max(np.abs(_outputs(model, given) - given["outputs"]) / (1 + np.abs(given["outputs"]))))
    if not error <= _TOLERANCE:
        raise CheckError(
            f"{folder}: the model's results here differ by {error:.1e} from those at export; "
            "export the bundle again with this version of exoloop"
        )
    return model
