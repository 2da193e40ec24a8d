"""The columns that a data set knows by name, including those of a trial in which an exoskeleton was worn."""

from dataclasses import replace

import numpy as np

from exo_runtime.contracts import signals

SENSOR_COLUMNS = {channel.column(side): channel for channel in signals.CHANNELS.values() for side in signals.SIDES}
MOMENT_COLUMNS = {channel.column(side): channel for channel in signals.MOMENTS.values() for side in signals.SIDES}
KNOWN_COLUMNS = SENSOR_COLUMNS | MOMENT_COLUMNS
FILE_UNITS = {"rad": "deg", "rad_s": "deg/s", "m_s2": "m/s2", "n": "N", "nm_kg": "Nm/kg"}  # by a channel's own
PAPER_RATE_HZ = 200.0
TORQUES = ("measured", "interaction", "desired")  # the ends of the columns' names, all in Nm
MOCAP_PREFIX = "mocap_"  # of an angle from motion capture, where an encoder has the plain name


def exoskeleton_torque(joint: str, kind: str) -> signals.Channel:
    """In the files it is signed as the joint's angle is."""
    angle = signals.CHANNELS[f"{joint}_angle"]
    pattern, sign = f"{angle.column_pattern}_torque_{kind}", float(np.sign(angle.si_per_column))
    return replace(angle, name=f"{joint}_torque", unit="nm", column_pattern=pattern, si_per_column=sign)


def captured_angle(joint: str) -> signals.Channel:
    angle = signals.CHANNELS[f"{joint}_angle"]
    return replace(angle, column_pattern=MOCAP_PREFIX + angle.column_pattern)
