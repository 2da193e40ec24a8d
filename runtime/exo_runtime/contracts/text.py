"""Text files as editors and spreadsheets save them. Every reader of users' text decodes it here."""

import codecs
from pathlib import Path

from exo_runtime.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero beside nearly every letter.
    head = raw[:200]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3:
            return encoding
    return "utf-8"


def decode_text(raw: bytes) -> str:
    """UTF-8, -16 or -32, or else Windows-1252; without byte-order marks, and with plain line ends."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Names and numbers that matter here are ASCII, so a wrong code page can only garble a comment.
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_text(path: Path, limit_bytes: int = 16 * 2**20) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes / 2**20:g} MB; check that it is the right file")
    return decode_text(raw)
