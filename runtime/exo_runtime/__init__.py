"""Everything that runs on the device, and the contracts that the other packages share."""

__version__ = "0.1.0"
