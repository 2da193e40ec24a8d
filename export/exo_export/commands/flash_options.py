"""The SSH options and the result text of `flash`, `flash-jetson` and `rollback`."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from exo_export.flash import FlashReport, Site, SshTarget
from exo_runtime.command import Outcome, integer
from exo_runtime.engines import server
from exo_runtime.errors import InputError

_SERVICE = {
    "running": "the service is running",
    "enabled": "the service is installed, and not started",
    "failed": "the service is not running",
    "manual": "no service was started: that needs systemd, and root or sudo without a password",
}


def add_site_arguments(parser: argparse.ArgumentParser, default_root: str) -> None:
    group = parser.add_argument_group("the far end")
    group.add_argument(
        "--host",
        required=True,
        metavar="[USER@]HOST[:PORT]",
        help="the computer's address, or a name from ssh's configuration",
    )
    group.add_argument("--port", type=integer(1, 65535), help="its SSH port")
    group.add_argument("--identity", type=Path, metavar="FILE", help="a private key, as `ssh -i`")
    group.add_argument("--ssh-config", type=Path, metavar="FILE", help="as `ssh -F`")
    group.add_argument("--ssh-option", action="append", default=[], metavar="NAME=VALUE", help="as `ssh -o`")
    group.add_argument("--python", default="python3", metavar="PATH", help="its Python (default: %(default)s)")
    group.add_argument("--root", metavar="DIR", help=f"where its releases are kept (default: {default_root})")
    group.add_argument(
        "--unit-dir", metavar="DIR", help="the folder for systemd's unit files (default: /etc/systemd/system)"
    )
    group.add_argument("--no-service", action="store_true", help="leave systemd alone")


def site(args: argparse.Namespace) -> Site:
    ssh = SshTarget(args.host, args.port, args.identity, args.ssh_config, args.ssh_option, args.python)
    return Site(ssh, args.root, args.unit_dir, not args.no_service)


def read_token(path: Path | None) -> bytes:
    try:
        return server.read_token(path)
    except server.SetupError as error:
        raise InputError(str(error)) from None


def there(where: Site, *command: str, flags: Sequence[str] = ()) -> str:
    """A line to type here, which runs `command` at the far end."""
    ssh, *rest = where.ssh.command()
    return shlex.join([ssh, *flags, *rest, *[shlex.join(command)] * bool(command)])


def describe(where: Site, report: FlashReport, hints: Sequence[str] = ()) -> Outcome:
    host, test = where.ssh.host, report.self_test
    way_back = f"`exoloop rollback` returns to {report.previous}" if report.previous else "there is no earlier one"
    lines = [f"{host}: release {report.release} passed its self-test and is {report.root}/current; {way_back}"]
    if where.service:
        lines += [_SERVICE[report.service], *filter(None, [report.problem])]
    if report.to_run:
        lines += [f"on {host}, run:", *(f"  {command}" for command in report.to_run)]
    if report.still_running:
        processes = ", ".join(map(str, report.still_running))
        lines.append(f"warning: an earlier release is still running, as process {processes}; end it and start again")
    if report.wearer:
        lines.append(f"stored for the wearer: {shlex.join(report.wearer)}")
    if test.get("needs_mass") or test.get("needs_pose"):
        wear = there(where, report.script, "wear", "KG", flags=["-t"])
        lines.append(f"for each wearer, and after each power-up, have them stand upright and run: {wear}")
    passed = report.service != "failed"
    return Outcome({"passed": passed, "host": host, **vars(report)}, "\n".join([*lines, *hints]), passed)
