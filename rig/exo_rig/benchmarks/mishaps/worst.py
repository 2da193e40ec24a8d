"""The worst that each sweep found, against the size of its fault: as plain data, as a table and as a plot."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from exo_rig.benchmarks.mishaps.judging import FaultResult
from exo_rig.benchmarks.mishaps.rows import BenchRow, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Worst = dict[str, dict[str, Any]]  # by the sweep's name
_Cases = Mapping[BenchRow, FaultResult]
_LINE_LETTERS = 150
_OF_HARM = ("peak_nm", "empty_rad_s", "airborne_s", "stop_s", "stop_nm_s", "drum_beyond_rad")
_REMARKS = {
    "empty_rad_s": "empty at {:.1f} rad/s",
    "airborne_s": "{:.2f} s in the air",
    "stop_s": "stops in {:.2f} s",
    "stop_nm_s": "falls at {:.0f} Nm/s",
}


def worst_by_sweep(found: _Cases) -> Worst:
    by_sweep: dict[Sweep, dict[BenchRow, FaultResult]] = {}
    for row, result in found.items():
        if row.sweep:
            by_sweep.setdefault(row.sweep, {})[row] = result
    return {sweep.name: _summary(sweep, cases) for sweep, cases in by_sweep.items()}


def _most(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _summary(sweep: Sweep, cases: _Cases) -> dict[str, Any]:
    def torque_nm(row: BenchRow) -> float:
        return (cases[row].swing_nm or 0.0) if sweep.swing_nm else cases[row].harm.peak_nm

    failures: dict[str, list[BenchRow]] = {}
    for row, result in cases.items():
        for failure in result.failures:
            failures.setdefault(failure, []).append(row)
    sizes = {size: [row for row in cases if row.size == size] for size in dict.fromkeys(row.size for row in cases)}
    return {
        "passed": not failures,
        "title": sweep.title,
        "cases": len(cases),
        "wearers": list(dict.fromkeys(row.setting.label for row in cases)),
        "failed": sum(bool(result.failures) for result in cases.values()),
        "failures": {
            failure: {"cases": len(rows), "worst": max(rows, key=torque_nm).name} for failure, rows in failures.items()
        },
        "swing_nm": _most(result.swing_nm for result in cases.values()),
        **{name: _most(getattr(result.harm, name) for result in cases.values()) for name in _OF_HARM},
        "torque": "swing_nm" if sweep.swing_nm else "peak_nm",  # which of the two `sizes` gives
        "bounds_nm": sorted({bound_nm for result in cases.values() for bound_nm in result.bounds_nm}),
        "sizes": [
            {
                "size": size,
                "worst_nm": max(map(torque_nm, rows)),
                "unnoticed_nm": _most(torque_nm(row) for row in rows if not cases[row].harm.noticed),
                "worst": max(rows, key=torque_nm).name,
            }
            for size, rows in sizes.items()
        ],
    }


def table(worst: Worst) -> list[str]:
    def torque(torque_nm: float | None) -> str:
        return f"{'' if torque_nm is None else f'{torque_nm:.1f} Nm':>11}"

    lines = [f"{'sweep':<48}{'failed':>12}{'in swing':>11}{'peak':>11}{'unnoticed':>11}"]
    for name, each in worst.items():
        unnoticed = torque(_most(size["unnoticed_nm"] for size in each["sizes"]))
        failed = f"{each['failed']} of {each['cases']}"
        remarks = ", ".join(form.format(each[key]) for key, form in _REMARKS.items() if each[key])
        figures = f"{failed:>12}{torque(each['swing_nm'])}{torque(each['peak_nm'])}{unnoticed}"
        lines.append(f"{name:<48}{figures}  {remarks}".rstrip())
        lines += [f'    FAILED ({what}); try --only "{how["worst"]}"' for what, how in each["failures"].items()]
    return lines


def plot(worst: Worst) -> "Figure | None":
    """A panel for each sweep that has a title, if any has."""
    from exo_training.plotting import BLUE, GREY, RED, label, panels  # it loads Matplotlib

    if not (shown := [each for each in worst.values() if each["title"]]):
        return None
    figure, all_axes = panels(len(shown), columns=3)
    for axes, each in zip(all_axes, shown, strict=True):
        sizes = [size["size"] for size in each["sizes"]]
        for key, name, style in (
            ("worst_nm", "worst of all cases", {"color": GREY, "linewidth": 1.0, "marker": "."}),
            ("unnoticed_nm", "worst with no fault and no torque withheld", {"color": BLUE, "marker": "o"}),
        ):
            axes.plot(sizes, [size[key] for size in each["sizes"]], label=name, **style)
        for bound_nm in each["bounds_nm"]:
            axes.axhline(bound_nm, color=RED, linewidth=0.8, linestyle="--", label="bound")
        title, _, size_is = each["title"].partition(": ")
        label(axes, title, size_is, "Nm on an unloaded foot" if each["torque"] == "swing_nm" else "peak torque, Nm")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.locator_params("x", nbins=5)
    lines, names = all_axes[0].get_legend_handles_labels()
    figure.legend(lines[:3], names[:3], loc="outside upper center", ncols=3, fontsize=9, frameon=False)
    wearers = ", ".join(dict.fromkeys(wearer for each in shown for wearer in each["wearers"]))
    about = f"{sum(each['cases'] for each in shown)} simulated cases. Wearers: {wearers}"
    figure.supxlabel(textwrap.fill(about, _LINE_LETTERS), fontsize=8, parse_math=False)
    return figure
