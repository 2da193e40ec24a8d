"""Do the sensors describe one body? A residual over its limit withholds the torque, and if it lasts it is a fault."""

from collections.abc import Iterator, Sequence

from exo_runtime.body.diagnosis import diagnose
from exo_runtime.body.relations import RELATIONS, SAMPLE_HZ, WINDOW_S, Relation
from exo_runtime.contracts import signals
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.samples import Feed
from exo_runtime.plausibility.check import UNPROVEN, Failure, PlausibilityCheck
from exo_runtime.plausibility.history import History

_ROWS, _LEAST_ROWS = round(WINDOW_S * SAMPLE_HZ), 12
_TO_FAULT = 3  # residuals over the limit, in a row


class SensorAgreement(PlausibilityCheck):
    every = 10
    sides = signals.SIDES
    objection = UNPROVEN

    def __init__(
        self, relation: Relation, side: str, history: History, lost: Sequence[Feed], before: Sequence["SensorAgreement"]
    ) -> None:
        """`before` are those that tell more about the cause, if they fail too."""
        self.relation, self.side, self._history, self._lost, self._before = relation, side, history, lost, before
        self._places = relation.places(history.sources, side)
        self._signals = {history.sources[leg][name] for leg, name in self._places}
        self._failure: Failure | None = None
        self._exceeded = 0

    def step(self, now_s: float) -> Failure | None:
        if self._history.count < _LEAST_ROWS:
            return None
        self._exceeded = self._exceeded + 1 if self._exceeds_limit() else 0
        self.objection = self.relation.seen.format(side=self.side) if self._exceeded else ""
        if self._exceeded < _TO_FAULT:
            self._failure = None
        elif self._failure is None:  # finding the cause takes a while, so it is done once
            self._failure = self._diagnose()
        return self._failure

    def _diagnose(self) -> Failure:
        telling = next((each for each in self._before if each._exceeds_limit()), self)
        found = diagnose(telling.relation, self._history.legs(_ROWS), telling.side)
        fault = Fault.WRONG_MASS if found.cause == "mass" else Fault.SENSORS_DISAGREE
        return Failure(fault, found.message, found.blame)

    def _exceeds_limit(self) -> bool:
        if any(self._signals.intersection(feed.spec.signals) for feed in self._lost):
            return False
        series = [self._history.channel(leg, name, _ROWS) for leg, name in self._places]
        return self.relation.measure(self._history.signal("time_s", _ROWS), *series) > self.relation.limit


def agreements(history: History, lost: Sequence[Feed], off: Sequence[str]) -> Iterator[SensorAgreement]:
    """One for each relation that the device's sensors allow."""
    made: list[SensorAgreement] = []
    for relation in RELATIONS:
        for side in signals.SIDES:
            if relation.name not in off and relation.places(history.sources, side):
                made.append(SensorAgreement(relation, side, history, lost, tuple(made)))
                yield made[-1]
