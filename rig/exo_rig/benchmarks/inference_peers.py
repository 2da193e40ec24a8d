"""Other ways to run the network, each as an `Engine` and each set up as favourably as its library allows."""

import importlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn

from exo_runtime.contracts.network import Conv, Floats, Network
from exo_runtime.engines.onnx import open_session
from exo_runtime.errors import InputError
from exo_training import torch_module

_ACTIVATIONS = {"relu": nn.ReLU, "elu": nn.ELU, "gelu": nn.GELU, "swish": nn.SiLU}


class WindowEngine:
    """Computes the whole receptive field again for every sample. It agrees with the others once that is full."""

    def __init__(self, network: Network, estimate: Callable[[Floats], Floats]) -> None:
        self.inputs = np.zeros((2, network.input_count), np.float32)
        self.outputs = np.zeros((2, network.output_count), np.float32)
        self._window = np.zeros((2, network.window_steps, network.input_count), np.float32)
        self._estimate = estimate

    def step(self) -> None:
        self._window[:, :-1] = self._window[:, 1:]
        self._window[:, -1] = self.inputs
        self.outputs[:] = self._estimate(self._window)

    def reset(self) -> None:
        self._window.fill(0)


def onnx_window(network: Network, graph: Path) -> WindowEngine:
    session = open_session(graph)
    return WindowEngine(network, lambda window: session.run(None, {"inputs": window.transpose(0, 2, 1).copy()})[0])


def torch_window(network: Network) -> WindowEngine:
    module = torch_module(network)

    def estimate(window: Floats) -> Floats:
        with torch.inference_mode():
            moments: Floats = module(torch.from_numpy(window))[:, -1].numpy()
        return moments

    return WindowEngine(network, estimate)


def _copy(conv: Conv, layer: nn.Conv1d, norm: nn.LayerNorm | None = None) -> None:
    pairs = [(layer.weight, conv.weight), (layer.bias, conv.bias)]
    if norm is not None and conv.layer_norm is not None:
        pairs += zip((norm.weight, norm.bias), conv.layer_norm, strict=True)
    for parameter, array in pairs:
        if parameter is None or parameter.shape != array.shape:
            raise InputError(
                "the library pytorch-tcn cannot be timed on this model, because its layers have other shapes than "
                "the model's"
            )
        parameter.copy_(torch.tensor(array))


def _pytorch_tcn(network: Network) -> nn.Module:
    first = network.blocks[0].conv1
    tcn = importlib.import_module("pytorch_tcn").TCN(
        network.input_count,
        [len(block.conv2.bias) for block in network.blocks],
        kernel_size=first.weight.shape[2],
        dilations=[block.conv1.dilation for block in network.blocks],
        use_norm=None if first.layer_norm is None else "layer_norm",  # other norms are folded in, for it too
        activation=_ACTIVATIONS[network.activation],
        output_projection=network.output_count,
    )
    tcn.eval().requires_grad_(False)
    for block, theirs in zip(network.blocks, tcn.network, strict=True):
        _copy(block.conv1, theirs.conv1, theirs.norm1)
        _copy(block.conv2, theirs.conv2, theirs.norm2)
        if block.skip:
            _copy(block.skip, theirs.downsample)
    _copy(network.head, tcn.projection_out)
    module: nn.Module = tcn
    return module


class PytorchTcnEngine:
    """The PyPI package in its streaming mode. That takes batches of one only, so each leg has its own module."""

    def __init__(self, network: Network) -> None:
        self.inputs = np.zeros((2, network.input_count), np.float32)
        self.outputs = np.zeros((2, network.output_count), np.float32)
        self._network = network
        self.reset()

    def step(self) -> None:
        normalised = torch.from_numpy((self.inputs - self._network.center) / self._network.scale)
        with torch.inference_mode():
            for leg, module in enumerate(self._legs):
                self.outputs[leg] = module(normalised[leg, None, :, None], inference=True)[0, :, -1].numpy()

    def reset(self) -> None:
        self._legs = [_pytorch_tcn(self._network) for _ in range(2)]
