"""Do the sensors describe one body? A relation that misfits takes the torque away, and if it lasts it is a fault."""

from collections.abc import Iterator, Sequence

from exo_runtime.body.diagnosis import diagnose
from exo_runtime.body.relations import RELATIONS, SAMPLE_HZ, WINDOW_S, Relation
from exo_runtime.contracts import signals
from exo_runtime.contracts.faults import Fault, Trouble
from exo_runtime.contracts.samples import Feed
from exo_runtime.plausibility.check import UNPROVEN, Check
from exo_runtime.plausibility.history import History

_ROWS, _LEAST_ROWS = round(WINDOW_S * SAMPLE_HZ), 12
_TO_DOUBT, _TO_FAULT = 1, 3  # misfits in a row


class Agreement(Check):
    every = 10
    sides = signals.SIDES
    doubt = UNPROVEN

    def __init__(
        self, relation: Relation, side: str, history: History, lost: Sequence[Feed], before: Sequence["Agreement"]
    ) -> None:
        """`before` are those that tell more about the cause, if they misfit too."""
        self.relation, self.side, self._history, self._lost, self._before = relation, side, history, lost, before
        self._places = relation.places(history.sources, side)
        self._signals = {history.sources[leg][name] for leg, name in self._places}
        self._trouble: Trouble | None = None
        self.misfits = 0

    def step(self, now_s: float) -> Trouble | None:
        if self._history.count < _LEAST_ROWS:
            return None
        self.misfits = self.misfits + 1 if self._misfits_now() else 0
        self.doubt = self.relation.seen.format(side=self.side) if self.misfits >= _TO_DOUBT else ""
        if self.misfits < _TO_FAULT:
            self._trouble = None
        elif self._trouble is None:  # finding the cause takes a while, so it is done once
            telling = next((each for each in self._before if each._misfits_now()), self)
            found = diagnose(telling.relation, self._history.legs(_ROWS), telling.side)
            self._trouble = Fault.WRONG_MASS if found.cause == "mass" else Fault.SENSORS_DISAGREE, found.message
        return self._trouble

    def _misfits_now(self) -> bool:
        if any(self._signals.intersection(feed.spec.signals) for feed in self._lost):
            return False
        series = [self._history.channel(leg, name, _ROWS) for leg, name in self._places]
        return self.relation.measure(self._history.signal("time_s", _ROWS), *series) > self.relation.limit


def agreements(history: History, lost: Sequence[Feed], off: Sequence[str]) -> Iterator[Agreement]:
    """One for each relation that the device's sensors allow."""
    made: list[Agreement] = []
    for relation in RELATIONS:
        for side in signals.SIDES:
            if relation.name not in off and relation.places(history.sources, side):
                made.append(Agreement(relation, side, history, lost, tuple(made)))
                yield made[-1]
