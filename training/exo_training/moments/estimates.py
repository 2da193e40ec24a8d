"""A network's estimates for a whole trial, from an empty history.

Inputs are [2 legs, time, inputs] and estimates [2 legs, time, outputs]. An estimate is NaN for as long as a
missing input of its leg is in the receptive field.
"""

import numpy as np
import torch

from exo_runtime.contracts.network import Engine, Floats, Network
from exo_training.moments.prepare import fill_gaps, gap_in_window
from exo_training.networks.tcn import torch_module

_CHUNK_STEPS = 8192  # bounds the memory that a long trial takes


def torch_estimates(network: Network, inputs: Floats) -> Floats:
    """A network's outputs at every step, by PyTorch. They are NaN where the window holds a gap."""
    module = torch_module(network)
    filled = torch.from_numpy(fill_gaps(inputs, network.center))
    estimates = np.empty((*inputs.shape[:2], network.output_count), np.float32)
    for start in range(0, inputs.shape[1], _CHUNK_STEPS):
        lead, end = min(start, network.window_steps - 1), start + _CHUNK_STEPS
        estimates[:, start:end] = module(filled[:, start - lead : end])[:, lead:].numpy()
    estimates[gap_in_window(inputs, network.window_steps)] = np.nan
    return estimates


def stream_estimates(engine: Engine, network: Network, inputs: Floats) -> Floats:
    """A network's outputs, computed one sample at a time by an engine that runs `network`."""
    filled = fill_gaps(inputs, network.center)
    estimates = np.empty((*inputs.shape[:2], network.output_count), np.float32)
    engine.reset()
    for row in range(inputs.shape[1]):
        engine.inputs[:] = filled[:, row]
        engine.step()
        estimates[:, row] = engine.outputs
    estimates[gap_in_window(inputs, network.window_steps)] = np.nan
    return estimates
