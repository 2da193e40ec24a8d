import numpy as np
import pytest
import torch
from torch import nn

from exo_runtime.contracts.model import load_model
from exo_training import torch_module


@pytest.fixture
def published(tmp_path):
    """A checkpoint in the published layout, and PyTorch's own layers to compute it with."""
    torch.manual_seed(0)
    convs = [nn.utils.parametrizations.weight_norm(nn.Conv1d(n, 6, 3)) for n in (4, 6)]
    skip, head = nn.Conv1d(4, 6, 1), nn.Linear(6, 2)
    state = {f"linear.{key}": value for key, value in head.state_dict().items()}
    state |= {f"tcn.network.0.downsample.{key}": value for key, value in skip.state_dict().items()}
    for name, conv in zip(("conv1", "conv2"), convs, strict=True):
        conv.parametrizations.weight.original0.data *= 2
        parts = zip(("bias", "weight_g", "weight_v"), conv.state_dict().values(), strict=True)
        state |= {f"tcn.network.0.{name}.{key}": value for key, value in parts}
    center, scale = 10 * torch.randn(1, 4, 1), 20 + torch.rand(1, 4, 1)
    checkpoint = {"input_size": 4, "eff_hist": 4, "center": center, "scale": scale, "state_dict": state}
    torch.save(checkpoint, tmp_path / "net.tar")

    def forward(columns):
        x = (columns - center) / scale
        return head((convs[1](convs[0](x).relu()).relu() + skip(x)[..., 4:]).relu().transpose(1, 2)).detach()

    return checkpoint, forward


def test_an_imported_model_takes_radians_and_flexion(exoloop, published, tmp_path):
    assert exoloop("import-model", tmp_path / "net.tar", "--out", tmp_path / "m").status == 0
    model = load_model(tmp_path / "m")
    assert model.interface.inputs == ("hip_angle", "hip_velocity_filt", "knee_angle", "knee_velocity_filt")
    columns = 30 * torch.randn(2, 4, 20)
    ours = columns.deg2rad().transpose(1, 2) * torch.tensor([-1, -1, 1, 1])
    np.testing.assert_allclose(torch_module(model.network)(ours)[:, 4:], published[1](columns), atol=1e-5)


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("damage", ["code", "cut", "weights", "inputs", "activation", "layers"])
def test_a_bad_checkpoint_is_refused(exoloop, published, tmp_path, damage):
    path, checkpoint = tmp_path / "net.tar", published[0]
    changes = {
        "code": {"extra": Touch(tmp_path / "ran")},
        "inputs": {"input_size": 7},
        "activation": {"activation": "ELU"},
        "layers": {"state_dict": {}},
    }
    torch.save(checkpoint | changes.get(damage, {}), path)
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:-200])
    if damage == "weights":
        path.write_bytes(path.read_bytes().replace(checkpoint["center"].numpy().tobytes(), bytes(16)))
    result = exoloop("import-model", path, "--out", tmp_path / "m")
    assert result.status == 2
    assert result.err.count("\n") == 1
    assert list(tmp_path.iterdir()) == [path]
