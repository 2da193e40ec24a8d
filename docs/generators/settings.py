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
One commented TOML file describes a device: an exoskeleton's motors, sensors, controller and limits. A preset is such a
file that comes with exoloop. `exoloop init PRESET` writes a copy to edit, and `exoloop export` checks it. An unknown
key or an impossible value is refused, with its line number and the nearest valid choice. The file may be up to
{MAX_BYTES / 2**20:.0f} MB, with {MAX_PARTS} each of buses, joints and sensors.

A key's unit is in its name. Hip flexion, knee extension and ankle dorsiflexion are positive, for angle, velocity and
torque alike. IMU axes are x forward, y up and z right, on both legs. A key with no default may be left out, unless it
is marked as required. One that is marked as live can be changed during a run, by its path under `[controller]`; lists
count from 1, as in `modes.level.hip.torques_nm.4`.

The last two sections list the {link(_MODELS, "motor models")} and the {link(_CHECKS, "plausibility checks")}.
Names with a year, such as Slade 2022, are [the papers](../evidence/papers.md) that a method comes from.
"""
_TERMS = (
    ("Run, tick", "A run is one execution of the control loop, and a tick is one period of that loop."),
    ("Arm", "To allow torque. A run gives none until it is armed."),
    ("Guard", "The part of the control loop that limits the torque, and decides whether any is sent."),
    ("Fault", "A problem that ends the torque until someone arms again. A serious one cuts it; a minor one fades it."),
    ("Plausibility checks", "Tests that the sensors, the motors and the wearer's movement agree with each other."),
    ("Drive, make", "A drive is a motor's control electronics, and a make is one manufacturer's family of motors."),
    ("Frame", "One message on the CAN bus, the pair of wires that connects the motors to the computer."),
    ("Gait phase", "The position within a stride, from 0 at one heel strike to 1 at the same foot's next."),
    ("Mode", "A kind of walking that has its own torque curve, such as level walking or stair ascent."),
    ("Target", "The torque that a controller aims for, before feedback corrects the error in tracking it."),
    ("Model, label delay", "A model is a trained estimator. Its label delay is how far its output lags the truth."),
    ("Live view", "The web page from which an operator watches a run. Its hold-to-run button gives torque while held."),
    ("Parameter set", "One choice of the controller's parameters. Keys call it a `law`."),
    ("Generic parameters", "The values in this file, from which personalisation starts its search for one wearer."),
    ("Generation, speed bin", "A generation is one round of that search. A speed bin is a range of walking speeds."),
    ("Ranker", "A model that judges which of two parameter sets costs the wearer less energy."),
    ("Interaction torque", "The torque that a sensor measures between the leg and the exoskeleton."),
    ("Bench rig", "The test of one clamped motor against a torque sensor, with `exoloop rig`."),
    ("BCM number", "A Raspberry Pi pin's GPIO number, such as 17 for GPIO17, and not its position on the header."),
)
_DATA_SETTINGS = """
Two optional TOML files, kept in the folder with the recordings, tell exoloop how to read a lab's data. A key with no
default may be left out, unless it is marked as required.

`mapping.toml` says where the lab's files are, and how their columns translate into
[exoloop's names, units and signs](../guides/data.md#the-layout). `exoloop data mapping FILE` drafts one. A column's
name may hold placeholders, so that one entry covers several columns: `<s>` is the side, `<axis>` is x, y or z, and
`<each>` is each word in a list that you give.

`mocap.toml` adjusts `exoloop data from-mocap`, which turns [motion capture](../guides/mocap.md) into training data.
That command computes the joint moments that a network learns, called labels. It also computes virtual sensors, which
are the signals that worn inertial sensors (IMUs), encoders and insoles would have given.
"""


def device_file_page() -> str:
    presets = [(f"`{name}`", _first_sentence(preset_text(name))) for name in PRESETS]
    blocks = [*paragraphs(_DEVICE_FILE), table(("Preset", "Device"), presets)]
    blocks += ["## Terms on this page", table(("Term", "Meaning"), _TERMS)]
    blocks += KeyTables().sections(Device, "The top of the file")
    blocks += [f"## {_MODELS}", *_motor_models(), f"## {_CHECKS}"]
    blocks += paragraphs(
        "To switch a check off, list its name in the key `off` of the `[trust]` table. "
        "[The guide](../guides/plausibility.md) says what each one tests. "
        f"The names are {listed(f'`{name}`' for name in CHECKS)}."
    )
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
        f"The built-in protocols are {built_in}. A frame holds position, speed and torque as fractions of three "
        "ranges, which the table gives for each model. A wrong range gives a wrong torque, and no error. Ranges change "
        "with firmware, and published tables disagree (marked as disputed), so check the speed with "
        "`exoloop doctor --move` and the torque on the bench rig."
    )
    return [wrapped(text), table(("`model`", "`protocol`", "rad", "rad/s", "Nm", "Source"), rows)]


def data_settings_page() -> str:
    blocks = paragraphs(_DATA_SETTINGS)
    for cls, name in ((Mapping, "mapping.toml"), (MocapSettings, "mocap.toml")):
        blocks += KeyTables().sections(cls, f"`{name}`", owner=name)
    return page("Settings for data", _MADE_FROM, blocks)
