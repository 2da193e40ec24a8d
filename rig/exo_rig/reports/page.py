"""One HTML file, with its pictures inside. All text is escaped."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from exo_runtime import __version__
from exo_runtime.contracts.storage import write_file


@dataclass(frozen=True)
class PageSection:
    title: str
    text: str = ""
    table: Sequence[Sequence[str]] = ()  # its first row is the heading
    figures: Sequence[Figure] = ()
    passed: bool | None = None  # None where nothing is checked
    inconclusive: bool = False  # it was checked, and the check could not tell


@dataclass(frozen=True)
class Step:
    """A line of the summary that a long report opens with."""

    name: str
    result: str
    basis: str  # the kind of data or hardware that the result rests on
    sections: Sequence[PageSection] = ()  # that hold its details

    @property
    def passed(self) -> bool | None:
        found = verdict(self.sections)
        return None if found and self.inconclusive else found

    @property
    def inconclusive(self) -> bool:
        return any(section.inconclusive for section in self.sections)


def _data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def verdict(sections: Sequence[PageSection]) -> bool | None:
    checked = [section.passed for section in sections if section.passed is not None]
    return all(checked) if checked else None


def write_page(
    path: Path, title: str, introduction: str, sections: Sequence[PageSection], steps: Sequence[Step] = ()
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("exo_rig.reports", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["data_url"] = _data_url
    environment.filters["anchor"] = lambda section: f"section-{list(map(id, sections)).index(id(section)) + 1}"
    page = environment.get_template("page.html.jinja").render(
        title=title,
        introduction=introduction,
        sections=sections,
        steps=steps,
        passed=verdict(sections),
        version=__version__,
    )
    write_file(path, page)
