import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from exo_runtime.contracts.model import load_model
from exo_runtime.errors import InputError
from exo_training import torch_estimates

FIXTURE = Path(__file__).parents[1] / "fixtures/model-1"


def test_the_first_format_still_opens_and_computes_the_same():
    model = load_model(FIXTURE)
    assert (model.interface.label_delay_steps, model.interface.tolerates) == ((10,), ("knee_encoder",))
    inputs = np.array([[[2, -1], [4, 0], [0, 1]]], np.float32)
    # Normalised (1, 1), (2, 0), (0, -1); first layer 3, 5, 1; second 4, 7.5, 4.5; with the skip 5, 9.5, 4.5.
    np.testing.assert_allclose(torch_estimates(model.network, inputs).ravel(), [0, 0.45, -0.05], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade exoloop"),
        ({"weights_sha256": "0"}, "does not match its hash"),
        ({"scale": [0, 1]}, "scale not zero"),
        ({"dilations": [2]}, "window_steps is wrong"),
        ({"inputs": ["hip_angle"]}, "damaged"),
        ({"inputs": ["hip_angle", "elbow"]}, "damaged"),
        ({"lost_inputs": [0]}, "lost_inputs"),
        ({"lost_inputs": [0, float("nan")]}, "lost_inputs"),
        ({"window_steps": float("inf")}, "damaged"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, message):
    manifest = shutil.copytree(FIXTURE, tmp_path / "m") / "model.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_model(manifest.parent)
