"""The two ways a command fails, and the wording they share."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """Bad input (exit status 2). The message names the file, the place and the fix."""


class CheckError(Exception):
    """A failed check or a fault (exit status 1)."""


def suggest(given: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    by_folded = {name.casefold(): name for name in valid}
    nearest = difflib.get_close_matches(given.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return "choose from " + ", ".join(by_folded.values())
