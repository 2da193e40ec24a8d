"""Stored formats: versioned JSON, hashes, and writes that happen whole or not at all."""

import hashlib
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def to_json(value: Any) -> str:
    """Strict JSON: arrays become lists, paths text, and non-finite numbers null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step."""
    data = content.encode() if isinstance(content, str) else content
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a pipe or /dev/stdout must be written to, never replaced
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    part = _beside(path)
    try:
        part.write_bytes(data)
        _sync(part)
        part.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        part.unlink(missing_ok=True)


def check_replaceable(folder: Path, marker: str) -> None:
    """Refuse an output folder unless it is new, empty, or ours: one that holds the file `marker`."""
    if folder.exists() and not (folder.is_dir() and ((folder / marker).is_file() or not any(folder.iterdir()))):
        raise InputError(
            f"{folder} exists and has no {marker}, which means that it may hold other files of yours, so it will not "
            "be replaced; choose another --out"
        )


@contextmanager
def write_folder(folder: Path, marker: str) -> Iterator[Path]:
    """Yield an empty folder that replaces `folder` if the block ends without an error."""
    check_replaceable(folder, marker)
    folder = folder.resolve()
    part, old = _beside(folder), _beside(folder)
    part.mkdir(parents=True)
    try:
        yield part
        for path in part.rglob("*"):
            _sync(path)
        if folder.exists():
            folder.rename(old)
        part.rename(folder)
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        shutil.rmtree(part, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def write_document(path: Path, kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Write JSON that says what it is and in which version of its format."""
    write_file(path, to_json({"kind": f"exoloop {kind}", "format": version, **body}) + "\n")


def read_document(path: Path, kind: str, version: int, fix: str) -> dict[str, Any]:
    """Read what `write_document` wrote, in any format up to `version`. `fix` ends each error message."""
    if not path.is_file():
        raise InputError(f"{path} is missing, so there is no {kind} there; {fix}")
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); {fix}") from None
    if not isinstance(document, dict) or document.get("kind") != f"exoloop {kind}":
        raise InputError(f"{path} is not an exoloop {kind}; {fix}")
    found = document.get("format")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise InputError(f"{path} has format {found!r} and this exoloop reads up to {version}; upgrade exoloop")
    return document


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
