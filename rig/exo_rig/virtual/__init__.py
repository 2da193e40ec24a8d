"""A virtual exoskeleton and rig: another process that speaks the real wire formats.

Its codecs are written apart from the runtime's, so that each checks the other.
"""

from exo_rig.virtual.drives import Drive
from exo_rig.virtual.exoskeleton import VirtualExoskeleton
from exo_rig.virtual.motor import Setpoint
from exo_rig.virtual.scene import MotorTraits, Scene

__all__ = ["Drive", "MotorTraits", "Scene", "Setpoint", "VirtualExoskeleton"]
