"""What a test found, against what is allowed, as JSON, as text and as part of a page."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from exo_rig.reports.page import PageSection, write_page
from exo_runtime.contracts.storage import check_replaceable, write_document

FORMAT = 1
RESULTS, REPORT = "rig.json", "report.html"
# Named before what follows from them.
_CAUSES = ("reversal", "fault", "sensor", "response", "sign", "gain", "saturation", "delay")
_HEADLINE = ("gain", "saturation_nm", "reverses_above_nm", "delay_s", "bandwidth_hz", "rms_error_nm", "peak_error_nm")
# Each figure's label, the factor to the unit that it is shown in, and its format.
_SHOWN = {
    "gain": ("gain", 1, "{:.3f}"),
    "offset_nm": ("offset", 1, "{:.2f} Nm"),
    "linearity_nm": ("linearity error", 1, "{:.2f} Nm"),
    "hysteresis_nm": ("hysteresis", 1, "{:.2f} Nm"),
    "saturation_nm": ("saturation", 1, "{:.2f} Nm"),
    "reverses_above_nm": ("reverses above", 1, "{:.1f} Nm"),
    "rise_s": ("rise", 1e3, "{:.1f} ms"),
    "overshoot": ("overshoot", 100, "{:.0f} %"),
    "settling_s": ("settling", 1e3, "{:.0f} ms"),
    "delay_s": ("delay", 1e3, "{:.1f} ms"),
    "bandwidth_hz": ("bandwidth", 1, "{:.1f} Hz"),
    "damping_ratio": ("damping ratio", 1, "{:.2f}"),
    "fit_error_nm": ("error of the fit", 1, "{:.3f} Nm"),
    "peak_nm": ("peak torque", 1, "{:.2f} Nm"),
    "rms_error_nm": ("RMS error", 1, "{:.3f} Nm"),
    "peak_error_nm": ("peak error", 1, "{:.2f} Nm"),
    "friction_nm": ("friction", 1, "{:.3f} Nm"),
    "viscous_nm_s_rad": ("viscous friction", 1, "{:.4f} Nm s/rad"),
    "inertia_kg_m2": ("inertia", 1, "{:.5f} kg m²"),
    "timeout_s": ("timeout", 1e3, "{:.0f} ms"),
    "unplugged_s": ("unplugged for", 1, "{:.1f} s"),
}


def show(name: str, value: float | None) -> str:
    _, factor, form = _SHOWN[name]
    return "none" if value is None else form.replace("{:", "{:z").format(value * factor)


@dataclass
class Result:
    name: str
    title: str
    text: str = ""
    figures: dict[str, float | None] = field(default_factory=dict)
    plot: Callable[[], Figure] | None = None  # drawn only for a page
    allowed: dict[str, str] = field(default_factory=dict)  # by figure
    failures: dict[str, str] = field(default_factory=dict)  # by what failed, such as "gain"
    uncertainty: dict[str, float] = field(default_factory=dict)  # by figure: half of an interval of about 95 %

    def shown(self, name: str) -> str:
        spread = f" +/- {show(name, self.uncertainty[name])}" if name in self.uncertainty else ""
        return show(name, self.figures[name]) + spread

    def require(self, name: str, advice: str, low: float = -math.inf, high: float = math.inf, check: str = "") -> None:
        """A figure that is None was not found, and is not judged."""
        lowest, highest, value = show(name, low), show(name, high), self.figures[name]
        either = f"at most {highest}" if math.isinf(low) else f"at least {lowest}"
        self.allowed[name] = f"{lowest} to {highest}" if math.isfinite(high - low) else either
        if value is not None and not low <= value <= high:
            message = f"{_SHOWN[name][0]} is {show(name, value)}, and must be {self.allowed[name]}; {advice}"
            self.failures.setdefault(check or name.split("_")[0], message)

    @property
    def passed(self) -> bool | None:
        return not self.failures if self.allowed or self.failures else None

    @property
    def line(self) -> str:
        found = [f"{_SHOWN[name][0]} {self.shown(name)}" for name, value in self.figures.items() if value is not None]
        verdict = {True: "passed  ", False: "FAILED  ", None: ""}[self.passed]
        return f"{verdict}{self.name}: {', '.join(found) or 'nothing found'}"

    def section(self) -> PageSection:
        width = 3 if self.allowed else 2
        rows = [(_SHOWN[key][0], self.shown(key), self.allowed.get(key, "")) for key in self.figures]
        table = [row[:width] for row in (("Figure", "Found", "Allowed"), *rows)] if rows else []
        text = " ".join([*(f"Failed: {message}." for message in self.failures.values()), self.text])
        return PageSection(self.title, text, table, [self.plot()] if self.plot else [], self.passed)


@dataclass(frozen=True)
class Findings:
    """The results of one rig command."""

    passed: bool
    failures: dict[str, str]  # messages, by what failed: "sign", "gain", "delay" and so on
    figures: dict[str, Any]  # all that rig.json holds
    sections: list[PageSection]
    text: str  # for a terminal


def failures_of(results: Sequence[Result]) -> dict[str, str]:
    found = {check: message for result in results for check, message in result.failures.items()}
    return {check: found[check] for check in (*_CAUSES, *found) if check in found}


def headline(results: Sequence[Result]) -> dict[str, float | None]:
    return {name: result.figures[name] for name in _HEADLINE for result in results if name in result.figures}


def claim(folder: Path) -> None:
    """Make the folder ours before anything runs. An earlier pass must not stand for a run that is cut short."""
    check_replaceable(folder, RESULTS)
    write_document(folder / RESULTS, "rig results", FORMAT, {"passed": False})
    (folder / REPORT).unlink(missing_ok=True)


def write_results(folder: Path, title: str, text: str, results: Sequence[Result], keys: dict[str, Any]) -> Findings:
    failures, sections = failures_of(results), [result.section() for result in results]
    tests = {result.name: {"passed": result.passed, **result.figures} for result in results}
    figures = {"passed": not failures, "failures": failures, **keys, "tests": tests, "report": str(folder / REPORT)}
    write_page(folder / REPORT, title, text, sections)
    write_document(folder / RESULTS, "rig results", FORMAT, figures)
    lines = [text, *(result.line for result in results if result.figures)]
    lines += [*(f"FAILED ({check}): {message}" for check, message in failures.items()), f"report: {folder / REPORT}"]
    return Findings(not failures, failures, figures, sections, "\n".join(lines))
