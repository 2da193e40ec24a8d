"""A joint-moment network's estimates, from the latest samples."""

import math

from exo_runtime.contracts import signals
from exo_runtime.controllers.controller import Context
from exo_runtime.engines.inputs import NetworkInputs
from exo_runtime.errors import InputError

READY_SIGNAL = "estimate_ready"


def estimate_signals(outputs: tuple[str, ...]) -> list[str]:
    """In the order of an estimator's output."""
    return [signals.MOMENTS[joint].signal(side) for side in signals.SIDES for joint in outputs]


class MomentSource:
    def __init__(self, context: Context) -> None:
        if context.estimator is None:
            raise InputError("this controller needs a joint-moment model; export with --model MODEL")
        self._estimator, self._model = context.estimator, context.estimator.interface
        self.rate_hz = self._model.rate_hz
        # A device for one leg gives that leg to both halves of the network.
        worn = [side for side in signals.SIDES if any(name.startswith(side) for name in context.device.joints)]
        inputs = [
            (signals.channel(name), side if side in worn or not worn else worn[0])
            for side in signals.SIDES
            for name in self._model.inputs
        ]
        self._inputs = NetworkInputs(
            inputs,
            self._estimator.inputs,
            context.samples,
            self.rate_hz,
            context.device.rate_hz,
            context.require_mass_kg,
            self._model.lost_inputs,
        )

        names = estimate_signals(self._model.outputs)
        self._values, start = context.samples.values, context.samples.add(*names)
        self._logged, self._unknown = slice(start, start + len(names)), [math.nan] * len(names)
        self.estimate_slots = range(start, start + len(names))
        self._ready_slot = context.samples.add(READY_SIGNAL, initial=0.0)
        self.moments_nm_kg: list[float] | None = None
        self.waiting_for = ""

    def output(self, side: str, joint: str) -> tuple[int, int]:
        """Where a joint is in `moments_nm_kg`, and how many steps ago the moment was that it estimates."""
        outputs = self._model.outputs
        if joint not in outputs:
            raise InputError(
                f"the model has no {joint} output; train a model that estimates the {joint} moment, or remove the "
                f"joint {side}_{joint} from the device file"
            )
        age_steps = self._model.label_delay_steps[outputs.index(joint)] + self._estimator.lag_steps
        return signals.SIDES.index(side) * len(outputs) + outputs.index(joint), age_steps

    def advance(self, tick: int) -> int:
        """Bring `moments_nm_kg` up to date, and return how many of the network's steps have passed."""
        if not (steps := self._inputs.due(tick)):
            return 0
        if self._inputs.fill():
            self.moments_nm_kg = self._estimator.advance(steps)
            self.waiting_for = self._estimator.waiting_for
        else:
            self.reset()
        self._values[self._logged] = self.moments_nm_kg or self._unknown
        self._values[self._ready_slot] = 0.0 if self.moments_nm_kg is None else 1.0
        return steps

    def reset(self) -> None:
        self._estimator.reset()
        self.moments_nm_kg, self.waiting_for = None, "an input of the network is missing"
