"""Writes docs/reference's generated pages. `make reference` runs this."""

from pathlib import Path

from docs.generators.api import api_page
from docs.generators.commands import commands_page
from docs.generators.settings import data_settings_page, device_file_page
from exo_runtime.contracts.storage import write_file

PAGES = {
    "commands.md": commands_page,
    "device-file.md": device_file_page,
    "data-settings.md": data_settings_page,
    "api.md": api_page,
}

if __name__ == "__main__":
    for name, text in {name: make() for name, make in PAGES.items()}.items():
        write_file(Path("docs/reference") / name, text)
