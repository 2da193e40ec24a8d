"""Screenshots by headless Chromium."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator

from selenium import webdriver

_FLAGS = "headless disable-gpu hide-scrollbars no-first-run disable-background-networking disable-component-update"


@contextlib.contextmanager
def chromium() -> Iterator[webdriver.Chrome]:
    # With both paths given, selenium downloads nothing.
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        raise SystemExit("screenshots need Chromium; run: sudo apt install chromium chromium-driver")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        options = webdriver.ChromeOptions()
        options.binary_location = program
        for flag in (*_FLAGS.split(), f"user-data-dir={home}", *["no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(f"--{flag}")
        environment = {**os.environ, "XDG_CONFIG_HOME": home, "XDG_CACHE_HOME": home}
        with webdriver.Chrome(options, webdriver.ChromeService(driver, env=environment)) as browser:
            yield browser


def show(browser: webdriver.Chrome, address: str, width: int, height: int) -> None:
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(address)
