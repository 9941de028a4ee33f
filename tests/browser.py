"""Pages in a real headless Chromium, with every error and request that they cause."""

import io
import os
import re
import shutil
import unicodedata
from contextlib import contextmanager

import pytest

# Chromium calls home by default. With these it tries little, and no name that it might still ask for resolves.
_QUIET = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-pings"),
    *("--disable-domain-reliability", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"),
)


def find_chromium():
    return os.environ.get("RAYMINE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def launched():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=find_chromium(), args=[*_QUIET, "--enable-unsafe-swiftshader"])
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1360, height=900, script="", waits=True):
    """The page, once drawn if it `waits`. Leaving fails if it logged an error, opened a dialog or asked for a URL."""
    page, faults = browser.new_page(viewport={"width": width, "height": height}, offline=True), []
    own = (path.resolve().as_uri(), "data:", "blob:")
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    try:
        page.add_init_script(script)
        page.goto(own[0])
        while waits and not faults and page.evaluate("document.body.dataset.state") != "drawn":
            page.wait_for_timeout(50)
        assert not faults
        yield page
        assert not faults
    finally:
        page.close()


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("Chromium is absent: install it, or name it in RAYMINE_CHROMIUM")
    with launched() as running:
        yield running


def print_sheets(page):
    """The pages of its PDF."""
    from pypdf import PdfReader

    return PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages


def read_sheets(*sheets):
    """Their text on one line, with ligatures spelt out and plain spaces."""
    return " ".join(unicodedata.normalize("NFKC", " ".join(flowsheet.extract_text() for flowsheet in sheets)).split())


def shown_figures(page):
    """The exact values behind the page's numbers, by key."""
    pairs = page.eval_on_selector_all("data", "all => all.map(each => [each.dataset.key, each.value])")
    figures = {key: float(value) for key, value in pairs}
    assert all(figures[key] == float(value) for key, value in pairs)
    return figures


def card(page, title):
    """The views of the schedule begin their titles with the chosen mine, which `title` may leave out."""
    name = re.compile(f": {title}$") if title in ("the pit", "benches", "sections") else title
    return page.locator(".card").filter(has=page.get_by_role("heading", name=name, exact=True))


def traces(page, title):
    """What the chart of that title has drawn, by name."""
    return {trace.get("name"): trace for trace in card(page, title).locator(".plot").evaluate("plot => plot.data")}
