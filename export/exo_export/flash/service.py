"""Writes the files that run a release: the script `service`, and the systemd units that call it."""

import argparse
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import jinja2

from exo_export.flash.remote.agent import WEARER_FILE
from exo_runtime.commands import run
from exo_runtime.device.bundle import Bundle
from exo_runtime.device.connections import reconnect
from exo_runtime.errors import InputError
from exo_runtime.processes.realtime import WATCHDOG_PRIORITY

LIVE_TOKEN_FILE, SERVER_TOKEN_FILE = "live-token", "server-token"
_NOT_FOR_A_SERVICE = {
    "arm": "a service always starts disarmed; arm it from the live view",
    "mass": "give it to `exoloop flash` itself",
    "profile": "it belongs to one wearer, so give it to `service wear` on the device",
    "personalise": "it belongs to one wearer, so give it to `service wear` on the device",
    "log": "each start needs a log of its own",
}


def _unit_word(text: str) -> str:
    """One argument of a unit's command, in which systemd would expand % and $."""
    return '"' + re.sub(r"[%$]", r"\g<0>\g<0>", re.sub(r'["\\]', r"\\\g<0>", text)) + '"'


def _device_unit(channel: str) -> str:
    return "sys-subsystem-net-devices-" + channel.replace("-", r"\x2d") + ".device"


def _render(templates: Mapping[str, str], facts: Mapping[str, str], **values: Any) -> dict[str, bytes]:
    if not facts["root"].isprintable():
        raise InputError(f"--root {facts['root']!r} cannot be written in a unit file for systemd; use printable text")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("exo_export.flash"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"shell": shlex.join, "device_unit": _device_unit}
    values |= {"script": _unit_word(facts["root"] + "/current/service"), "server_token_file": SERVER_TOKEN_FILE}
    values |= {"python": shlex.quote(facts["interpreter"]), "user": facts["user"]}
    return {name: environment.get_template(source).render(values).encode() for name, source in templates.items()}


class _RunParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"--run-options: {message}; see `exoloop run --help`")


class DeviceService:
    """`options` are those of `exoloop run`. They are checked here, where a mistake can still be seen."""

    def __init__(self, bundle: Bundle, live: str, options: Sequence[str]) -> None:
        tokens = ["--live-token-file", LIVE_TOKEN_FILE, "--token-file", SERVER_TOKEN_FILE]
        self._options = [f"--live={live}", *tokens, *options]
        parser = _RunParser(allow_abbrev=False, add_help=False)
        run.add_arguments(parser)
        self.args = parser.parse_args([str(bundle.folder.absolute()), *self._options])
        for name, reason in _NOT_FOR_A_SERVICE.items():
            if getattr(self.args, name):
                raise InputError(f"--run-options cannot hold --{name}: {reason}")
        buses = reconnect(bundle.device, self.args.can, self.args.port).buses.values()
        self._interfaces = [bus for bus in buses if bus.interface == "socketcan" and not bus.channel.startswith("vcan")]
        for bus in self._interfaces:
            if not re.fullmatch(r"\w[\w.-]{0,14}", bus.channel, re.ASCII):
                raise InputError(
                    f"{bus.channel!r} is not a valid name for a Linux CAN interface; in the device file, set the "
                    "bus's `channel` to a name such as can0"
                )

    def files(self, facts: Mapping[str, str]) -> dict[str, bytes]:
        units = ["exoloop-can.service"] * bool(self._interfaces) + ["exoloop.service"]
        args = self.args
        return _render(
            {"service": "device.sh.j2", **{unit: f"{unit}.j2" for unit in units}},
            facts,
            options=self._options,
            connections=[*(f"--can={can}" for can in args.can), *(f"--port={port}" for port in args.port)],
            pose=[f"--out={args.pose}"] if args.pose else [],
            engine=args.engine,
            interfaces=self._interfaces,
            wearer_file=WEARER_FILE,
            priority=WATCHDOG_PRIORITY,
        )


def server_files(facts: Mapping[str, str], listen: tuple[str, int]) -> dict[str, bytes]:
    templates = {"service": "server.sh.j2", "exoloop-server.service": "exoloop-server.service.j2"}
    return _render(templates, facts, host=shlex.quote(listen[0]), port=listen[1])
