"""Between the truth and the sensors: every way in which a signal can be misread while its sensor goes on talking."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from exo_rig.virtual.body import Reader
from exo_rig.virtual.mishap import DRIFT_S, DROPOUT_PERIOD_S, Bursts, Mishap
from exo_runtime.errors import InputError, suggest

_UNITS = ("_rad_s", "_m_s2", "_rad", "_nm", "_n")
_TURNED_AXES = {"rotate": ("z", "x"), "tilt": ("x", "y")}  # about y, and about z


def other_side(name: str) -> str:
    side, _, rest = name.partition("_")
    return {"left": f"right_{rest}", "right": f"left_{rest}"}.get(side, name)


def matching(target: str, names: Sequence[str]) -> list[str]:
    """Those that have its words in a row, so that "insole" is both insoles."""
    return [name for name in names if f"_{target}_" in f"_{name}_"]


class Readings:
    def __init__(self, truths: Mapping[str, Reader], parts: Mapping[str, Sequence[str]]) -> None:
        """`parts` gives the signals of each sensor, feed and motor, by its name."""
        self._truths, self._parts = truths, parts
        self._lagging: list[Callable[[], None]] = []
        self.now_s = 0.0
        self.readers = dict(truths)

    def read(self, signal: str) -> float:
        return self.readers[signal]()

    def misread(self, first: str, second: str) -> Callable[[], tuple[float, float]] | None:
        """What reads two signals, unless both are read truly."""
        one, two = self.readers[first], self.readers[second]
        return None if (one, two) == (self._truths[first], self._truths[second]) else lambda: (one(), two())

    def advance(self, now_s: float) -> None:
        self.now_s = now_s
        for remember in self._lagging:
            remember()

    def signals_of(self, target: str) -> list[str]:
        """It names a part, with or without its side, or has some words of a signal's name."""
        sided = (target, f"left_{target}", f"right_{target}")
        found = [signal for name in sided for signal in self._parts.get(name, ())]
        if not (found := list(dict.fromkeys(found or matching(target, list(self._truths))))):
            known = [*self._parts, *self._truths]
            raise InputError(f"the device has no joint, sensor or signal {target!r}; {suggest(target, known)}")
        return found

    def mend(self, signals: Sequence[str]) -> None:
        self.readers |= {signal: self._truths[signal] for signal in signals}

    def spoiling(self, mishap: Mishap) -> Callable[[], None]:
        """Check it now, and return what makes it happen."""
        kind, size = mishap.kind, mishap.size
        if kind == "swap":
            pairs = self._swapped(mishap.target)
            return lambda: self.readers.update({signal: self.readers[other] for signal, other in pairs.items()})
        signals = self.signals_of(mishap.target)
        if kind in _TURNED_AXES:
            vectors = self._vectors(mishap, signals)
            return lambda: self._turn(vectors, size)
        if kind in ("offset", "drift") or (kind == "stick" and not math.isnan(size)):
            signals = _in_one_unit(mishap, signals)
        return lambda: self.readers.update(
            {signal: self._spoilt(self.readers[signal], kind, size) for signal in signals}
        )

    def _spoilt(self, read: Reader, kind: str, size: float) -> Reader:
        if kind == "stick":
            stuck = read() if math.isnan(size) else size
            return lambda: stuck
        if kind == "delay":
            return self._delayed(read, size)
        if kind == "filter":
            return self._filtered(read, size)
        if kind == "gaps":
            return self._held(read, Bursts(self.now_s, size))
        if kind == "offset":
            return lambda: read() + size
        began_s = self.now_s
        if kind == "dropout":
            return lambda: 0.0 if (self.now_s - began_s) % DROPOUT_PERIOD_S < size else read()
        if kind == "drift":
            return lambda: read() + size * min((self.now_s - began_s) / DRIFT_S, 1.0)
        factor = size if kind == "scale" else -1.0
        return lambda: read() * factor

    def _delayed(self, read: Reader, delay_s: float) -> Reader:
        past = deque([(self.now_s, read())])

        def remember() -> None:
            past.append((self.now_s, read()))
            while len(past) > 1 and past[1][0] <= self.now_s - delay_s:
                past.popleft()

        self._lagging.append(remember)
        return lambda: past[0][1]

    def _filtered(self, read: Reader, time_constant_s: float) -> Reader:
        value, then_s = read(), self.now_s

        def follow() -> None:
            nonlocal value, then_s
            value -= (read() - value) * math.expm1((then_s - self.now_s) / time_constant_s)
            then_s = self.now_s

        self._lagging.append(follow)
        return lambda: value

    def _held(self, read: Reader, gaps: Bursts) -> Reader:
        value = read()

        def follow() -> None:
            nonlocal value
            if not gaps.covers(self.now_s):
                value = read()

        self._lagging.append(follow)
        return lambda: value

    def _swapped(self, target: str) -> dict[str, str]:
        one, comma, other = target.partition(",")
        ones = self.signals_of(one)
        others = self.signals_of(other) if comma else [other_side(signal) for signal in ones]
        alike = list(map(_unit, ones)) == list(map(_unit, others))
        if not alike or ones == others or not set(others) <= set(self._truths):
            raise InputError(
                f"the injected fault swap:{target} needs two sensors or other parts that give the same kinds of "
                "signal; name them as swap:PART,PART"
            )
        return dict(zip([*ones, *others], [*others, *ones], strict=True))

    def _vectors(self, mishap: Mishap, signals: Sequence[str]) -> list[tuple[str, str]]:
        first, second = (f"_{axis}_" for axis in _TURNED_AXES[mishap.kind])
        pairs = [(signal, signal.replace(first, second)) for signal in signals if "_imu_" in signal and first in signal]
        if not (pairs := [pair for pair in pairs if pair[1] in signals]):
            raise InputError(f"{mishap.kind}:{mishap.target} needs an IMU with three axes")
        return pairs

    def _turn(self, vectors: Sequence[tuple[str, str]], angle_rad: float) -> None:
        def mixed(own: Reader, other: Reader, sign: float) -> Reader:
            return lambda: own() * math.cos(angle_rad) + sign * other() * math.sin(angle_rad)

        for first, second in vectors:
            one, two = self.readers[first], self.readers[second]
            self.readers |= {first: mixed(one, two, 1.0), second: mixed(two, one, -1.0)}


def _unit(signal: str) -> str:
    return next((unit for unit in _UNITS if signal.endswith(unit)), "")


def _in_one_unit(mishap: Mishap, signals: list[str]) -> list[str]:
    """A value has one unit. For an encoder it is that of its angle."""
    if set(map(_unit, signals)) == {"_rad", "_rad_s"}:
        return [signal for signal in signals if _unit(signal) == "_rad"]
    if len(set(map(_unit, signals))) > 1:
        example = signals[-1].removesuffix(_unit(signals[-1]))
        raise InputError(
            f"{mishap.target} has signals in several units, so the size of the injected fault is ambiguous; name one "
            f"signal, as in {mishap.kind}:{example}=..."
        )
    return signals
