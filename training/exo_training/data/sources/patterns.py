"""Finding a mapping's files. A path may hold {subject}, {trial} and *; letter case and a final .gz do not matter."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from exo_runtime.errors import InputError
from exo_training.data.sources.mapping import FileRule, Mapping
from exo_training.data.subjects import SUBJECTS
from exo_training.data.trial import visible

MAX_FILES = 300_000
MAX_DEPTH = 6
ONLY_TRIAL = "trial_1"

TrialFiles = list[tuple[int, Path]]  # each file, after the index of its rule


def list_files(folder: Path) -> list[str]:
    """Paths from `folder`, with / between their parts."""
    found: list[str] = []
    level, seen = [(folder, "")], 0
    for _ in range(MAX_DEPTH):
        deeper = []
        for parent, prefix in level:
            for path in visible(parent):
                if (seen := seen + 1) > MAX_FILES:
                    raise InputError(
                        f"{folder} is over the limit of {MAX_FILES:,} files; give a folder that holds only the "
                        "recordings"
                    )
                if path.is_dir():
                    deeper += [(path, f"{prefix}{path.name}/")] * (path.name != "lost+found")
                elif path.name.lower() != SUBJECTS:
                    found.append(prefix + path.name)
        level = deeper
    return found


def _expression(mapping: Mapping, pattern: str) -> re.Pattern[str]:
    parts, named = [f"(?:{re.escape(mapping.within)}/)?" if mapping.within else ""], set()
    for piece in re.split(r"(\{subject\}|\{trial\}|\*+)", pattern.replace("\\", "/").removeprefix("./")):
        name = piece[1:-1]
        if piece not in ("{subject}", "{trial}"):
            parts.append("[^/]*" if piece.startswith("*") else re.escape(piece))
        elif name in named:
            parts.append(f"(?P={name})")
        else:
            named.add(name)
            parts.append(f"(?P<{name}>{re.escape(mapping.subject_prefix) * (name == 'subject')}[^/]+?)")
    return re.compile("".join(parts) + r"(?:\.gz)?", re.IGNORECASE)


def matches(mapping: Mapping, rule: FileRule, files: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each file that fits, with its subject and trial where the path names them."""
    expressions = [_expression(mapping, pattern) for pattern in rule.path]
    for file in files:
        if match := next(filter(None, (expression.fullmatch(file) for expression in expressions)), None):
            yield file, match.groupdict()


def group_files(mapping: Mapping, folder: Path, files: Sequence[str]) -> dict[tuple[str, str], TrialFiles]:
    """By subject and trial. Where a path names neither, the folder is the subject and there is one trial."""
    trials: dict[tuple[str, str], TrialFiles] = defaultdict(list)
    for index, rule in enumerate(mapping.files):
        for file, names in matches(mapping, rule, files):
            key = names.get("subject", folder.resolve().name), names.get("trial", ONLY_TRIAL)
            if any(name.startswith(".") for name in key):
                raise InputError(f"{folder / file}: a subject's or trial's name cannot start with a dot; rename it")
            trials[key].append((index, folder / file))
    return dict(sorted(trials.items()))
