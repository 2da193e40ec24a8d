"""The virtual drives, one module for each make, and the table that finds them by a motor's `protocol`."""

from exo_rig.virtual.drives.drive import Drive
from exo_rig.virtual.motor import VirtualMotor
from exo_runtime.contracts.settings import load_class
from exo_runtime.errors import InputError
from exo_runtime.motors.settings import Motor

__all__ = ["Drive", "virtual_drive"]

DRIVES = {
    **dict.fromkeys(("mit", "mit_v3", "servo"), f"{__name__}.ak:AkDrive"),
    **dict.fromkeys(("robstride", "cybergear"), f"{__name__}.robstride:RobStrideDrive"),
    "damiao": f"{__name__}.damiao:DamiaoDrive",
    "odrive": f"{__name__}.odrive:ODriveDrive",
}


def virtual_drive(settings: Motor, motor: VirtualMotor) -> Drive:
    """The drive that speaks this motor's protocol."""
    name = settings.protocol if settings.protocol in DRIVES else settings.make.VIRTUAL
    if not name:
        raise InputError(
            f"the motor protocol {settings.protocol} cannot be simulated; in its Python class, set the attribute "
            'VIRTUAL = "module:Class" to name a subclass of exo_rig.virtual.Drive'
        )
    drive: Drive = load_class("VIRTUAL", name, DRIVES, Drive)(settings, motor)
    return drive
