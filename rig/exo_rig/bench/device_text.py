"""Writes device files: whole ones for the bench, and a calibration into a user's own, whose comments stay."""

import contextlib
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError
from exo_runtime.motors.calibration import Calibration


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_value(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def to_toml(table: Mapping[str, Any]) -> str:
    """One line for each key, which must be a plain word."""
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def calibration_table(joint: str, calibration: Calibration, remark: str) -> str:
    keys = {key: value for key, value in asdict(calibration).items() if value is not None and value is not False}
    return f"[joints.{joint}.calibration]  # {remark}\n{to_toml(keys)}"


def without_calibration(text: str, origin: str, joint: str) -> str:
    return with_calibration(text, origin, joint, "")


def with_calibration(text: str, origin: str, joint: str, table: str) -> str:
    """`table` takes the place of the joint's earlier calibration, or else goes at the end."""
    header = rf"^[ \t]*\[[ \t]*joints\.{re.escape(joint)}"
    earlier = re.compile(rf"{header}\.calibration[ \t]*\].*\n(?:(?:[ \t]*(?:#.*)?\n)*[ \t]*\w+[ \t]*=.*\n)*", re.M)
    in_joint = re.compile(rf"({header}[ \t]*\].*\n(?:(?![ \t]*\[).*\n)*?)(?:[ \t]*calibration\b.*\n)+", re.M)
    text = text.rstrip("\n") + "\n"
    changed, count = earlier.subn(lambda _: table, text)
    if not count:
        changed = in_joint.sub(r"\1", text) + "\n" + table
    # TOML has other spellings than these, so make sure that this one table changed and nothing else.
    wanted = tomllib.loads(text)
    wanted["joints"][joint].pop("calibration", None)
    wanted["joints"][joint] |= tomllib.loads(table)["joints"][joint] if table else {}
    with contextlib.suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(changed) == wanted:
            parse_device(changed, origin)
            return changed
    raise InputError(
        f"{origin}: cannot store the motor calibration; rewrite the joint's settings under a header line of their "
        f"own, [joints.{joint}], so that the calibration can be added below"
    )
