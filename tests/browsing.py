"""Opening a page in headless Chromium, and watching what it does."""

import os
import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    with playwright.sync_playwright() as driver:
        if program is None and not os.path.exists(driver.chromium.executable_path):
            pytest.skip("there is no Chromium; install the chromium package")
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1200, height=1400):
    """The page once it is drawn. It must log no error, and ask for nothing beyond its folder."""
    page, faults = browser.new_page(viewport={"width": width, "height": height}, offline=True), []
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    allowed = path.parent.as_uri(), "data:"
    page.on("request", lambda r: r.url.startswith(allowed) or faults.append(r.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    yield page
    page.close()
    assert not faults


def plotted(page, name, column):
    return page.evaluate(f"Array.from(report.model('{name}').data.{column})")


def at_time(page, band, seconds):
    """The pointer's position over a time on a band's plot."""
    return page.evaluate(
        """([band, seconds]) => {
            const view = Bokeh.index.find_one(report.model(`${band} curve`));
            const box = view.canvas_view.el.getBoundingClientRect();
            return [box.x + view.frame.x_scale.compute(seconds), box.y + view.frame.bbox.vcenter];
        }""",
        [band, seconds],
    )


def in_view(page, selector):
    box, window = page.locator(selector).bounding_box(), page.viewport_size
    return all(
        box[corner] > -1 and box[corner] + box[side] < window[side] + 1
        for corner, side in (("x", "width"), ("y", "height"))
    )
