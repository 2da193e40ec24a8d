"""A causal TCN as plain arrays: what every engine computes, and the interface that they share.

    x = (input - center) / scale
    for each block:  x = act(act(norm(conv2(act(norm(conv1(x)))))) + skip(x))
    output = head(x)

Before the first sample, every convolution's input is zero. Weight and batch norm are folded into the
weights; layer norm, over the channels of one time step, is not.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Activation = Literal["relu", "elu", "gelu", "swish"]  # GELU is the exact one, with erf
ACTIVATIONS: tuple[Activation, ...] = get_args(Activation)
LAYER_NORM_EPSILON = 1e-5


@dataclass(frozen=True, eq=False)
class Conv:
    weight: Floats  # [out, in, taps]; the last tap meets the newest sample
    bias: Floats  # [out]
    dilation: int = 1
    layer_norm: Floats | None = None  # [2, out]: gain, then offset

    @property
    def history_steps(self) -> int:
        """How many past samples it reaches back."""
        return int(self.weight.shape[2] - 1) * self.dilation


@dataclass(frozen=True, eq=False)
class Block:
    conv1: Conv
    conv2: Conv
    skip: Conv | None = None  # one tap, where the width changes


@dataclass(frozen=True, eq=False)
class Network:
    center: Floats  # [inputs]
    scale: Floats  # [inputs]; negative where the network was trained with the other sign
    blocks: tuple[Block, ...]
    head: Conv  # one tap
    activation: Activation = "relu"

    @property
    def input_count(self) -> int:
        return len(self.center)

    @property
    def output_count(self) -> int:
        return len(self.head.bias)

    @property
    def window_steps(self) -> int:
        """The receptive field: an output depends on this many samples, the newest included."""
        return 1 + sum(block.conv1.history_steps + block.conv2.history_steps for block in self.blocks)

    def convs(self) -> dict[str, Conv]:
        """Every layer, in order, under the name that it is stored by."""
        named = {
            f"block{index}.{role}": conv
            for index, block in enumerate(self.blocks)
            for role, conv in (("conv1", block.conv1), ("conv2", block.conv2), ("skip", block.skip))
            if conv is not None
        }
        return {**named, "head": self.head}


class Engine(Protocol):
    """Runs a network one sample at a time, for both legs. The buffers keep their identity."""

    inputs: Floats  # [2, inputs], not normalised; the caller fills it before each step
    outputs: Floats  # [2, outputs] in Nm/kg, after each step

    def step(self) -> None: ...

    def reset(self) -> None:
        """Forget all history."""
