"""Files' names. They only hint at which files belong together, and name the trials; content has the last word."""

import re
from collections.abc import Collection
from pathlib import Path

_ROLES = {"ik", "grf", "grfs", "force", "forces", "ground", "reaction", "reactions", "solution", "kinematics", "q"}
_ROLES |= {"markers", "marker", "coordinates", "angles", "results"}
_ENDINGS = r"(?i)(\.(c3d|trc|mot|sto|csv|tsv|txt|dat|mcap|gz))+$"


def words_of(name: str) -> list[str]:
    """In lower case, split at punctuation, digits and capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub(_ENDINGS, "", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def name_key(path: Path, ignored: Collection[str] = ()) -> tuple[str, ...]:
    """The same for `IK_gait_14.mot` and `gait14_grf.mot`."""
    return tuple(word for word in words_of(path.name) if word not in _ROLES and word not in ignored)


def trial_name(path: Path, person: str) -> str:
    """The file's name, without the person's and the words for the kind of file. Its first words are its task."""
    stem = re.sub(_ENDINGS, "", path.name)
    stem = re.sub(rf"(?i)^{re.escape(person)}[\W_]+(?=\w)", "", stem)
    parts = [part for part in re.split(r"[\W_]+", stem) if part]
    kept = [part for part in parts if part.lower() not in _ROLES - {"force", "ground"}] or parts
    name = re.sub(r"^([^\W\d_]{2,})(\d+)$", r"\1_\2", "_".join(kept))
    return name[:100] or "trial"


def nearness(first: Path, second: Path) -> int:
    """How many folders two files share, from the top."""
    return next(
        (n for n, (a, b) in enumerate(zip(first.parts, second.parts, strict=False)) if a != b), len(first.parts)
    )
