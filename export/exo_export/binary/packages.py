"""Finds the files of the runtime's dependencies: those installed here, or wheels for another machine."""

import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from exo_runtime.errors import InputError

THIS_PYTHON = f"{sys.version_info[0]}.{sys.version_info[1]}"
_GLIBC_MINORS = range(17, 37)  # up to that of Raspberry Pi OS bookworm


def _base_requirements(package: metadata.Distribution) -> list[Requirement]:
    requirements = map(Requirement, package.requires or ())
    return [each for each in requirements if not each.marker or each.marker.evaluate({"extra": ""})]


def installed() -> list[metadata.Distribution]:
    """All that the base install needs."""
    found: dict[str, metadata.Distribution] = {}
    try:
        waiting = _base_requirements(metadata.distribution("exoloop"))
        while waiting:
            if (name := canonicalize_name(waiting.pop().name)) not in found:
                found[name] = metadata.distribution(name)
                waiting += _base_requirements(found[name])
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{error.name} is not installed; in the exoloop checkout, run: pip install .") from None
    return list(found.values())


def fetched(folder: Path, machine: str | None, python: str, include: Sequence[str]) -> list[metadata.Distribution]:
    """Has pip put wheels in `folder`, in the versions that are installed here where they exist for that Python."""
    pins = folder / "pins.txt"
    pins.write_text("".join(f"{package.name}=={package.version}\n" for package in installed()))
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
    command += [f"--target={folder / 'site'}", f"--python-version={python}"]
    if machine:
        tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in _GLIBC_MINORS)]
        command += [f"--platform={tag}_{machine}" for tag in reversed(tags)]
    wanted = ["--", *map(str, _base_requirements(metadata.distribution("exoloop"))), *include]
    attempts = [[f"--constraint={pins}"]] if python == THIS_PYTHON else [[f"--constraint={pins}"], []]
    for options in attempts:
        done = subprocess.run([*command, *options, *wanted], capture_output=True, text=True, errors="replace")
        if not done.returncode:
            return list(metadata.distributions(path=[str(folder / "site")]))
    lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
    problem = next((line for line in lines if line.startswith("ERROR")), lines[-1])
    raise InputError(
        f"pip cannot get the wheels for Python {python} ({problem}); check the internet connection and the packages' "
        "names"
    )


def package_files(packages: Iterable[metadata.Distribution]) -> dict[str, Path]:
    """By their path under site-packages."""
    files = {}
    for package in packages:
        if not package.files:
            raise InputError(
                f"{package.name} does not list its installed files, so it cannot be packed into the executable; "
                "install exoloop with pip, in a venv"
            )
        for file in package.files:
            about_this_install = file.parts[0].endswith("-info") and file.name in ("RECORD", "REQUESTED")
            if not (about_this_install or {"..", "__pycache__", "tests"} & set(file.parts) or file.suffix == ".pyi"):
                files[file.as_posix()] = Path(str(file.locate()))
    return files
