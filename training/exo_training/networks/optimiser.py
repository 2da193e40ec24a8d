"""Muon (Keller Jordan and others, 2024) for the convolutions, and AdamW for the rest.

Muon evens out the singular values of each update, so that faint directions are learnt as fast as strong ones.
PyTorch's own takes only matrices and computes in bfloat16, which most CPUs do slowly; and any of its optimisers
takes seconds to import.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol, TypeVar

import torch
from torch import Tensor, nn

_MOST_THREADS = 8
T = TypeVar("T")
R = TypeVar("R")
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.999
_UPDATE_RMS = 0.2  # about that of AdamW, so that one learning rate serves both
_GRADIENT_LIMIT = 1.0
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5


class Spread(Protocol):
    def __call__(self, work: Callable[[T], R], pieces: Iterable[T]) -> list[R]: ...


def in_turn(work: Callable[[T], R], pieces: Iterable[T]) -> list[R]:
    return list(map(work, pieces))


@contextmanager
def shared_cores() -> Iterator[Spread]:
    """As many threads as PyTorch would have used, each taking a whole piece of work.

    PyTorch's own threads meet after every small operation, so one busy core stalls them all. The pieces are the same
    for any number of threads, and so are the results.
    """
    threads = torch.get_num_threads()
    if threads == 1:
        yield in_turn
        return
    torch.set_num_threads(1)
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS), initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield lambda work, pieces: list(pool.map(work, pieces))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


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
    def __init__(self, module: nn.Module, weight_decay: float, muon: bool = True) -> None:
        """Without `muon`, AdamW moves the convolutions too."""
        self._weight_decay = weight_decay
        self._weights = {name: each.data for name, each in module.named_parameters()}
        self._momenta = {name: torch.zeros_like(each) for name, each in self._weights.items()}
        self._squares = {
            name: torch.zeros_like(each) for name, each in self._weights.items() if not (muon and is_kernel(name))
        }

    def step(self, gradients: Sequence[Tensor], learning_rate: float, number: int, spread: Spread) -> None:
        """`gradients` are in the order of the module's parameters, and `number` counts from 1."""
        norm = float(torch.stack([gradient.norm() for gradient in gradients]).norm())
        clipped = min(1.0, _GRADIENT_LIMIT / (norm + 1e-6))

        def move(item: tuple[str, Tensor]) -> None:
            name, gradient = item
            update = self._update(name, gradient * clipped, number)
            self._weights[name].mul_(1 - learning_rate * self._weight_decay).sub_(update, alpha=learning_rate)

        named = list(zip(self._weights, gradients, strict=True))
        spread(move, [item for item in named if is_kernel(item[0])])
        for item in named:
            if not is_kernel(item[0]):
                move(item)

    def _update(self, name: str, gradient: Tensor, number: int) -> Tensor:
        momentum = self._momenta[name].lerp_(gradient, 1 - _MOMENTUM)
        if name not in self._squares:
            update = orthogonalise(gradient.lerp(momentum, _MOMENTUM).flatten(1))
            return update.reshape_as(gradient).mul_(_UPDATE_RMS * max(update.shape) ** 0.5)
        squares = self._squares[name].lerp_(gradient.square(), 1 - _SQUARES_MOMENTUM)
        return momentum / (1 - _MOMENTUM**number) / (squares / (1 - _SQUARES_MOMENTUM**number)).sqrt().add(1e-8)

    def state_dict(self) -> dict[str, Tensor]:
        """Its own tensors, not copies."""
        return self._momenta | {f"{name}.squares": squares for name, squares in self._squares.items()}


def is_kernel(name: str) -> bool:
    return name.startswith("blocks.") and name.endswith(".weight") and "norm" not in name
