"""Heel strike, toe-off, phase, bouts and speed, estimated causally."""

from exo_runtime.gait.contact import Contact, ForceContact, GyroContact
from exo_runtime.gait.leg import Leg
from exo_runtime.gait.settings import Gait
from exo_runtime.gait.walker import Walker

__all__ = ["Contact", "ForceContact", "Gait", "GyroContact", "Leg", "Walker"]
