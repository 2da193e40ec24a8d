"""Whether a drive that has a set-up may be enabled. It is kept in the samples, so a replay decides as the run did."""

import math

from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.setup import SetUp

_WAITING, _READY, _FAILED = 0.0, 1.0, 2.0  # to the last is added the place of the register at fault
_PATIENCE_S, _PATIENCE_READINGS = 0.5, 40  # a slow loop needs longer to ask
_LONGEST_GAP_S = 0.1  # a drive that was silent for longer may have restarted


class DriveState:
    def __init__(self, name: str, setup: SetUp, samples: Samples) -> None:
        self._name, self._setup, self._values = name, setup, samples.values
        self._slot = samples.add(f"{name}_drive_state", initial=_WAITING)
        self._first = samples.add(*(f"{name}_drive_{key}" for key in setup.registers))
        self._received_s = self._since_s = -math.inf
        self._readings = 0  # since then
        self._told: dict[str, float] = {}

    @property
    def ready(self) -> bool:
        return self._values[self._slot] == _READY

    @property
    def waiting(self) -> bool:
        return self._values[self._slot] == _WAITING

    def update(self, idle: bool, now_s: float) -> None:
        """Call on each reading while the motor is meant to be off. `idle`: it is off, with no time-out latched."""
        setup = self._setup
        if now_s - self._received_s > _LONGEST_GAP_S:
            setup.forget()
            self._since_s, self._readings = now_s, 0
        self._readings += 1
        self._received_s, unconfirmed = now_s, setup.first_unconfirmed()
        if unconfirmed is None and idle:
            state, self._since_s, self._readings = _READY, now_s, 0
        elif now_s - self._since_s < _PATIENCE_S or self._readings < _PATIENCE_READINGS:
            state = _WAITING
        else:
            state = _FAILED + (len(setup.registers) if unconfirmed is None else unconfirmed)
        self._values[self._slot : self._first + len(setup.values)] = state, *setup.values.values()

    def problem(self) -> str:
        """Why it will not be ready, if that is settled."""
        if not self._values[self._slot] >= _FAILED:
            return ""
        index, registers = int(self._values[self._slot] - _FAILED), list(self._setup.registers.values())
        if index >= len(registers):
            return f"{self._name}'s drive does not report that it is idle; power it off and on"
        register, value = registers[index], self._values[self._first + index]
        if math.isnan(value) or register.low <= value <= register.high:
            seen = "cannot be read"
        else:
            seen = f"{'stays at' if register.write else 'is'} {value:g}"
        return f"{self._name}'s {register.what} {seen}; {register.advice}"

    def news(self) -> dict[str, float]:
        """The registers of a drive that is ready, unless they have been told already."""
        if not self.ready or self._told == self._setup.values:
            return {}
        self._told = dict(self._setup.values)
        return self._told
