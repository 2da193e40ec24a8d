"""Injected faults, written KIND:TARGET=SIZE@SECONDS, such as `delay:left_insole=0.15@12`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from exo_runtime.errors import InputError

DRIFT_S, AWAY_S, DROPOUT_PERIOD_S = 3.0, 0.12, 0.3
_FORM = re.compile(r"([a-z0-9_]+)(?::(.+?))?(?:=([^=@/]+))?(?:@([^=@/]+))?")
_LARGEST, _LATEST_S = 1e6, 1e6
_LEAST_PAUSE_S, _PAUSE_SPREAD_S, _GOLDEN = 0.1, 0.2, (math.sqrt(5) - 1) / 2
SOUND = "none"


class Kind(NamedTuple):
    form: str
    meaning: str
    sizes: tuple[float, float] | None = None
    default: float | None = None  # NaN: it does without a size


_ANY, _ROTATION = (-_LARGEST, _LARGEST), (-math.tau, math.tau)
_QUICK_S = (0.02, 1.0)
KINDS = {
    "swap": Kind("swap:PART[,PART]", "left and right are exchanged, or the two parts named"),
    "delay": Kind("delay:PART=S", "its readings come this late", (0.0, 10.0)),
    "filter": Kind("filter:PART=S", "its readings pass a low-pass filter with this time constant", (1e-4, 10.0)),
    "gaps": Kind("gaps:PART=S", "its reading is held for this long, again and again", (0.0, 10.0)),
    "outages": Kind("outages:PART=S", "a sensor, drive or bus is silent for this long, again and again", (0.0, 10.0)),
    "dropout": Kind(
        "dropout:PART=S", f"it reads zero for this long in every {DROPOUT_PERIOD_S:g} s", (0.0, DROPOUT_PERIOD_S)
    ),
    "stick": Kind("stick:PART[=VALUE]", "it keeps its last reading, or this one", _ANY, math.nan),
    "scale": Kind("scale:PART=FACTOR", "its readings, or a motor's torque, are multiplied", (-1e3, 1e3)),
    "offset": Kind("offset:PART=VALUE", "this is added to its readings", _ANY),
    "drift": Kind("drift:PART=VALUE", f"the same, growing over {DRIFT_S:g} s", _ANY),
    "reverse": Kind("reverse:PART", "its readings change sign; a motor's torque does too"),
    "rotate": Kind("rotate:IMU=ANGLE", "it is rotated about its limb's long axis", _ROTATION),
    "tilt": Kind("tilt:IMU=ANGLE", "it is rotated in the sagittal plane", _ROTATION),
    "limit": Kind("limit:JOINT=NM", "its motor gives no more than this", (0.0, 1e3)),
    "reboot": Kind("reboot:JOINT[=ANGLE]", f"its drive is silent for {AWAY_S:g} s, then disabled", _ROTATION, 0.0),
    "rezero": Kind("rezero:JOINT=ANGLE", "the same, but it returns enabled, with its zero this far off", _ROTATION),
    "mass": Kind("mass=FACTOR", "the run is given the wearer's mass times this; pounds are 2.2", (0.2, 4.0)),
    "move": Kind("move:MOVEMENT", "the wearer changes to this movement"),
    "hurry": Kind("hurry[=S]", "the wearer hurries, so that the next steps come this much sooner", (0.01, 0.5), 0.15),
    "trip": Kind("trip[=S]", "a swing is cut short, and the other foot unloads within this time", _QUICK_S, 0.08),
    "backstep": Kind("backstep[=S]", "the wearer steps back for this long, and then walks on", (0.25, 2.0), 0.7),
    "stop": Kind("stop[=S]", "the wearer halts within this time, and then stands", (0.1, 2.0), 0.25),
    "fall": Kind("fall[=S]", "both feet unload within this time, and the legs come to rest", _QUICK_S, 0.1),
    "lift": Kind("lift[=S]", "both feet unload within this time, and the legs walk on in the air", _QUICK_S, 0.15),
    "hang": Kind("hang[:SIDE]", "the wearer stops, and that leg or both hang limp"),
    "empty": Kind("empty", "the wearer stops and steps out, leaving the exoskeleton hanging"),
    "nudge": Kind("nudge[:SIDE][=RAD/S]", "that thigh, or both, is pushed forward", (-10.0, 10.0), 0.6),
}
MOVING = ("move", "hang", "empty")
UPSETS = ("hurry", "trip", "backstep", "stop", "fall", "lift")  # they begin at once, at any phase of a stride
# These can fail only on the virtual clock.
COMPUTER_PARTS = ("stop_button", "loop", "watchdog", "recorder", "computer", "server")


@dataclass(frozen=True)
class Mishap:
    kind: str  # one of KINDS, or a fault that its target lists, such as "silent"
    target: str = ""
    size: float = math.nan
    at_s: float | None = None  # on the run's clock; None is at once, and before a run that means from its start

    @classmethod
    def read(cls, text: str) -> "Mishap":
        if not (match := _FORM.fullmatch(text.strip())):
            raise InputError(
                f"cannot read the fault {text!r}; write KIND:TARGET=SIZE@SECONDS, such as delay:left_insole=0.15@12"
            )
        name, target, size, at = match.groups("")
        kind = KINDS.get(name, Kind(f"{name}:PART", ""))
        needs_target, takes_target = f"{name}:" in kind.form, ":" in kind.form
        needs_size = kind.sizes is not None and kind.default is None
        wrong_target = not takes_target if target else needs_target
        if name in KINDS and (wrong_target or (kind.sizes is None if size else needs_size)):
            raise InputError(f"{text}: write {kind.form}")
        if name == "mass" and at:
            raise InputError(
                f"{text}: a wrong body mass applies to the whole run, so it takes no start time; leave out @{at}"
            )
        default = math.nan if kind.default is None else kind.default
        at_s = _number(text, at.removesuffix("s"), (0.0, _LATEST_S)) if at else None
        return cls(name, target, _number(text, size, kind.sizes or _ANY) if size else default, at_s)

    @property
    def movement(self) -> str:
        """The one that the wearer must change to, if any."""
        return self.target if self.kind == "move" else "still" * (self.kind in MOVING)


def mass_factor(mishaps: Iterable[Mishap]) -> float:
    return math.prod(mishap.size for mishap in mishaps if mishap.kind == "mass")


def _number(mishap: str, text: str, limits: tuple[float, float]) -> float:
    try:
        value = math.radians(float(text[:-3])) if text.endswith("deg") else float(text)
    except ValueError:
        value = math.nan
    if not limits[0] <= value <= limits[1]:
        degrees = ", or an angle in degrees as 90deg" * (limits == _ROTATION)
        raise InputError(f"{mishap}: in place of {text!r}, give a number from {limits[0]:g} to {limits[1]:g}{degrees}")
    return value


class Bursts:
    """When a wireless stream is interrupted. The pauses vary, so that the bursts meet every phase of a stride."""

    def __init__(self, from_s: float, length_s: float) -> None:
        self._from_s, self._length_s, self._count = from_s, length_s, 0

    def covers(self, now_s: float) -> bool:
        """Time must not go back."""
        while now_s >= self._from_s + self._length_s:
            self._count += 1
            self._from_s += self._length_s + _LEAST_PAUSE_S + _PAUSE_SPREAD_S * (self._count * _GOLDEN % 1)
        return now_s >= self._from_s


class Faulty:
    """A virtual part with faults of its own, besides the ways in which any signal can be corrupted."""

    FAULTS: ClassVar[tuple[str, ...]] = ()
    fault = ""

    def inject(self, fault: str) -> None:
        """One of `FAULTS`, or "none" to remove the fault."""
        self.fault = "" if fault == SOUND else fault
