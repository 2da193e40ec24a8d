"""The binary format: a zip that Python runs, with the launcher, `binary.json` and the packages under `lib/`."""

import hashlib
import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import exo_runtime
from exo_export.binary import launcher
from exo_export.binary.packages import THIS_PYTHON, fetched, installed, package_files
from exo_firmware import TARGETS
from exo_runtime.command import progress
from exo_runtime.contracts.storage import read_document, to_json, write_file
from exo_runtime.errors import InputError, suggest

FORMAT = 1
PLATFORMS = {name: target.platform for name, target in TARGETS.items() if not target.bare_metal}
_OLDEST_MINOR = 11
_FIX = "build one with `exoloop binary`"


@dataclass(frozen=True)
class Binary:
    """The runtime as one file, and what it was built from."""

    path: Path
    exoloop: str
    platform: str
    python: str
    packages: Mapping[str, str]  # their versions, by name


def build_binary(out: Path, target: str = "host", python: str = THIS_PYTHON, include: Sequence[str] = ()) -> Binary:
    """`include` are further packages, named as for pip. The same inputs give the same bytes."""
    if target not in PLATFORMS:
        raise InputError(f"no target {target!r}; {suggest(target, PLATFORMS)}")
    if not (re.fullmatch(r"3\.[1-9][0-9]", python) and int(python[2:]) >= _OLDEST_MINOR):
        raise InputError(f"the runtime needs Python 3.{_OLDEST_MINOR} or later, written like 3.13, and not {python!r}")
    if out.is_dir() or (out.exists() and not out.is_file()):
        raise InputError(f"{out} is not a file; give a name such as out/exoloop")
    with tempfile.TemporaryDirectory() as scratch:
        if target == "host" and python == THIS_PYTHON and not include:
            packages = installed()
        else:
            progress(f"fetching wheels for {PLATFORMS[target]} and Python {python}")
            packages = fetched(Path(scratch), None if target == "host" else target, python, include)
        description = {
            "exoloop": exo_runtime.__version__,
            "platform": PLATFORMS[target],
            "python": python,
            "packages": dict(sorted((package.name, package.version) for package in packages)),
        }
        write_file(out, pack(package_files(packages) | _runtime_files(), description))
    mode = out.stat().st_mode
    out.chmod(mode | (mode & 0o444) >> 2)
    return read_binary(out)


def _runtime_files() -> dict[str, Path]:
    folder = Path(exo_runtime.__file__).parent
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder.parent).as_posix(): path for path in paths}


def pack(files: Mapping[str, Path], description: Mapping[str, object]) -> bytes:
    content, digest = io.BytesIO(), hashlib.sha256()
    content.write(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(content, "w") as archive:

        def add(name: str, data: bytes) -> None:
            # A bare ZipInfo has no date of today. Higher levels take three times as long to save a tenth.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)
            digest.update(f"{name}\0{len(data)}\0".encode() + data)

        add("__main__.py", Path(launcher.__file__).read_bytes())
        for name, path in sorted(files.items()):
            add(launcher.LIBRARY + name, path.read_bytes())
        manifest = {"kind": "exoloop binary", "format": FORMAT, **description, "content_sha256": digest.hexdigest()}
        add(launcher.MANIFEST, to_json(manifest).encode())
    return content.getvalue()


def read_binary(path: Path) -> Binary:
    """Read a runtime binary's manifest, without running it."""
    if not path.is_file():
        raise InputError(f"{path} is missing, or is not a file; {_FIX}")
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
            body = read_document(Path(archive.extract(launcher.MANIFEST, scratch)), "binary", FORMAT, _FIX)
        return Binary(path, body["exoloop"], body["platform"], body["python"], body["packages"])
    except (zipfile.BadZipFile, zlib.error, KeyError):
        raise InputError(f"{path} is damaged, or is not an exoloop binary; {_FIX}") from None
    except InputError as error:
        raise InputError(str(error).replace(scratch, str(path))) from None
