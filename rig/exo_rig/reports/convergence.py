"""The report of a personalisation: each parameter set, its cost, and the path of the best parameters."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from exo_rig.reports.page import PageSection, write_page
from exo_runtime.personalisation.ceilings import describe_ceilings
from exo_runtime.personalisation.profile import Profile
from exo_runtime.personalisation.settings import in_bin
from exo_runtime.personalisation.verdict import describe_verdict, verdict
from exo_training.plotting import COLOURS, label, panels

_SETTLED = 0.1  # of a parameter's range: the most that its best value may move in the search's last third
_LEAST_GENERATIONS = 3
_COSTS = {
    "ranker": "minus the ranker's utility",
    "estimated": "relative to the first set",
    "measured": "W",
    "preference": "-1 better, 1 worse",
}


def _movement(profile: Profile, bin: str) -> float | None:
    """None while there are too few parameter sets to tell."""
    sets = [entry for entry in profile.laws if entry.bin == bin]
    if len(sets) < _LEAST_GENERATIONS * profile.settings.population:
        return None
    late = sets[len(sets) * 2 // 3 - 1 :]
    return max(
        float(np.ptp([entry.best[in_bin(bin, each.name)] for entry in late])) / each.span
        for each in profile.settings.parameters
    )


def summarise(profile: Profile) -> dict[str, Any]:
    movements = {bin: _movement(profile, bin) for bin in profile.settings.bin_names}
    bins = [
        {"bin": bin, "laws": profile.count(bin), "movement": moved, "settled": moved is not None and moved <= _SETTLED}
        | {
            "against_generic": (found := verdict(profile, bin)) and found._asdict(),
            "verdict": describe_verdict(profile, bin),
        }
        for bin, moved in movements.items()
    ]
    return {
        "device": profile.device,
        "simulated": profile.simulated,
        "laws": len(profile.laws),
        "rejected": max(sum(entry.cost is None for entry in profile.laws), len(profile.rejections)),
        "ceilings_nm": profile.ceiling.joints_nm,
        "state": profile.state,
        "sessions": len({entry.session for entry in profile.laws}),
        "judged_minutes": sum(entry.seconds for entry in profile.laws) / 60,
        "progress": profile.progress,
        "settled": all(each["settled"] for each in bins),
        "bins": bins,
        "start": profile.start,
        "parameters": profile.parameters,
    }


def _verdict(facts: dict[str, Any]) -> str:
    if facts["movement"] is None:
        return f"too few parameter sets to tell whether it has settled; {facts['verdict']}"
    moved = f"the best parameters moved by up to {facts['movement']:.0%} of their range in the search's last third"
    return f"{'settled' if facts['settled'] else 'not settled'}: {moved}; {facts['verdict']}"


def _headline(summary: dict[str, Any]) -> str:
    counts = "{laws} parameter sets, {rejected} rejected, in {sessions} run(s); {progress:.0%} done".format(**summary)
    if summary["ceilings_nm"]:
        counts += f"; the ceiling is {describe_ceilings(summary['ceilings_nm'])}"
    return f"{summary['device']}{', a virtual wearer' * summary['simulated']}: {counts}"


def describe(summary: dict[str, Any]) -> str:
    values = [f"{name} = {value:.4g}" for name, value in summary["parameters"].items()]
    verdicts = [f"{facts['bin']}: {_verdict(facts)}".removeprefix(": ") for facts in summary["bins"]]
    return "\n".join([_headline(summary), *values, *verdicts])


def _figure(profile: Profile, bin: str) -> Figure:
    settings, sets = profile.settings, [entry for entry in profile.laws if entry.bin == bin]
    numbers, rejected = np.arange(1, len(sets) + 1), np.array([entry.cost is None for entry in sets])
    figure, axes = panels(len(settings.parameters) + 1 + any(entry.spread for entry in sets))
    for plot, each in zip(axes, settings.parameters, strict=False):
        name, tried = in_bin(bin, each.name), np.array([entry.values[each.name] for entry in sets])
        plot.plot(numbers[~rejected], tried[~rejected], ".", color=COLOURS[0])
        plot.plot(numbers[rejected], tried[rejected], "x", color=COLOURS[5])
        plot.step([0, *numbers], [profile.start[name], *(entry.best[name] for entry in sets)], COLOURS[1], where="post")
        for bound in (each.low, each.high):
            plot.axhline(bound or 0, color=COLOURS[0], linewidth=0.8, linestyle=":")
        label(plot, name, "parameter set", "")
    cost, *spread = axes[len(settings.parameters) :]
    cost.plot(numbers[~rejected], [entry.cost for entry in sets if entry.cost is not None], ".", color=COLOURS[1])
    label(cost, "cost", "parameter set", _COSTS[settings.effort])
    for plot in spread:
        plot.step(numbers, [entry.spread or np.nan for entry in sets], COLOURS[1], where="post")
        label(plot, "sigma", "parameter set", "relative to the first")
    for number in numbers[1:][np.diff([entry.session for entry in sets]) > 0]:
        for plot in axes:
            plot.axvline(number - 0.5, color=COLOURS[2], linewidth=0.8)
    return figure


def write_report(profile: Profile, name: str, path: Path) -> None:
    summary = summarise(profile)
    rows = [[key, f"{profile.start.get(key, value):.4g}", f"{value:.4g}"] for key, value in profile.parameters.items()]
    key = "Dots are parameter sets, and crosses rejected ones. Blue is the best so far, and orange a new run."
    sections = [
        PageSection("Parameters", "Where the search began and ended.", [["parameter", "start", "personal"], *rows])
    ]
    for facts in summary["bins"]:
        figures = [_figure(profile, facts["bin"])] if facts["laws"] else []
        title = f"The {facts['bin']} bin" if facts["bin"] else "The search"
        sections.append(PageSection(title, f"{facts['laws']} sets; {_verdict(facts)}. {key}", figures=figures))
    write_page(path, f"Personalisation: {name}", f"{_headline(summary)}.", sections)
