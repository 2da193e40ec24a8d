"""Reads device files and presets."""

import re
import tomllib
from importlib import resources
from pathlib import Path

from exo_runtime.command import progress
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.contracts.text import read_settings_text
from exo_runtime.device.device import FORMAT, Device
from exo_runtime.errors import InputError, suggest
from exo_runtime.motors.calibration import mark_virtual

MAX_BYTES = 2**20
_PRESET_FOLDER = resources.files("exo_runtime.device") / "presets"
PRESETS = tuple(sorted(file.name.removesuffix(".toml") for file in _PRESET_FOLDER.iterdir()))


def preset_text(name: str) -> str:
    if name not in PRESETS:
        raise InputError(f"there is no preset {name!r}; {suggest(name, PRESETS)}")
    return (_PRESET_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def device_text(file_or_preset: str | Path) -> str:
    """The TOML of a device file, or of the preset of that name if there is no such file."""
    path = Path(file_or_preset)
    if path.exists() and not path.is_dir():
        text, warnings = read_settings_text(path, MAX_BYTES)
        for warning in warnings:
            progress(warning)
        return text
    if str(file_or_preset) not in PRESETS:
        raise InputError(f"{path} is neither a device file nor a preset; {suggest(path.name, PRESETS)}")
    return preset_text(str(file_or_preset))


def load_device(file_or_preset: str | Path) -> Device:
    """Read and check a device file, or a preset by its name."""
    return parse_device(device_text(file_or_preset), str(file_or_preset))


def parse_device(text: str, origin: str) -> Device:
    """`origin` names the text in messages."""
    try:
        table = tomllib.loads(text.replace("\xa0", " "))  # text pasted from a web page has no-break spaces
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{origin}: not valid TOML: {error}; for an example of a valid device file, run `exoloop init spring`"
        ) from None
    try:
        if table.get("format") != FORMAT:
            raise SettingError(
                "format",
                f"this exoloop reads only version {FORMAT} of the device file's format; write `format = {FORMAT}`, "
                "or upgrade exoloop if the file is from a newer version",
            )
        mark_virtual(table, text)
        return parse(Device, table)
    except SettingError as error:
        raise located(error, text, origin) from None


def located(error: SettingError, text: str, origin: str) -> InputError:
    """The error with its file, and the line of its key or else of the nearest table around it."""
    lines, table = {}, ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            table = f"{header[1]}."
            lines[table] = number
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            lines[f"{table}{key[1]}."] = number
    around = [path for path in lines if f"{error.key}.".startswith(path)]
    place = f"{origin}, line {lines[max(around, key=len)]}" if around else origin
    return InputError(f"{place}: {error}")
