"""Muon (Keller Jordan and others, 2024) for the convolutions, and AdamW for the rest.

Muon evens out the singular values of each update, so that faint directions are learnt as fast as strong ones.
PyTorch's own takes only matrices and computes in bfloat16, which most CPUs do slowly.
"""

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_UPDATE_RMS = 0.2  # about that of AdamW, so that one learning rate serves both
_GRADIENT_LIMIT = 1.0
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5


def orthogonalise(matrix: Tensor) -> Tensor:
    """The same singular vectors, with singular values near one."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    x: Tensor = matrix / (matrix.norm() + 1e-7)
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), x, beta=linear)
    return x


class Optimiser:
    def __init__(self, module: nn.Module, weight_decay: float) -> None:
        named = dict(module.named_parameters())
        self._weight_decay, self._all = weight_decay, list(named.values())
        self._kernels = {name: each for name, each in named.items() if each.ndim == 3 and name.startswith("blocks.")}
        self._momenta = {name: torch.zeros_like(kernel) for name, kernel in self._kernels.items()}
        self._others = {name: each for name, each in named.items() if name not in self._kernels}
        self._adam = torch.optim.AdamW(self._others.values(), weight_decay=weight_decay, foreach=True)
        for each in self._others.values():  # made now, not on the first step, so that a saved state can fill it
            moments = {key: torch.zeros_like(each) for key in ("exp_avg", "exp_avg_sq")}
            self._adam.state[each] = {"step": torch.zeros(()), **moments}

    def step(self, loss: Tensor, learning_rate: float) -> None:
        for each, gradient in zip(self._all, torch.autograd.grad(loss, self._all), strict=True):
            each.grad = gradient
        nn.utils.clip_grad_norm_(self._all, _GRADIENT_LIMIT, foreach=True)
        self._adam.param_groups[0]["lr"] = learning_rate
        self._adam.step()
        for name, kernel in self._kernels.items():
            assert kernel.grad is not None
            momentum = self._momenta[name].lerp_(kernel.grad, 1 - _MOMENTUM)
            update = orthogonalise(kernel.grad.lerp(momentum, _MOMENTUM).flatten(1))
            size = learning_rate * _UPDATE_RMS * max(update.shape) ** 0.5
            kernel.data.mul_(1 - learning_rate * self._weight_decay).sub_(update.reshape_as(kernel), alpha=size)

    def state_dict(self) -> dict[str, Tensor]:
        """Its own tensors, not copies."""
        adam = {f"{name}.{k}": v for name, each in self._others.items() for k, v in self._adam.state[each].items()}
        return self._momenta | adam
