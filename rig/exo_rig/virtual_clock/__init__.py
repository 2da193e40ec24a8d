"""The device's own loop on the virtual clock: a host whose clock, links and processes are in memory.

A run there goes as fast as this computer can, and gives the same log each time.
"""

from exo_rig.virtual_clock.host import VirtualHost
from exo_rig.virtual_clock.run import VirtualRun, wear

__all__ = ["VirtualHost", "VirtualRun", "wear"]
