"""The optimisation: one step at a time, with a state that is plain arrays."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from exo_runtime.contracts.network import Floats, Network
from exo_runtime.errors import CheckError
from exo_training.networks.optimiser import Optimiser, Spread, in_turn, is_kernel
from exo_training.networks.recipe import Recipe
from exo_training.networks.tcn import Dropout, Tcn

_WARM_UP_FRACTION = 0.1
_AVERAGED_FRACTION = 0.1  # the running average of the weights spans about this much of the steps so far


class Batch(NamedTuple):
    inputs: Floats  # [crops, history + length, inputs], augmented and not normalised
    labels: Floats  # [crops, length, ...], for the last rows. Crops with no history start from an empty one
    # from some crops' estimates and labels, their fraction of the batch's loss
    loss: Callable[[Tensor, Tensor], Tensor]
    seed: int  # for dropout
    every: int = 1  # one label in this many is used, the last among them; a power of two saves most of the work
    piece_crops: int = 4  # what one thread takes at a time, and about what fits its cache


class Objective(Protocol):
    """What makes a network one of moments or one of gait."""

    def draw(self, rng: np.random.Generator) -> Batch: ...

    def describe(self, loss: float) -> str: ...


def best_device() -> torch.device:
    return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")


def _has_fast_bfloat16(device: torch.device) -> bool:
    capabilities: Mapping[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()  # older releases lack it
    return device.type == "cpu" and bool(capabilities.get("avx512_bf16"))


class Fit:
    """A step's randomness depends on the seed and its number alone, so a resumed run equals an unbroken one."""

    def __init__(
        self, start: Network, objective: Objective, settings: Recipe, steps: int, spread: Spread = in_turn
    ) -> None:
        self.step, self.steps = 0, steps
        self.device = best_device()
        self.bfloat16 = settings.precision == "auto" and _has_fast_bfloat16(self.device)
        self.objective, self._settings = objective, settings
        self._live = Tcn(start, settings.norm).to(self.device)
        self._averaged, self._best = copy.deepcopy(self._live), copy.deepcopy(self._live)
        self._optimiser = Optimiser(self._live, settings.weight_decay, settings.optimiser == "muon")
        on_cpu = self.device.type == "cpu"
        self._spread = spread if on_cpu else in_turn
        self._in_pieces = on_cpu and settings.norm != "batch"

    def advance(self) -> float:
        """Take one step, and return its batch's loss."""
        batch = self.objective.draw(np.random.default_rng([self._settings.seed, self.step]))
        batch = batch if self._in_pieces else batch._replace(piece_crops=len(batch.inputs))
        firsts = range(0, len(batch.inputs), batch.piece_crops)
        losses, pieces = zip(*self._spread(functools.partial(self._gradients, batch), firsts), strict=True)
        if not math.isfinite(sum(losses)):
            raise CheckError(f"training diverged at step {self.step + 1}; lower --learning-rate")
        gradients = [functools.reduce(torch.add, parts) for parts in zip(*pieces, strict=True)]
        self._add_penalties(gradients)
        self.step += 1
        self._optimiser.step(gradients, self._learning_rate(), self.step, self._spread)
        self._update_average()
        return float(sum(losses))

    def _gradients(self, batch: Batch, first: int) -> tuple[float, tuple[Tensor, ...]]:
        """One piece's fraction of the loss, and of the gradients."""
        crops = slice(first, first + batch.piece_crops)
        settings, generator = self._settings, torch.Generator(self.device).manual_seed(batch.seed + first)
        dropout = Dropout(settings.dropout, settings.dropout_type == "spatial", generator) if settings.dropout else None
        padded = batch.inputs.shape[1] == batch.labels.shape[1]
        with torch.autocast("cpu", torch.bfloat16, enabled=self.bfloat16):
            estimates = self._live(torch.from_numpy(batch.inputs[crops]).to(self.device), padded, dropout, batch.every)
        labels = batch.labels[crops, (batch.labels.shape[1] - 1) % batch.every :: batch.every]
        loss = batch.loss(estimates, torch.from_numpy(labels).to(self.device))
        return loss.item(), torch.autograd.grad(loss, list(self._live.parameters()))

    def _add_penalties(self, gradients: list[Tensor]) -> None:
        settings = self._settings
        for index, (name, parameter) in enumerate(self._live.named_parameters()):
            if is_kernel(name) and (settings.l1_kernel or settings.l2_kernel):
                gradients[index] += settings.l1_kernel * parameter.data.sign() + 2 * settings.l2_kernel * parameter.data
            elif name.endswith(".bias") and settings.l2_bias:
                gradients[index] += 2 * settings.l2_bias * parameter.data

    def _learning_rate(self) -> float:
        done = self.step / (self.steps + 1)
        return self._settings.learning_rate * min(done / _WARM_UP_FRACTION, (1 - done) / (1 - _WARM_UP_FRACTION))

    def _update_average(self) -> None:
        share = min(1.0, 1 / (_AVERAGED_FRACTION * self.step))
        for averaged, live in zip(self._averaged.state_dict().values(), self._live.state_dict().values(), strict=True):
            if averaged.is_floating_point():
                averaged.lerp_(live, share)

    def candidate(self) -> Network:
        return self._averaged.network()

    def keep_candidate(self) -> None:
        self._best.load_state_dict(self._averaged.state_dict())

    def kept(self) -> Network:
        return self._best.network()

    def _tensors(self) -> dict[str, torch.Tensor]:
        states = {
            "live": self._live.state_dict(),
            "averaged": self._averaged.state_dict(),
            "best": self._best.state_dict(),
            "optimiser": self._optimiser.state_dict(),
        }
        return {f"{role}.{name}": tensor for role, state in states.items() for name, tensor in state.items()}

    def state(self) -> dict[str, NDArray[Any]]:
        return {"step": np.array(self.step)} | {name: t.cpu().numpy() for name, t in self._tensors().items()}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.step = int(state["step"])
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.from_numpy(state[name]))
