"""An estimator is an engine that knows whether its output is valid."""

from typing import Protocol

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Engine, Floats

FILLING = "the network has not yet received enough past samples"


class Estimator(Protocol):
    interface: ModelInterface
    inputs: Floats  # [2, inputs]; the caller fills it
    lag_steps: int  # its estimates are for the inputs of this many steps ago
    waiting_for: str  # why `advance` gives None

    def advance(self, steps: int) -> list[float] | None:
        """Hold `inputs` for `steps` samples. Returns the left leg's moments, then the right's, in Nm/kg."""

    def reset(self) -> None:
        """Forget all history."""


class LocalEstimator:
    lag_steps = 0
    waiting_for = FILLING

    def __init__(self, engine: Engine, interface: ModelInterface) -> None:
        self.interface, self.inputs = interface, engine.inputs
        self._engine, self._outputs = engine, engine.outputs.reshape(-1)
        self._filled_steps = 0

    def advance(self, steps: int) -> list[float] | None:
        for _ in range(min(steps, self.interface.window_steps)):
            self._engine.step()
        self._filled_steps += steps
        return self._outputs.tolist() if self._filled_steps >= self.interface.window_steps else None

    def reset(self) -> None:
        if self._filled_steps:
            self._engine.reset()
            self._filled_steps = 0
