"""Headless Chromium, which can reach nothing but this machine."""

import contextlib
import os
import shutil

import pytest
from selenium import webdriver
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver.support.ui import WebDriverWait

IN_A_BROWSER = [
    pytest.mark.slow,
    pytest.mark.xdist_group("rod"),
    pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium: see make ui-test"),
]


@contextlib.contextmanager
def chromium(width=1920, height=950):
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true", no_proxy="*")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser")
    for argument in (
        "--headless=new",
        "--no-sandbox",  # CI runs as root
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--window-size={width},{height}",
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        yield browser


def until(browser, condition):
    passing = (NoSuchElementException, StaleElementReferenceException)
    return WebDriverWait(browser, 60, 0.2, passing).until(lambda _: condition())


def every(browser, selector):
    return browser.find_elements("css selector", selector)
