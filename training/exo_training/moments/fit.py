"""The optimisation: one step at a time, with a state that is plain arrays."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from exo_runtime.contracts.network import Network
from exo_runtime.errors import CheckError
from exo_training.moments.augment import remount
from exo_training.moments.crops import Crops
from exo_training.moments.settings import TrainingSettings
from exo_training.moments.tcn import Tcn

_WARM_UP_SHARE = 0.1
_AVERAGED_SHARE = 0.1  # the running average of the weights spans about this much of the steps so far
_GRADIENT_LIMIT = 1.0


def best_device() -> torch.device:
    return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")


def _has_fast_bfloat16(device: torch.device) -> bool:
    capabilities: Mapping[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()  # older releases lack it
    return device.type == "cpu" and bool(capabilities.get("avx512_bf16"))


class Fit:
    """A step's randomness depends on the seed and its number alone, so a resumed run equals an unbroken one."""

    def __init__(self, start: Network, crops: Crops, settings: TrainingSettings, steps: int) -> None:
        self.step, self.steps = 0, steps
        self.device = best_device()
        self.bfloat16 = settings.precision == "auto" and _has_fast_bfloat16(self.device)
        self._crops, self._settings = crops, settings
        self._live = Tcn(start, settings.norm, settings.dropout).to(self.device)
        self._averaged, self._best = copy.deepcopy(self._live), copy.deepcopy(self._live)
        self._optimiser = torch.optim.AdamW(self._live.parameters(), weight_decay=settings.weight_decay, foreach=True)
        for weights in self._live.parameters():  # made now, not on the first step, so that `restore` can fill it
            moments = {key: torch.zeros_like(weights) for key in ("exp_avg", "exp_avg_sq")}
            self._optimiser.state[weights] = {"step": torch.zeros(()), **moments}

    def advance(self) -> float:
        """Take one step, and return its batch's RMS error in Nm/kg."""
        settings = self._settings
        rng = np.random.default_rng([settings.seed, self.step])
        inputs, labels = self._crops.draw(rng, settings.batch, settings.crop)
        inputs = remount(inputs, settings.input_channels, settings, rng)
        with torch.random.fork_rng(devices=[]), torch.autocast("cpu", torch.bfloat16, enabled=self.bfloat16):
            torch.manual_seed(int(rng.integers(2**63)))
            estimates = self._live(torch.from_numpy(inputs).to(self.device), padded=False)
        truths = torch.from_numpy(labels).to(self.device)
        loss = (estimates - truths)[truths.isfinite()].square().mean()
        if not loss.isfinite():
            raise CheckError(f"training diverged at step {self.step + 1}; lower --learning-rate")
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._live.parameters(), _GRADIENT_LIMIT, foreach=True)
        self.step += 1
        self._optimiser.param_groups[0]["lr"] = self._learning_rate()
        self._optimiser.step()
        self._update_average()
        return math.sqrt(loss.item())

    def _learning_rate(self) -> float:
        done = self.step / (self.steps + 1)
        return self._settings.learning_rate * min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE))

    def _update_average(self) -> None:
        share = min(1.0, 1 / (_AVERAGED_SHARE * self.step))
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
        modules = {"live": self._live, "averaged": self._averaged, "best": self._best}
        tensors = {f"{role}.{k}": v for role, module in modules.items() for k, v in module.state_dict().items()}
        for name, weights in self._live.named_parameters():
            tensors |= {f"adam.{name}.{key}": value for key, value in self._optimiser.state[weights].items()}
        return tensors

    def state(self) -> dict[str, NDArray[Any]]:
        return {"step": np.array(self.step)} | {name: t.cpu().numpy() for name, t in self._tensors().items()}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.step = int(state["step"])
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.from_numpy(state[name]))
