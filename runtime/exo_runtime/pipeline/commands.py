"""Commands: all that reaches a pipeline besides samples. They are logged, which makes replay exact.

{"do": "arm"}, {"do": "stop"}, {"do": "trip", "fault": ..., "message": ...}
{"do": "heat", "joints": {joint: [winding °C, housing °C]}}, which like "trip" only the loop itself gives
{"do": "level", "value": 0 to 1}, {"do": "mode", "name": ...}, {"do": "set", "values": {parameter: number}}
{"do": "ceiling", "value": Nm}, or with "joints": {joint: Nm}, in which a joint that is left out has none
{"do": "mark", "text": ...}, {"do": "reject", "reason": ...}, {"do": "continue"}, {"do": "cost", "value": ...} and the
`ANSWERS` change nothing here: they are for the log and for personalisation. The loop follows a rejection as too strong
with a ceiling.
"""

from collections.abc import Mapping
from typing import Any

from exo_runtime.controllers.controller import Controller
from exo_runtime.errors import InputError, suggest
from exo_runtime.personalisation.ceilings import MAX_CEILING_NM

Command = Mapping[str, Any]
MAX_MARK_LENGTH = 200
MAX_COST = 10_000  # no person's power, in W or W/kg, comes near
ANSWERS = ("better", "worse", "same")
GRAMMAR = (
    "stop, arm, quit, level 0.5, mode NAME, set NAME=VALUE, mark TEXT, reject [too strong, too early or too late], "
    "ceiling 30, ceiling off, continue, cost 312, better, worse, same"
)
_REASONS = ("too strong", "too early", "too late")
_BARE = ("arm", "stop", "reject", "continue", *ANSWERS)


def read_command(line: str) -> Command | None:
    """As typed, by `GRAMMAR`; else None."""
    word, *rest = line.split() or [""]
    word = word.lower()
    try:
        if word in (*_BARE, "quit") and not rest:
            return {"do": word}
        if word == "reject" and (reason := f"too {' '.join(rest).lower().removeprefix('too ')}") in _REASONS:
            return {"do": word, "reason": reason}
        if word == "ceiling" and " ".join(rest).lower() == "off":
            return {"do": word, "joints": {}}
        if word in ("level", "ceiling", "cost") and len(rest) == 1:
            return {"do": word, "value": float(rest[0])}
        if word == "mode" and len(rest) == 1:
            return {"do": word, "name": rest[0]}
        if word == "set" and rest:
            return {"do": word, "values": {name: float(value) for name, value in (pair.split("=") for pair in rest)}}
    except ValueError:
        return None
    return {"do": word, "text": " ".join(rest)} if word == "mark" else None


def check_command(command: Command, controller: Controller) -> None:
    """Raise InputError unless a person or an optimiser may give this command."""
    kind = command.get("do")
    if kind == "level":
        _check_number("the level", command.get("value"), 0, 1)
    elif kind == "ceiling":
        _check_ceilings(command)
    elif kind == "cost":
        _check_number("the cost", command.get("value"), -MAX_COST, MAX_COST)
    elif kind == "mode":
        _check_mode(str(command.get("name")), controller)
    elif kind == "set":
        _check_values(command.get("values"), controller)
    elif kind == "mark":
        if not (isinstance(command.get("text"), str) and len(command["text"]) <= MAX_MARK_LENGTH):
            raise InputError(f"a mark is text of up to {MAX_MARK_LENGTH} characters")
    elif kind == "reject" and command.get("reason", _REASONS[0]) not in _REASONS:
        raise InputError(f"the reason after `reject` must be one of {', '.join(_REASONS)}, or be left out")
    elif kind not in _BARE:
        raise InputError(f"there is no command {kind!r}")


def _check_ceilings(command: Command) -> None:
    joints = command.get("joints")
    by_joint = isinstance(joints, Mapping) and "value" not in command
    for ceiling_nm in command["joints"].values() if by_joint else [command.get("value")]:
        _check_number("the ceiling", ceiling_nm, 0, MAX_CEILING_NM)


def _check_mode(name: str, controller: Controller) -> None:
    if name not in controller.modes:
        hint = suggest(name, controller.modes) if controller.modes else "this controller has none"
        raise InputError(f"there is no mode {name!r}; {hint}")


def _check_values(values: object, controller: Controller) -> None:
    if not (isinstance(values, Mapping) and values):
        raise InputError("name a parameter and its value")
    for name, value in values.items():
        if name not in controller.parameters:
            hint = suggest(name, controller.parameters) if controller.parameters else "this controller has none"
            raise InputError(f"there is no parameter {name!r}; {hint}")
        _check_number(name, value, controller.parameters[name].low, controller.parameters[name].high)


def _check_number(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not (isinstance(value, int | float) and low <= value <= high):
        raise InputError(f"{name} cannot be {value!r}; give a number from {low:g} to {high:g}")
