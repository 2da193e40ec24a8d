"""The releases on a device. Only the link `current` says which one counts, so one rename switches.

ROOT/current -> releases/NAME
ROOT/releases/NAME/     release.json, bundle/, service, the units, and the links `exoloop` and `previous`
ROOT/runtimes/HASH/     a binary and what it unpacks, shared by the releases that use it
"""

import contextlib
import fcntl
import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import Any

from exo_export.flash.remote.wire import RefusedError

FORMAT = 1
RECORD = "release.json"
BINARY = "exoloop"


def file_sha256(path: Path) -> str:
    """Nothing if it cannot be read."""
    digest = hashlib.sha256()
    with contextlib.suppress(OSError), path.open("rb") as file:
        for chunk in iter(lambda: file.read(1 << 20), b""):
            digest.update(chunk)
        return digest.hexdigest()
    return ""


def sync(*paths: Path) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)


def _lock(path: Path, refusal: str) -> None:
    """It is held until this process ends."""
    try:
        fcntl.flock(os.open(path, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RefusedError(refusal) from None


def _follow(link: Path) -> "Path | None":
    return link.resolve() if link.is_dir() else None


def previous(release: Path) -> "Path | None":
    return _follow(release / "previous")


def read_record(release: Path) -> Any:
    """Refuses a release whose files are not those that were sent."""
    try:
        record = json.loads((release / RECORD).read_text("utf-8"))
        if record["format"] > FORMAT:
            raise RefusedError(f"{release} was flashed by a newer exoloop; upgrade this one")
        wrong = [name for name, expected in record["files"].items() if file_sha256(release / name) != expected]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        wrong = [RECORD]
    if wrong:
        raise RefusedError(f"{release / wrong[0]} is missing or damaged; flash again")
    return record


class Store:
    def __init__(self, root: Path, role: str) -> None:
        self.root, self._marker = root, root / f".exoloop-{role}"
        if root.exists() and not self._marker.exists() and (not root.is_dir() or any(root.iterdir())):
            raise RefusedError(f"{root} exists and is not an exoloop {role}'s folder; choose another --root", True)

    @property
    def current(self) -> "Path | None":
        return _follow(self.root / "current")

    def _releases(self) -> "list[Path]":
        return sorted(self.root.glob("releases/[0-9]*-*"))

    def take(self, refusal_in_use: str) -> None:
        """From here on nobody else can flash, and nothing can arm."""
        self.root.mkdir(parents=True, exist_ok=True)
        self._marker.touch()
        _lock(self._marker, "another flash is under way; if it was interrupted, try again in a minute")
        for release in self._releases():
            if (release / "bundle").is_dir():
                _lock(release / "bundle", refusal_in_use)

    def begin(self, record: Any) -> Path:
        """A folder for a new release. Until the switch it is only rubbish for `prune`."""
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in record["files"]):
            raise RefusedError("the bundle names a file outside itself; export it again", True)
        number = 1 + max((int(release.name.partition("-")[0]) for release in self._releases()), default=0)
        release = self.root / "releases" / f"{number}-{record['bundle_sha256'][:8]}"
        release.mkdir(parents=True)
        (release / RECORD).write_text(json.dumps(record, indent=2))
        if BINARY in record["files"]:
            runtime = Path("runtimes", record["files"][BINARY][:16])
            (self.root / runtime / f"{BINARY}.cache").mkdir(0o755, parents=True, exist_ok=True)
            (release / BINARY).symlink_to("../.." / runtime / BINARY)
        earlier = self._to_return_to(record)
        if earlier:
            (release / "previous").symlink_to(Path("..", earlier.name))
        return release

    def _to_return_to(self, record: Any) -> "Path | None":
        """Flashing the same twice, or over a damaged release, must not cost the way back."""
        current = self.current
        if not current:
            return None
        with contextlib.suppress(RefusedError):
            if read_record(current)["files"] != record["files"]:
                return current
        return previous(current)

    def keep(self, name: str, text: str) -> None:
        """Write a private file that outlasts releases."""
        part = self.root / f".{name}.part"
        with os.fdopen(os.open(part, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(text.encode())
        sync(part)
        part.replace(self.root / name)

    def switch(self, release: Path) -> None:
        part = self.root / ".current.part"
        if part.is_symlink():
            part.unlink()
        part.symlink_to(release.relative_to(self.root))
        part.replace(self.root / "current")
        sync(self.root)

    def users(self) -> "dict[int, Path]":
        """The release that each process runs, by its number. A run keeps its bundle's folder open."""
        bundles = {str(release / "bundle"): release for release in self._releases()}
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                for descriptor in (process / "fd").iterdir():
                    with contextlib.suppress(OSError, KeyError):
                        found[int(process.name)] = bundles[os.readlink(descriptor)]  # noqa: PTH115 (Python 3.6)
        found.pop(os.getpid(), None)
        return found

    def prune(self) -> None:
        current = self.current
        kept = {current, current and previous(current), *self.users().values()}
        for release in set(self._releases()) - kept:
            shutil.rmtree(release, ignore_errors=True)
        used = {(release / BINARY).resolve().parent for release in self._releases()}
        for runtime in set(self.root.glob("runtimes/*")) - used:
            shutil.rmtree(runtime, ignore_errors=True)
