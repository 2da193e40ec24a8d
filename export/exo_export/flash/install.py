"""Flashing and rolling back, as this end sees them: what a release holds, and the conversation that sends it."""

import contextlib
import hashlib
import inspect
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exo_export.binary.archive import PLATFORMS, Binary, build_binary
from exo_export.flash.remote import check_server, store
from exo_export.flash.remote.agent import WEARER_FILE
from exo_export.flash.service import SERVER_TOKEN_FILE, DeviceService, server_files
from exo_export.flash.ssh import Connection, SshTarget, connect
from exo_runtime import __version__
from exo_runtime.command import progress
from exo_runtime.commands.live_options import DEFAULT_ADDRESS
from exo_runtime.contracts.bundle_layout import FIRMWARE, MANIFEST
from exo_runtime.contracts.storage import read_document
from exo_runtime.device.bundle import Bundle
from exo_runtime.engines.server import DEFAULT_PORT
from exo_runtime.errors import InputError
from exo_runtime.firmware import loader
from exo_runtime.pipeline.assembly import engine_name

LIVE_ADDRESS = "{}:{}".format(*DEFAULT_ADDRESS)


@dataclass(frozen=True)
class Site:
    """The computer and the folders that releases are installed in."""

    ssh: SshTarget
    root: str | None = None  # ~/exoloop-device or ~/exoloop-server unless given
    unit_dir: str | None = None  # systemd's own unless given
    service: bool = True


@dataclass(frozen=True)
class FlashReport:
    """What is on the device after a flash or a rollback."""

    root: str
    release: str
    previous: str | None
    self_test: dict[str, Any]
    wearer: list[str]  # the options of `exoloop run` that are stored there for the wearer
    service: str  # running, enabled (it waits for a mass), failed, or manual (see `to_run`)
    problem: str
    to_run: list[str]  # commands left for a person to run there
    still_running: list[int]  # processes of an earlier release
    sent_bytes: int

    @property
    def script(self) -> str:
        return f"{self.root}/current/service"


def flash_device(
    site: Site,
    bundle: Bundle,
    binary: Binary | None = None,
    *,
    mass_kg: float | None = None,
    live: str = LIVE_ADDRESS,
    run_options: Sequence[str] = (),
    server_token: bytes = b"",
) -> FlashReport:
    """Install the runtime and a bundle over SSH. With no `binary`, one is built to suit the device."""
    service = DeviceService(bundle, live, run_options)
    include = _further_packages(bundle, service.args.engine)
    if binary and (lacking := [name for name in include if name not in binary.packages]):
        fix = f"leave out --binary, or build it with `{' '.join(f'--include {name}' for name in lacking)}`"
        raise InputError(f"{bundle.folder} needs {', '.join(lacking)}, which {binary.path} lacks; {fix}")
    keep = {WEARER_FILE: f"--mass={mass_kg:g}\n"} if mass_kg else {}
    if server_token:
        keep[SERVER_TOKEN_FILE] = server_token.decode() + "\n"
    with _visit(site, "device") as (connection, facts), tempfile.TemporaryDirectory() as scratch:
        target = _check_fit(site.ssh.host, facts, bundle, binary)
        if binary is None:
            progress("building the binary")
            binary = build_binary(Path(scratch, store.BINARY), target, facts["python"], include)
        files = {**_bundle_files(bundle), store.BINARY: binary.path.read_bytes(), **service.files(facts)}
        return _converse(connection, _record(bundle, files), files, keep, {})


def _further_packages(bundle: Bundle, engine: str) -> list[str]:
    """Those that this device needs beyond the base install."""
    guard = bundle.device.guard
    needed = {name for sensor in bundle.device.sensors.values() for name in sensor.PACKAGES}
    if guard.stop_pin is not None or guard.heartbeat_pin is not None:
        needed.add("gpiod")
    if engine_name(bundle, engine) == "onnx":
        needed.add("onnxruntime")
    return sorted(needed)


def flash_server(
    site: Site, bundle: Bundle, listen: tuple[str, int] = ("127.0.0.1", DEFAULT_PORT), token: bytes = b""
) -> FlashReport:
    """Install the model server over SSH. With no `token`, it keeps the one that it has, or gets a new one."""
    if bundle.model is None:
        raise InputError(
            f"{bundle.folder} holds no neural network for the server to run; export the bundle again with --model MODEL"
        )
    keep = {SERVER_TOKEN_FILE: token.decode() + "\n"} if token else {}
    with _visit(site, "server") as (connection, facts):
        files = {**_bundle_files(bundle), "check_server.py": inspect.getsource(check_server).encode()}
        files |= server_files(facts, listen)
        new_token = {SERVER_TOKEN_FILE: secrets.token_hex(16) + "\n"}
        return _converse(connection, _record(bundle, files), files, keep, new_token)


def roll_back(site: Site, server: bool = False) -> FlashReport:
    """Return a device, or its model server, to the release before the last flash."""
    with _visit(site, "server" if server else "device") as (connection, _):
        return _converse(connection, None, {}, {}, {})


@contextlib.contextmanager
def _visit(site: Site, role: str) -> Iterator[tuple[Connection, dict[str, str]]]:
    root = site.root or f"~/exoloop-{role}"
    with connect(site.ssh) as connection:
        connection.say({"role": role, "root": root, "unit_dir": site.unit_dir, "service": site.service})
        yield connection, connection.hear("facts")


def _check_fit(host: str, facts: Mapping[str, str], bundle: Bundle, binary: Binary | None) -> str:
    """Returns the name of the target that the device is."""
    platform, python = facts["platform"], facts["python"]
    target = next((name for name in ("aarch64", "host") if PLATFORMS[name] == platform), None)
    if target is None:
        raise InputError(f"{host} is {platform}; exoloop needs a 64-bit Arm Linux, such as Raspberry Pi OS (64-bit)")
    built_for = read_document(bundle.folder / FIRMWARE / loader.MANIFEST, "firmware", loader.FORMAT, "export it again")
    if built_for["platform"] != platform:
        fix = f"export it again with `--target {target}` (make export TARGET={target})"
        raise InputError(f"{bundle.folder} is for {built_for['platform']} and {host} is {platform}; {fix}")
    if binary and (binary.platform, binary.python) != (platform, python):
        raise InputError(
            f"{binary.path} is for {binary.platform} with Python {binary.python}, and {host} is {platform} with "
            f"{python}; delete that executable, or build it again with `exoloop binary --target {target} --python "
            f"{python} --out {binary.path}`"
        )
    return target


def _bundle_files(bundle: Bundle) -> dict[str, bytes]:
    return {f"bundle/{name}": (bundle.folder / name).read_bytes() for name in (MANIFEST, *bundle.manifest["files"])}


def _record(bundle: Bundle, files: Mapping[str, bytes]) -> dict[str, Any]:
    return {
        "kind": "exoloop release",
        "format": store.FORMAT,
        "exoloop": __version__,
        "bundle_sha256": bundle.sha256,
        "units": [name for name in files if name.endswith(".service")],
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }


def _converse(
    connection: Connection,
    record: Mapping[str, Any] | None,
    files: Mapping[str, bytes],
    keep: Mapping[str, str],
    keep_if_new: Mapping[str, str],
) -> FlashReport:
    """With no `record` it is a rollback. `keep` are files that outlast releases."""
    connection.say({"release": record, "keep": keep, "keep_if_new": keep_if_new})
    wanted = [files[name] for name in connection.hear("send")] if record else []
    if sent_bytes := sum(map(len, wanted)):
        progress(f"sending {len(wanted)} files, {sent_bytes / 1e6:.1f} MB")
    for content in wanted:
        connection.say({"bytes": len(content)}, content)
    connection.hear("ready")
    connection.commit()
    return FlashReport(**connection.hear("done"), sent_bytes=sent_bytes)
