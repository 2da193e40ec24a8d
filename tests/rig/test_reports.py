import re

from exo_rig.reports.page import PageSection, Step, write_page
from exo_rig.reports.run import overview_section, timing_section
from exo_runtime import read_log


def test_a_summary_comes_first_and_leads_to_what_failed(tmp_path):
    sections = [
        PageSection("Fit", table=[("a",), ("b",)], passed=True),
        PageSection("Sign", passed=False),
        PageSection("Plots"),
    ]
    steps = [Step("Data", "<i>", "synthetic data"), Step("Run", "It ran.", "virtual", sections)]
    write_page(tmp_path / "page.html", "Title", "", sections, steps)
    page = (tmp_path / "page.html").read_text()
    data, run = page.partition("<h2")[0].split("<li>")[1:]
    assert ("&lt;i&gt;" in data, "synthetic data" in data, 'class="done"' in data) == (True, True, True)
    assert ('class="fail"' in run, "Fit" in run) == (True, False)
    anchor = re.search(r'href="#([\w-]+)">Failed: Sign', run)[1]
    assert f'<h2 id="{anchor}">Sign' in page


def test_a_run_on_the_virtual_clock_claims_no_timing(exoloop, spring_bundle, tmp_path):
    path = tmp_path / "run.mcap"
    assert exoloop("sim", spring_bundle.folder, "--virtual-clock", "--seconds", 0.5, "--log", path).status == 0
    timing = timing_section(read_log(path))
    assert (timing.table, timing.figures, "virtual clock" in timing.text) == ((), (), True)
    assert "virtual exoskeleton" in overview_section(read_log(path)).text
