"""The runtime as one executable file."""

from exo_export.binary.archive import Binary, build_binary, read_binary

__all__ = ["Binary", "build_binary", "read_binary"]
