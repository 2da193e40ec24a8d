"""The reference of the files that users write: the device file, and the settings of data."""

import re

from docs.generators.keys import KeyTables
from docs.generators.markdown import link, listed, page, paragraphs, prose, table, wrapped
from exo_runtime.device.device import Device
from exo_runtime.device.files import MAX_BYTES, PRESETS, preset_text
from exo_runtime.hardware.parts import MAX_PARTS
from exo_runtime.motors.makes import PROTOCOLS, protocol_named
from exo_runtime.plausibility.settings import CHECKS
from exo_training.data.sources.mapping import Mapping
from exo_training.mocap.settings import MocapSettings

_MADE_FROM = "the comments on the settings' fields"
_MODELS, _CHECKS = "Motor models", "The plausibility checks"
_DEVICE_FILE = f"""
One commented TOML file describes a device. `exoloop init PRESET` writes one to edit, and `exoloop export` checks it. An
unknown key or an impossible value is refused with its line and the nearest valid one. The file may be up to
{MAX_BYTES / 2**20:.0f} MB, with {MAX_PARTS} each of buses, joints and sensors.

A key's unit is in its name. Hip flexion, knee extension and ankle dorsiflexion are positive, for angle, velocity and
torque alike. IMU axes are x forward, y up and z right, on both legs. A key with no default may be left out, unless it
is marked as required. One that is marked as live can be changed during a run, by its path under `[controller]`; lists
count from 1, as in `modes.level.hip.torques_nm.4`.

The last two sections list the {link(_MODELS, "motor models")} and the {link(_CHECKS, "plausibility checks")}.
"""


def device_file_page() -> str:
    presets = [(f"`{name}`", _first_sentence(preset_text(name))) for name in PRESETS]
    blocks = [*paragraphs(_DEVICE_FILE), table(("Preset", "Device"), presets)]
    blocks += KeyTables().sections(Device, "The top of the file")
    blocks += [f"## {_MODELS}", *_motor_models(), f"## {_CHECKS}"]
    blocks.append(wrapped(f"`off` under `[trust]` takes {listed(f'`{name}`' for name in CHECKS)}."))
    return page("The device file", _MADE_FROM, blocks)


def _first_sentence(preset: str) -> str:
    return prose(re.split(r"(?<!et al)\.\s", preset.replace("#", ""), maxsplit=1)[0])


def _motor_models() -> list[str]:
    protocols: dict[tuple[str, ...], list[str]] = {}
    for protocol in PROTOCOLS:
        for name, model in protocol_named(protocol).MODELS.items():
            ranges = (model.position_range_rad, model.velocity_range_rad_s, model.torque_range_nm)
            row = (f"`{name}`", *(f"{value:.4g}" for value in ranges), model.source)
            protocols.setdefault(row, []).append(f"`{protocol}`")
    rows = [(name, ", ".join(protocols[name, *rest]), *rest) for name, *rest in protocols]
    built_in = listed(f"`{name}`" for name in PROTOCOLS)
    text = (
        f"The built-in protocols are {built_in}. The table gives each model's three ranges. "
        "A wrong range gives a wrong torque, and no error. Ranges change with firmware and published tables disagree, "
        "so check the speed with `exoloop doctor --move` and the torque on the bench rig."
    )
    return [wrapped(text), table(("`model`", "`protocol`", "rad", "rad/s", "Nm", "Source"), rows)]


def data_settings_page() -> str:
    blocks = paragraphs(
        "`mapping.toml` says where a lab's files are and what their columns mean, and `exoloop data mapping` drafts "
        "one. `mocap.toml` adjusts `exoloop data from-mocap`. A key with no default may be left out, unless it is "
        "marked as required."
    )
    for cls, name in ((Mapping, "mapping.toml"), (MocapSettings, "mocap.toml")):
        blocks += KeyTables().sections(cls, f"`{name}`", owner=name)
    return page("Settings for data", _MADE_FROM, blocks)
