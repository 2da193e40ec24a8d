"""Keeps arming and flashing apart. An armed run holds a shared lock on its bundle's folder; flashing takes it whole."""

import fcntl
import os
from pathlib import Path


class Interlock:
    def __init__(self, bundle_folder: Path) -> None:
        self._descriptor = os.open(bundle_folder, os.O_RDONLY | os.O_DIRECTORY)

    def hold(self) -> bool:
        """False while the bundle is being replaced."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def let_go(self) -> None:
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def close(self) -> None:
        os.close(self._descriptor)
