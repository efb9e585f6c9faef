"""Chromium against `xva serve` on loopback. XVA_SCREENSHOTS names a folder for a picture a page."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from ledger.access import Role
from ledger.store.database import Database
from ledger.store.tokens import Tokens

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
PATIENCE_MS = 180_000  # The first valuation may have to compile the kernels.
UNLABELLED = """() => [...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
    .filter(control => !control.labels.length).map(control => control.name)"""
OVERFLOW = "() => document.documentElement.scrollWidth - innerWidth"


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Install Chromium: apt-get install chromium"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


class Visitor:
    """One person's browser, which notes all that should never happen in it."""

    def __init__(self, chromium, server):
        self.server, self.faults, self.refusals = server, [], []
        self.context = chromium.new_context(
            base_url=server.url, viewport={"width": 1200, "height": 800}
        )
        self.page = page = self.context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", self._requested)
        page.on("console", self._logged)
        page.on("pageerror", lambda error: self.faults.append(error.message))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))

    def _requested(self, request):
        if not request.url.startswith(f"{self.server.url}/"):
            self.faults.append(request.url)

    def _logged(self, message):
        # Chromium logs the status of a page that refuses, and the tests name those they expect.
        if status := re.match(r"Failed to load resource: .* status of (\d+)", message.text):
            self.refusals.append(int(status[1]))
        elif message.type in ("error", "warning"):
            self.faults.append(message.text)

    def sign_in(self, name, role):
        self.page.goto("/")
        tokens = Tokens(Database(self.server.log.with_name("xva.db")))
        self.page.get_by_label("Token").fill(tokens.create(name, [Role(role)], by="test")[1])
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()
        self.refused(401)
        return self

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.click()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def sees(self, *texts):
        for text in texts:
            expect(self.page.locator("main")).to_contain_text(text)

    def refused(self, *statuses):
        assert self.refusals == list(statuses)
        self.refusals.clear()

    def download(self, name):
        with self.page.expect_download() as started:
            self.follow(name)
        return Path(started.value.path()).read_bytes()

    def looks(self, name):
        """Every control has a label, and nothing sticks out of a wide or a narrow window."""
        self.page.wait_for_load_state()
        assert self.page.evaluate(UNLABELLED) == []
        assert self.page.locator("h1").count() == 1
        for width in (375, 1200):
            self.page.set_viewport_size({"width": width, "height": 800})
            assert self.page.evaluate(OVERFLOW) <= 0, (name, width)
            if folder := os.environ.get("XVA_SCREENSHOTS"):
                self.page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)


@pytest.fixture
def visit(chromium):
    visitors = []

    def start(server):
        visitors.append(Visitor(chromium, server))
        return visitors[-1]

    yield start
    for visitor in visitors:
        visitor.context.close()
    assert [seen for v in visitors for seen in (*v.faults, *v.refusals)] == []
