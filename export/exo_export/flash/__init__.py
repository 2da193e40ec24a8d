"""Puts releases on a Pi or a Jetson over SSH, and an image on a microcontroller through GDB."""

from exo_export.flash.install import FlashReport, Site, flash_device, flash_server, roll_back
from exo_export.flash.mcu import flash_mcu
from exo_export.flash.ssh import SshTarget

__all__ = ["FlashReport", "Site", "SshTarget", "flash_device", "flash_mcu", "flash_server", "roll_back"]
