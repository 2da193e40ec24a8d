"""The binary's `__main__`. Compiled modules cannot be imported from an archive, so it unpacks itself once.

It keeps to the syntax of Python 3.6, so that an old Python gets as far as being told that it is the wrong one.
"""

import contextlib
import fcntl
import json
import os
import shutil
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any, NoReturn

MANIFEST = "binary.json"
LIBRARY = "lib/"
_KEPT = 3  # unpacked binaries, besides those that are running


def _refuse(message: str) -> NoReturn:
    print(f"exoloop: {message}", file=sys.stderr)
    sys.exit(2)


def _check_interpreter(binary: Path, manifest: Any) -> None:
    wanted, found = manifest["python"], f"{sys.version_info[0]}.{sys.version_info[1]}"
    system = os.uname()
    here = f"{system.sysname}-{system.machine}".lower().replace("arm64", "aarch64")
    if sys.maxsize < 2**32:
        _refuse("this Python is 32-bit; install a 64-bit system, such as Raspberry Pi OS (64-bit)")
    if here != manifest["platform"]:
        target = "aarch64" if here == "linux-aarch64" else "host"
        _refuse(f"{binary} is for {manifest['platform']} and this is {here}; use `exoloop binary --target {target}`")
    if found != wanted:
        fix = f"build it with `exoloop binary --python {found}`, or " if sys.version_info[1] >= 11 else ""
        _refuse(f"{binary} is for Python {wanted} and this is {found}; {fix}run it as `python{wanted} {binary}`")


def _cache(binary: Path) -> Path:
    beside = binary.with_name(binary.name + ".cache")
    if beside.is_dir() and beside.stat().st_uid == binary.stat().st_uid:  # another user's could hold any code
        return beside
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "exoloop"
    return Path(os.environ.get("EXOLOOP_CACHE") or usual).resolve()


def _lock(folder: Path, mode: int) -> int:
    descriptor = os.open(folder, os.O_RDONLY)
    fcntl.flock(descriptor, mode)
    return descriptor


def _unpack(archive: zipfile.ZipFile, home: Path) -> None:
    """`home` appears whole or not at all, also after a power cut."""
    part = home.with_suffix(".part")
    shutil.rmtree(part, ignore_errors=True)
    try:
        archive.extractall(part)
        for path in [*part.rglob("*"), part]:
            descriptor = os.open(path, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
        part.rename(home)
    finally:
        shutil.rmtree(part, ignore_errors=True)


def _prune(cache: Path) -> None:
    homes = sorted(cache.glob("runtime-*"), key=lambda home: home.stat().st_mtime, reverse=True)
    for home in homes[_KEPT:]:
        with contextlib.suppress(OSError):
            _lock(home, fcntl.LOCK_EX | fcntl.LOCK_NB)
            home.rename(home.with_suffix(".part"))  # so that what a kill leaves of it is never run
    for part in cache.glob("runtime-*.part"):
        shutil.rmtree(part, ignore_errors=True)


def _unpacked(archive: zipfile.ZipFile, home: Path) -> Path:
    """Returns `home`, locked against pruning for as long as this process lives."""
    with contextlib.suppress(FileNotFoundError):
        _lock(home, fcntl.LOCK_SH)
        if home.is_dir():
            return home
    home.parent.mkdir(0o700, parents=True, exist_ok=True)
    turn = _lock(home.parent, fcntl.LOCK_EX)
    if not home.is_dir():
        _unpack(archive, home)
    _lock(home, fcntl.LOCK_SH)
    _prune(home.parent)
    os.close(turn)
    return home


def main() -> int:
    binary = Path(__file__).parent.resolve()
    try:
        with zipfile.ZipFile(binary) as archive:
            manifest = json.loads(archive.read(MANIFEST))
            _check_interpreter(binary, manifest)
            home = _unpacked(archive, _cache(binary) / f"runtime-{manifest['content_sha256'][:16]}")
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError) as error:
        _refuse(f"{binary} is damaged ({error}); copy it again")
    except (OSError, RuntimeError) as error:
        _refuse(f"cannot unpack {binary} ({error}); set EXOLOOP_CACHE to a folder with 200 MB free")
    sys.path[:] = [str(home / LIBRARY), *sys.path[1:]]
    # Without bytecode, every start of every process would compile numpy again.
    sys.dont_write_bytecode = False
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    from exo_runtime import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
