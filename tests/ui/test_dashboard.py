"""The dashboard in Chromium. `make ui-test` installs it."""

import re

import pytest
from folders import background, free_port, wait_for
from ui.browser import IN_A_BROWSER, every, until

pytestmark = IN_A_BROWSER


@pytest.fixture(scope="module")
def link(rod):
    log = rod[0] / "ui.log"
    with background(rod[0], "pbmor", "ui", "--port", free_port(), log=log) as server:
        wait_for(lambda: "Ctrl-C" in log.read_text(), server)
        yield re.search(r"rod: (http://127\S+)", log.read_text())[1]


@pytest.fixture
def table(browser, link):
    browser.get("about:blank")
    browser.get(link)
    until(browser, lambda: "worst error" in text(browser) and "auto-tolerance-0.1" in text(browser))
    return browser


def text(browser, selector="body"):
    return " ".join(element.text for element in every(browser, selector))


def click(browser, element):
    browser.execute_script("arguments[0].click()", element)


def test_the_link_opens_on_results_and_the_setting_that_differs(table):
    columns = ("order", "worst error", "median error", "speed up", "offline seconds", "tolerance")
    assert all(column in text(table, ".ag-header-cell") for column in columns)
    assert not re.search(r"\d\.\d{9}", text(table, ".ag-cell"))
    assert not re.search("horizon|estimated", text(table, ".ag-header-cell"))


def test_a_laptop_shows_the_speed_up_and_a_colour_for_each_run(table):
    table.set_window_size(1366, 768)
    try:
        speed_up = until(table, lambda: table.find_element("css selector", ".ag-header-cell[col-id*='speed up']"))
        assert speed_up.rect["x"] + speed_up.rect["width"] < 1000
        assert "Assistant" not in text(table)
        assert len({one.get_property("value") for one in every(table, ".ag-row input[type=color]")}) == 2
    finally:
        table.set_window_size(1920, 950)


def test_two_runs_compare_and_the_way_back_keeps_the_view(table):
    for box in every(table, ".ag-row input[type=checkbox]"):
        if box.is_enabled() and not box.is_selected():
            click(table, box)
    click(table, until(table, lambda: table.find_element("xpath", "//button[normalize-space()='Compare']")))
    until(table, lambda: "Comparing 2 Runs" in text(table))
    assert "auto-tolerance-0.001" in text(table)
    table.back()
    until(table, lambda: "speed up" in text(table, ".ag-header-cell"))
    table.refresh()
    until(table, lambda: "speed up" in text(table, ".ag-header-cell"))

    click(table, every(table, "input[value=CHART]")[0])
    until(table, lambda: len(every(table, ".scatterlayer .point")) >= 2)
    assert tuple(every(table, axis)[0].text for axis in (".xtitle", ".ytitle")) == ("order", "worst_error")
    image = until(table, lambda: table.find_element("css selector", "img[src^=blob]"))
    assert until(table, lambda: image.get_property("naturalWidth")) > 300
