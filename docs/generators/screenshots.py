"""The live view and the reports, as their commands make them on virtual hardware."""

import base64
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from docs.generators.browser import chromium, show
from exo_rig.bench import VirtualBench
from exo_runtime.device.files import preset_text

_REPORT_WIDTH = 1040
_WALKING_S, _PATIENCE_S = 16.0, 90.0


def _command(*words: object) -> list[str]:
    return [sys.executable, "-m", "exo_runtime", *map(str, words)]


def _made(work: Path, *words: object, out: str) -> Path:
    """What a command writes. One that `work` holds already is not made again."""
    if not (work / out).exists() and subprocess.run(_command(*words, "--out", out), cwd=work).returncode:
        raise SystemExit(f"`exoloop {' '.join(map(str, words))}` failed; if this computer is busy, try again later")
    return work / out


def _top_of(report: Path, until: str) -> bytes:
    """Down to the end of the first element that the CSS selector `until` finds."""
    with chromium() as browser:
        show(browser, report.as_uri(), _REPORT_WIDTH, 800)
        end = browser.find_element("css selector", until).rect
        show(browser, report.as_uri(), _REPORT_WIDTH, round(end["y"] + end["height"]) + 16)
        return browser.get_screenshot_as_png()


def _plot_in(report: Path, title: str = "") -> bytes:
    found = re.search(rf'<img alt="Plots: {title}[^>]*base64,([^"]+)"', report.read_text())
    if not found:
        raise SystemExit(f"{report} has no plot under {title!r}")
    return base64.b64decode(found[1])


def _demo_report(work: Path) -> bytes:
    return _top_of(_made(work, "demo", out="demo") / "report.html", ".summary")


def _terrain(work: Path) -> bytes:
    return _plot_in(_made(work, "demo", "--preset", "hip-terrain", out="terrain") / "report.html", "Phase, mode")


def _rig_report(work: Path) -> bytes:
    bundle = _made(work, "export", "spring", out="spring")
    return _top_of(_made(work, "rig", "check", bundle.name, "--sim", out="rig") / "report.html", "img")


def _mocap(work: Path) -> bytes:
    captures = _made(work, "data", "synthesise", "--kind", "mocap", "--subjects", 1, out="captures")
    return _plot_in(
        _made(work, "data", "from-mocap", captures.name, out="from-mocap") / "report.html", '[^"]*walk_1_25'
    )


def _unnoticed(work: Path) -> bytes:
    """With real walkers too, if EXOLOOP_REAL_DATA names their folder. Failed cases are part of the picture."""
    plot, real = work / "mishaps" / "unnoticed.png", os.environ.get("EXOLOOP_REAL_DATA")
    if not plot.exists():
        data = ["--data", Path(real, "tasks").resolve()] if real else []
        subprocess.run(_command("bench", "mishaps", "--only", "sweep ankle", *data, "--out", plot.parent))
    return plot.read_bytes()


def _live_view(work: Path) -> bytes:
    # The browser holds up the loop, which would be a fault on a real device.
    guard = "".join(f"{key} = {value}\n" for key, value in VirtualBench.GUARD.items())
    (work / "hip.toml").write_text(f"{preset_text('hip')}\n[guard]\n{guard}")
    bundle, said = _made(work, "export", "hip.toml", out="hip"), work / "live.txt"
    words = _command("sim", bundle.name, "--arm", "--live", 0, "--seconds", _PATIENCE_S)
    with (
        chromium() as browser,
        said.open("w") as stream,
        subprocess.Popen(words, cwd=work, stdin=subprocess.PIPE, stdout=stream, stderr=stream) as run,
    ):
        try:
            while not (link := re.search(r"http://127\.0\.0\.1:\S+(?=\s)", said.read_text())):
                if run.poll() is not None:
                    raise SystemExit(said.read_text())
                time.sleep(0.1)
            show(browser, link[0], 1440, 630)
            # A screenshot can take so long that the page would call its data old, so its clock is stopped.
            browser.execute_script("const now = performance.now(); performance.now = () => now")
            time.sleep(_WALKING_S)
            shot, banner = browser.get_screenshot_as_png(), browser.find_element("id", "state").text
            if banner != "Torque on":
                raise SystemExit(f"{said.read_text()}The page says {banner!r}; if this computer is busy, try later.")
            return shot
        finally:
            run.terminate()


SCREENSHOTS: Mapping[str, Callable[[Path], bytes]] = {
    "live-view": _live_view,
    "rig-report": _rig_report,
    "mocap": _mocap,
    "demo-report": _demo_report,
    "terrain": _terrain,
    "unnoticed": _unnoticed,
}
