import pytest

from exo_firmware import build_firmware
from exo_runtime.firmware import Firmware


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Build for this machine, and load the result."""

    def build(blocks=(), network=None, **options):
        folder = tmp_path_factory.mktemp("firmware")
        report = build_firmware(folder, blocks, network, **options)
        firmware = Firmware(folder)
        firmware.error_bounds = report.error_bounds
        return firmware

    return build
