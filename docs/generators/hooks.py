"""Hooks for MkDocs. They make README and CONTRIBUTING pages of the site, so that their links are checked too."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

# Beside docs/, and their names on the site, where README.md would stand for index.md.
_OUTSIDE = {"README.md": "readme.md", "CONTRIBUTING.md": "contributing.md", "LICENSE": "licence.md"}
_TARGET = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    for name, on_site in _OUTSIDE.items():
        files.append(File.generated(config, on_site, abs_src_path=str(root / name)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    up, is_outside = "../" * page.file.src_uri.count("/"), page.file.src_uri in _OUTSIDE.values()

    def moved(found: re.Match[str]) -> str:
        if is_outside:
            # Any other link of theirs leaves docs/, and is reported as broken.
            return _OUTSIDE.get(found[0]) or f"../{found[0]}".removeprefix("../docs/")
        return next((up + on_site for name, on_site in _OUTSIDE.items() if found[0] == f"{up}../{name}"), found[0])

    return _TARGET.sub(moved, markdown)
