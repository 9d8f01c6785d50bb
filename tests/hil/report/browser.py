"""A headless Chromium that stays off the network."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
NO_CHROMIUM = "there is no Chromium on PATH"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@contextmanager
def opened(browser, address, width=1280):
    """A page that must raise no error and load nothing from anywhere else."""
    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_default_timeout(60_000)
        page.goto(address)
        yield page
        assert not errors
        assert all(url.startswith((address, "data:")) for url in requests)
        assert page.evaluate("[document.documentElement.scrollWidth, window.hacked]") == [
            width,
            None,
        ]
