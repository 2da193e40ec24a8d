"""One flash or rollback, as the device sees it. Whatever fails before the switch leaves the old release in place."""

import json
import os
import pwd
import signal
import sys
from pathlib import Path
from typing import Any

from exo_export.flash.remote.store import BINARY, Store, file_sha256, previous, read_record, sync
from exo_export.flash.remote.systemd import Service, execute
from exo_export.flash.remote.wire import RefusedError, hear, receive, say

WEARER_FILE = "wearer"  # options of `exoloop run`, a word on each line, that begin with --mass=KG
_IN_USE = {
    "device": "the device is armed; stop the torque first, from the live view or with `current/service tell stop`",
    "server": "a device is using its server, and may be armed; stop the run on that device first",
}
_PLAN_S = 3600  # the other end may be building a binary, and nothing is locked yet
_SELF_TEST_S = 600


def _facts(store: Store) -> Any:
    system = os.uname()
    machine = system.machine if sys.maxsize > 2**32 else "32-bit"
    return {
        "root": str(store.root),
        "user": pwd.getpwuid(os.getuid()).pw_name,
        "platform": f"{system.sysname.lower()}-{machine}",
        "python": f"{sys.version_info[0]}.{sys.version_info[1]}",
        "interpreter": sys.executable,
    }


def _upload(store: Store, record: Any) -> Path:
    release, hashes = store.begin(record), record["files"]
    wanted = [name for name, expected in hashes.items() if file_sha256(release / name) != expected]
    say(send=wanted)
    for name in wanted:
        path = (release / name).resolve()
        part = path.with_name(path.name + ".part")  # the binary may be the one that the old release uses
        receive(part)
        if file_sha256(part) != hashes[name]:
            raise RefusedError(f"{name} arrived damaged, or changed while it was sent; flash again")
        part.chmod(0o755 if name in (BINARY, "service") else 0o644)
        sync(part)
        part.replace(path)
    sync(*release.rglob("*"), (release / BINARY).resolve().parent, release, *store.root.glob("r*s"))
    return release


def _self_test(release: Path) -> Any:
    say(progress=f"self-testing release {release.name}")
    status, output, errors = execute("/bin/sh", release / "service", "self-test", timeout_s=_SELF_TEST_S)
    try:
        report = json.loads(output)
    except ValueError:
        report = {"error": errors.rpartition("\n")[2] or f"exit status {status}"}
    if status or not report.get("passed"):
        raise RefusedError(f"the self-test failed: {report.get('error')}")
    return report


def _switch(store: Store, release: Path, plan: Any, site: Any) -> Any:
    record = read_record(release)
    service = Service(store.root, release, record["units"], site["unit_dir"], site["service"])
    report = _self_test(release)
    say(ready=True)
    hear()  # someone who has pressed Ctrl-C expects no switch; from here on the connection does not matter
    service.stop()
    kept = {name: text for name, text in plan["keep_if_new"].items() if not (store.root / name).exists()}
    for name, text in {**kept, **plan["keep"]}.items():
        store.keep(name, text)
    stored = store.root / WEARER_FILE
    wearer = stored.read_text("utf-8").splitlines() if stored.exists() else []
    store.switch(release)
    try:
        state = service.install(start=bool(wearer or not report.get("needs_mass")))
    except OSError as error:
        state, service.problem = "failed", f"the systemd services could not be installed: {error}"
    earlier = previous(release)
    return {
        "root": str(store.root),
        "release": release.name,
        "previous": earlier and earlier.name,
        "self_test": report,
        "wearer": wearer,
        "service": state,
        "problem": service.problem,
        "to_run": service.to_run,
        "still_running": sorted(pid for pid, used in store.users().items() if used != release),
    }


def _serve() -> Any:
    site = hear()
    store = Store(Path(site["root"]).expanduser().resolve(), site["role"])
    say(facts=_facts(store))
    plan = hear(_PLAN_S)
    if not (plan["release"] or store.current):
        raise RefusedError(f"nothing has been flashed to {store.root}; check --root", True)
    store.take(_IN_USE[site["role"]])
    try:
        store.prune()
        release = _upload(store, plan["release"]) if plan["release"] else previous(store.root / "current")
        if not release:
            raise RefusedError("there is no earlier release to return to; flash the one that you want")
        return _switch(store, release, plan, site)
    finally:
        store.prune()


def main() -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        say(done=_serve())
    except RefusedError as error:
        say(refused=str(error), bad_input=error.bad_input)
    except (OSError, UnicodeError) as error:
        say(refused=str(error), bad_input=False)
