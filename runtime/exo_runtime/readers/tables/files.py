"""A table's file as bytes or text, packed with gzip or not."""

import gzip
import zlib
from pathlib import Path

from exo_runtime.contracts.text import decode_text
from exo_runtime.errors import InputError


class UnfinishedFileError(InputError):
    """A file is absent or breaks off, as one does that is still being written."""


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The limit counts unpacked bytes."""
    try:
        with path.open("rb") as file:
            check_size(path, path.stat().st_size, limit_bytes)
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            raw = source.read(limit_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UnfinishedFileError(f"{path} is damaged ({error}); copy it again") from None
    except OSError as error:
        kind = UnfinishedFileError if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"{path}: {error.strerror}; check the path") from None
    check_size(path, len(raw), limit_bytes)
    return raw


def check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes >> 20} MB; split it into shorter recordings")


def as_text(raw: bytes) -> str | None:
    """None if it is no text. A logger that loses its power leaves zeros at the end, or half a letter of UTF-16."""
    text = decode_text(raw[: len(raw) // 2 * 2] if b"\0" in raw[:100] else raw).rstrip("\0")
    return None if "\0" in text else text
