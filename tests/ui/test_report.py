"""The report in Chromium."""

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select
from ui.browser import IN_A_BROWSER, every, until

pytestmark = IN_A_BROWSER

# Each text in a table that is not whole, on one line if it is a number, inside its cell and on the screen.
CUT_TEXTS = """
const cut = [];
for (const cell of document.querySelectorAll("td")) {
  const range = document.createRange();
  range.selectNodeContents(cell);
  const text = range.getBoundingClientRect(), box = cell.getBoundingClientRect();
  const isHidden = text.right > Math.min(box.right + 1, document.documentElement.clientWidth) || text.left < 0;
  if (isHidden || cell.closest("table").scrollWidth > cell.closest("table").clientWidth + 1) cut.push(cell.textContent);
}
return cut;
"""
PLOT = """
const view = Bokeh.index.roots.find((one) => one.model.type == "Figure");
const data = view?.model.renderers[0].data_source.data;
"""
DEEP_TEXT = """
const text = (node) => [...(node.shadowRoot ?? node).childNodes].map((one) => one.data ?? text(one)).join(" ");
return [...Bokeh.index.all_views()].filter((view) => view.model.type == "Tooltip").map((view) => text(view.el)).join();
"""


@pytest.fixture
def page(rod, browser):
    browser.get((rod[0] / "results/report.html").as_uri())
    return browser


def set_width(browser, width):
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")


def test_it_opens_on_its_findings(page):
    (findings,) = every(page, ".findings")
    assert "auto-tolerance-0.001" in findings.text
    assert "Beyond a limit" in findings.text
    assert findings.rect["y"] + findings.rect["height"] < 400
    assert every(page, "body")[0].rect["height"] < 3600
    assert all(image.get_property("naturalWidth") for image in every(page, "img"))
    assert page.execute_script("return typeof Bokeh") == "undefined"


def test_no_table_cuts_a_number_at_any_width(page):
    page.execute_script("document.querySelectorAll('details').forEach((one) => (one.open = true))")
    try:
        for width in (*range(1366, 390, -41), 683, 390):
            set_width(page, width)
            assert page.execute_script(CUT_TEXTS) == [], width
        assert page.execute_script("return document.documentElement.scrollWidth") <= 390
        page.execute_script("document.querySelectorAll('table').forEach((one) => one.classList.remove('stacked'))")
        assert page.execute_script(CUT_TEXTS)
    finally:
        page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_picture_enlarges_on_a_click(page):
    small = every(page, "figure img")[0]
    small.click()
    (large,) = every(page, "dialog[open] img")
    assert large.rect["width"] > 1.5 * small.rect["width"]
    large.click()
    assert not every(page, "dialog[open]")


def test_the_explorer_draws_filters_and_tells_a_samples_values(rod, page):
    def drawn(column):
        return page.execute_script(f"{PLOT} return [...(data?.{column} ?? [])]")

    table = pd.read_parquet(rod[0] / "results/rod/auto-tolerance-0.001/sweep.parquet")
    every(page, ".explorer summary")[0].click()
    until(page, lambda: "512 of 512 runs" in page.find_element("css selector", ".count").text)
    Select(every(page, "select[name=y]")[0]).select_by_visible_text("max.<i>mid_dle</i> [K]")
    until(page, lambda: drawn("y") == pytest.approx(list(table["max.<i>mid_dle</i>"]), rel=1e-6))

    every(page, "button[name=filter]")[0].click()
    Select(every(page, "select[name=column]")[0]).select_by_visible_text("loss")
    every(page, "input[name=least]")[0].send_keys("0.98", Keys.TAB)
    passing = table.query("param_loss >= 0.98")
    until(page, lambda: drawn("sample") == list(passing["sample"]))
    assert page.execute_script("return Bokeh.index.roots.filter((one) => one.model.type == 'Figure').length") == 1

    (plot,) = every(page, ".plot")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
    place = "return [view.frame.x_scale.compute(data.x[0]), view.frame.y_scale.compute(data.y[0])]"

    def hovered():
        x, y = page.execute_script(PLOT + place)
        offset = round(x - plot.rect["width"] / 2), round(y - plot.rect["height"] / 2)
        ActionChains(page, duration=50).move_to_element_with_offset(plot, *offset).move_by_offset(1, 0).perform()
        return page.execute_script(DEEP_TEXT)

    until(page, lambda: f"{passing.param_loss.iloc[0]:.6g}" in hovered())
    assert "max.<i>mid_dle</i> [K]" in hovered()
    assert not [entry for entry in page.get_log("browser") if entry["level"] == "SEVERE"]
