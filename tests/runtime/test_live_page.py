import os
import re
import shutil
import time

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from exo_export import export_bundle
from exo_runtime.personalisation.profile import load_profile
from tests.patience import until
from tests.runtime.live_run import DEVICE, live_run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which("chromium") and shutil.which("chromedriver")),
        reason="run: sudo apt install chromium chromium-driver",
    ),
]
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
LAPTOP, PHONE = (1366, 768), (360, 640)


class Page:
    def __init__(self, folder):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in (*FLAGS.split(), "disable-sync", f"user-data-dir={folder}", *["no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(f"--{flag}")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        home = {"XDG_CONFIG_HOME": str(folder), "XDG_CACHE_HOME": str(folder)}
        service = webdriver.ChromeService(shutil.which("chromedriver"), env={**os.environ, **home})
        self.driver = webdriver.Chrome(options, service)

    def __getitem__(self, name):
        return self.driver.find_element("id", name)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def set_offline(self, offline):
        self.driver.set_network_conditions(offline=offline, latency=0, throughput=-1)

    def await_text(self, name, text):
        until(lambda: text in self[name].text)

    def press(self, key):
        ActionChains(self.driver).send_keys(key).perform()


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, live_run(tmp_path_factory.mktemp("live"), patch) as run:
        page = Page(tmp_path_factory.mktemp("chromium"))
        with page.driver:
            page.driver.get(run.link)
            yield run, page


@pytest.fixture
def run(opened):
    opened[0].restore()
    return opened[0]


@pytest.fixture
def page(opened, run):
    page = opened[1]
    page.resize(*LAPTOP)
    until(lambda: page["arm"].is_enabled() and page["level-text"].text == "100 %")
    return page


def test_a_person_arms_adjusts_and_stops(run, page):
    page.driver.get_log("browser")
    assert page.driver.current_url == f"http://127.0.0.1:{run.port}/"
    assert "<b>desk</b>" in page["device"].text
    ActionChains(page.driver).double_click(page["arm"]).perform()
    time.sleep(0.4)
    assert run.state["state"] == "off"
    page["arm"].click()
    run.await_torque(1)
    page.await_text("state", "Torque on")

    page["level"].send_keys(Keys.PAGE_DOWN)
    run.await_torque(0.9)
    Select(page["mode"]).select_by_value("pull")
    run.await_torque(-0.9)
    page["tuning"].click()
    page.driver.find_element("name", "push_nm").send_keys(Keys.CONTROL, "a", Keys.NULL, "1,5", Keys.ENTER)
    run.await_torque(-1.35)
    page["mark-text"].send_keys("<i>a slip</i>", Keys.ENTER)
    page.await_text("events", "mark <i>a slip</i>")
    assert "shaft 3" in page["temperatures"].text.lower()
    assert page.driver.execute_script(
        "const canvas = document.querySelector('canvas');"
        "const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);"
        "return data.some((red, i) => i % 4 == 0 && red > 200 && data[i + 2] < 50 && data[i + 3] > 200);"
    ), "the wanted torque, in orange, is not drawn"

    page["stop"].click()
    run.await_torque(0)
    page.await_text("state", "Torque off")
    assert not page.driver.get_log("browser")


@pytest.mark.parametrize(("focus", "key"), [("mark", Keys.SPACE), ("mark-text", Keys.ESCAPE)], ids=["space", "escape"])
def test_a_key_stops_wherever_the_focus_is_and_does_nothing_else(run, page, focus, key):
    run.arm()
    page.driver.execute_script("arguments[0].focus()", page[focus])
    page.press(key)
    run.await_torque(0)
    assert [event["text"] for event in run.state["events"][-2:]] == ["arm", "stop"]


def test_a_fault_shows_its_cause(run, page):
    run.exoskeleton.inject("shaft", "driver_error")
    page.await_text("state", "Fault")
    run.exoskeleton.inject("shaft", "none")
    assert page["detail"].text == run.state["fault"]
    assert page["arm"].text == "Re-arm"
    healed_s = run.state["time_s"]
    until(lambda: run.state["time_s"] > healed_s + 0.2)


def test_a_page_that_is_cut_off_says_so_and_its_stop_gets_through_later(run, page):
    run.arm()
    page.set_offline(True)
    page.await_text("state", "NO DATA FOR")
    assert not page["level"].is_enabled()
    page["stop"].click()
    page.await_text("state", "STOP NOT CONFIRMED")
    assert run.state["state"] == "on"
    page.set_offline(False)
    run.await_torque(0)
    page.await_text("state", "Torque off")


@pytest.mark.parametrize("size", [LAPTOP, PHONE])
def test_the_stop_button_is_large_and_always_in_view(page, size):
    page.resize(*size)
    on_top, width, height, page_width = page.driver.execute_script(
        "scrollTo(0, 1e6); const {x, y, width, height} = arguments[0].getBoundingClientRect();"
        "const found = document.elementFromPoint(x + width / 2, y + height / 2);"
        "return [arguments[0].contains(found), width, height, document.documentElement.scrollWidth];",
        page["stop"],
    )
    assert on_top
    assert min(width / 300, height / 80, size[0] / page_width) >= 1


def test_hold_to_run_gives_torque_only_while_it_is_held_and_heard(page, run):
    page.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", page["hold"])
    page["hold"].click()
    time.sleep(0.7)
    assert run.state["state"] in ("off", "fault")
    for let_go in (ActionChains(page.driver).release().perform, lambda: page.set_offline(True)):
        until(page["hold"].is_enabled)
        ActionChains(page.driver).click_and_hold(page["hold"]).perform()
        run.await_torque(1)
        time.sleep(2.3)  # longer than hold_s
        assert run.state["state"] == "on"
        let_go()
        run.await_torque(0)
    assert "hold-to-run" in run.state["fault"]
    ActionChains(page.driver).release().perform()
    page.set_offline(False)
    page.await_text("state", "Fault")


def test_an_open_page_follows_to_the_next_run_and_gives_its_token_and_its_costs(run, page, exoloop):
    assert not any(page[name].is_displayed() for name in ("cost", "reject"))
    assert exoloop("tell", "quit").status == 0
    run.process.wait(30)
    assert not list((run.folder / "sockets").iterdir())
    token_file, profile = run.folder / "token", run.folder / "profile.json"
    run.start("--live", run.port, "--live-token-file", token_file, "--personalise", profile)
    run.token = token_file.read_text().strip()
    assert run.token not in run.said
    page.await_text("state", "Token needed")
    assert not page["arm"].is_displayed()
    page["token"].send_keys(run.token, Keys.ENTER)
    page.await_text("state", "Torque off")
    assert "ended" not in page["events"].text

    assert exoloop("tell", "arm").status == 0
    until(page["cost"].is_displayed)
    assert page["costing"].size["width"] < page["controls"].size["width"]
    assert exoloop("tell", "cost", 3).status == 1  # no person's, in W
    assert exoloop("tell", "cost", 312).status == 0
    page.await_text("notes", "set 2 of 4, generation 1 of 8 is over")
    page["cost"].send_keys("1,250", Keys.ENTER)  # it could mean two things, so it is not sent
    page["cost"].send_keys(Keys.CONTROL, "a", Keys.NULL, "298,5", Keys.ENTER)
    page.await_text("notes", "set 3 of 4")
    page["reject"].click()
    until(lambda: len(load_profile(profile).laws) >= 3)
    assert [law.cost for law in load_profile(profile).laws[:3]] == [312, 298.5, None]
    assert not any(event["text"].startswith("cost 1.25") for event in run.state["events"])


def test_a_wearer_compares_laws_rejects_one_and_continues(run, page, exoloop):
    run.end()
    profile, device = run.folder / "preference.json", run.folder / "device.toml"
    device.write_text(DEVICE.replace('"measured"', '"preference", generations = 1, check_pairs = 2'))
    export_bundle(device, [], run.folder / "bundle")
    run.start("--live", 0, "--personalise", profile, "--arm")
    page.driver.get(run.link)
    page.resize(*PHONE)
    until(page["better"].is_displayed)
    assert page.driver.execute_script("return document.documentElement.scrollWidth") <= PHONE[0]
    assert run.order("reject", {**run.state, "time_s": run.state["time_s"] - 3})[0] == 409
    assert exoloop("tell", "continue").status == 1
    rejected_nm = run.state["parameters"]["push_nm"]
    page["reject"].click()
    until(page["continue"].is_displayed)
    assert not page["better"].is_displayed()
    run.await_torque(min(1, 0.9 * rejected_nm))
    page["continue"].click()
    while "done" not in page["notes"].text:  # this wearer likes 0.4 Nm best
        until(lambda: page["better"].is_displayed() or "done" in page["notes"].text)
        if run.state["wants_answer"]:
            sets = [event["text"] for event in run.state["events"] if event["text"].startswith("set ")]
            first, second = (abs(float(text.partition("=")[2]) - 0.4) for text in sets[-2:])
            word, seen = "better" if second < first else "worse", load_profile(profile)
            if len(seen.laws) == 2:
                assert exoloop("tell", word).status == 0
            else:
                page[word].click()
            until(lambda seen=seen: load_profile(profile) != seen)
    found = load_profile(profile)
    assert re.search(r"was preferred in (\d) of \1 comparisons", page["notes"].text)
    assert max(law.values["push_nm"] for law in found.laws[1:]) < rejected_nm
    run.await_torque(found.parameters["push_nm"])


def test_a_run_that_must_be_held_has_no_arm_button_and_takes_no_other_arm(run, page, exoloop):
    run.end()
    run.start("--live", 0, "--hold-to-run")
    page.driver.get(run.link)
    until(page["hold"].is_displayed)
    assert not page["arm"].is_displayed()
    assert "hold-to-run" in exoloop("tell", "arm").err


def test_each_legs_trust_is_shown(opened, tmp_path, monkeypatch, exoloop):
    page = opened[1]
    with live_run(tmp_path, monkeypatch, DEVICE.replace("joints.shaft", "joints.right_hip")) as run:
        page.driver.get(run.link)
        until(lambda: "trust" in page["charts"].text.lower())
        assert list(run.state["trust"]) == ["right"]
        assert re.search(r"torque scale: right leg \d+%", exoloop("tell", "status").out)
