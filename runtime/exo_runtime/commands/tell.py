"""Stop, arm or adjust a run on this computer. It must belong to the same user."""

import argparse
import contextlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from exo_runtime.beside.live.sockets import ask, listening_runs, socket_folder, tell_the_loop
from exo_runtime.command import Outcome, integer
from exo_runtime.errors import CheckError, InputError
from exo_runtime.personalisation.ceilings import CEILING
from exo_runtime.pipeline.commands import ANSWERS, GRAMMAR, read_command

_WORDS = f"{GRAMMAR}, status or link"
_STATES = {
    "off": "torque off",
    "waiting": "armed, and waiting to give torque",
    "on": "TORQUE ON",
    "fading": "torque fading out",
    "fault": "fault, motors released",
    "ended": "the run has ended",
}
_LONGEST_SETTLING_S = 20.0  # the guard gives up waiting sooner
_LONGEST_UPDATE_S = 10.0  # of an optimiser, which answers a cost only afterwards
_POLL_S = 0.02
_STALE_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="+", metavar="COMMAND", help=_WORDS)
    parser.add_argument("--pid", type=integer(1, 2**22), help="which run, if several; stop goes to all")


def _runs(pid: int | None, every: bool) -> list[int]:
    pids = [each for each in listening_runs() if pid in (None, each)]
    if not pids:
        raise InputError(
            f"no run{f' with pid {pid}' if pid else ''} is listening in {socket_folder()}; run this command as the "
            "user who started the run. A run of an older exoloop listens only if it was started with --live or "
            "--listen. You can also stop any run with Ctrl-C or `systemctl stop`"
        )
    if len(pids) > 1 and not every:
        raise InputError(f"{len(pids)} runs are listening; choose with --pid from {', '.join(map(str, pids))}")
    return pids


def _settled(
    pid: int, state: dict[str, Any], passing: Callable[[dict[str, Any]], bool], patience_s: float = _LONGEST_SETTLING_S
) -> dict[str, Any]:
    """The state, once it is no longer `passing`."""
    deadline_s = time.monotonic() + patience_s
    while passing(state) and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
        state = ask(pid, "/state")
    return state


def _stop(pid: int) -> dict[str, Any]:
    """Straight to the loop, in case the live view is dead or frozen. That is then asked only for the details."""
    try:
        released = tell_the_loop(pid, "stop")
    except CheckError:  # an older exoloop has no such socket
        return _settled(pid, ask(pid, "/order", {"order": "stop"}), lambda state: state["state"] == "fading")
    deadline_s = time.monotonic() + _STALE_S
    with contextlib.suppress(CheckError):
        while time.monotonic() < deadline_s:
            if (state := ask(pid, "/state"))["time_s"] >= released["time_s"]:
                return state
            time.sleep(_POLL_S)
    return released


def _quit(pid: int, line: str) -> dict[str, Any]:
    try:
        return _give(pid, line)
    except CheckError:
        return tell_the_loop(pid, "quit")


def _give(pid: int, line: str) -> dict[str, Any]:
    seen = ask(pid, "/state")
    return ask(pid, "/order", {"order": line, "run": seen["run"], "seen_s": seen["time_s"]})


def _arm(pid: int) -> dict[str, Any]:
    state = _settled(pid, _give(pid, "arm"), lambda state: state["state"] == "waiting")
    if state["state"] != "on":
        raise CheckError(f"not armed: {state['fault'] or 'it was stopped'}")
    return state


def _for_the_search(pid: int, line: str) -> Outcome:
    """The loop only logs these. What comes of one is for personalisation to say."""
    before = ask(pid, "/state")["notes"]
    earlier = before.get("personalisation")
    state = _settled(
        pid, _give(pid, line), lambda new: new["notes"].get("personalisation") == earlier, _LONGEST_UPDATE_S
    )
    said = state["notes"].get("personalisation", {}).get("message", "")
    if state["notes"].get(CEILING) != before.get(CEILING):
        said += f"\n{state['notes'][CEILING]['message']}"
    if state["wants_cost"] and line.lower().startswith("cost"):
        raise CheckError(f"personalisation did not accept that cost: {said}")
    return Outcome(_data(pid, state), said)


def _headline(state: dict[str, Any]) -> str:
    if "level" not in state:  # the loop's own short answer
        return f"{_STATES[state['state']]} at {state['time_s']:.1f} s"
    mode = f", mode {state['mode']}" if state["mode"] else ""
    lines = [f"{_STATES[state['state']]} at {state['time_s']:.1f} s; level {state['level']:g}{mode}"]
    if state["fault"]:
        lines.append(f"fault: {state['fault']}")
    return "\n".join(lines)


def _status(pid: int) -> Outcome:
    state = ask(pid, "/state")
    if not state["age_s"] < _STALE_S:
        raise CheckError(
            f"the control loop of run {pid} has not advanced for {state['age_s']:.1f} s and may be frozen; if its "
            "torque may be on, cut the motors' power"
        )
    late = state["lateness_us"]
    lines = [_headline(state), f"late by {late['p99']} µs at the 99th percentile; {state['missed_ticks']} ticks missed"]
    for name, joint in state["joints"].items():
        heat = "no data" if joint["driver_c"] is None else f"driver {joint['driver_c']:.0f} °C"
        lines.append(f"{name}: {joint['sent_nm'] or 0:.2f} Nm sent, {heat}")
    if trust := state.get("trust"):
        lines.append("torque scale: " + ", ".join(f"{side} leg {scale or 0:.0%}" for side, scale in trust.items()))
    lines += [f"{name} = {value:g}" for name, value in state["parameters"].items()]
    lines += [f"{about}: {note['message']}" for about, note in state["notes"].items() if "message" in note]
    return Outcome(_data(pid, state), "\n".join(lines))


def _data(pid: int, state: dict[str, Any]) -> dict[str, Any]:
    return {"pid": pid, **{key: value for key, value in state.items() if key not in ("points", "event_count")}}


def run(args: argparse.Namespace) -> Outcome:
    line = " ".join(args.words)
    word = next(iter(line.lower().split()), "")
    if word == "stop":  # whatever follows it
        pids = _runs(args.pid, every=True)
        with ThreadPoolExecutor(len(pids)) as pool:  # so that one that hangs delays no other
            states = list(pool.map(_stop, pids))
        return Outcome({**_data(pids[0], states[0]), "stopped": pids}, "\n".join(map(_headline, states)))
    if line.lower() not in ("status", "link") and not read_command(line):
        raise InputError(f"{line!r} is not a command; give {_WORDS}")
    (pid,) = _runs(args.pid, every=False)
    if word == "status":
        return _status(pid)
    if word in ("cost", "reject", "continue", *ANSWERS):
        return _for_the_search(pid, line)
    if word == CEILING:
        state = _give(pid, line)
        return Outcome(_data(pid, state), state["notes"][CEILING]["message"])
    if word == "link":
        answer = ask(pid, "/link")
        return Outcome(answer, answer["link"])
    state = _arm(pid) if word == "arm" else _quit(pid, line) if word == "quit" else _give(pid, line)
    return Outcome(_data(pid, state), _headline(state))
