"""Servers for the tests: one in process, and `xva serve` itself."""

import re
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from fastapi.testclient import TestClient

from api.http.app import create_app
from api.http.settings import Settings
from ledger.access import Role
from tests.support import event

ORIGIN = "http://localhost"


class Served:
    """On the default book of the working directory."""

    def __init__(self, **settings):
        self.app = create_app(Settings("xva.db", processes=False, **settings))
        self.service = self.app.state.service
        self.client = cache(self._client)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.service.close()

    def stranger(self, **headers):
        options = {"follow_redirects": False, "raise_server_exceptions": False}
        return TestClient(self.app, ORIGIN, headers=headers, **options)

    def token(self, name, *roles):
        return self.service.tokens.create(name, map(Role, roles), by="test")[1]

    def browser(self, name, *roles):
        """Signed in by a link."""
        self.token(name, *roles)
        browser = self.stranger()
        assert browser.get(f"/sign-in?code={self.service.tokens.link(name)}").status_code == 303
        return browser

    @property
    def treasury(self):
        return self.client("Alice", "treasury")

    @property
    def approver(self):
        return self.client("Bob", "approver")

    @property
    def head(self):
        return self.service.balances()["sequence"]

    def _client(self, name, *roles):
        return self.stranger(Authorization=f"Bearer {self.token(name, *roles)}")


def rival(name, role):
    """A client of another server on the same book, ready to be raced from a thread."""
    client = Served().client(name, role)
    # FastAPI builds routes at the first request, and mutes warnings in a way that threads undo.
    answer(client.get("/v1/me"))
    return client


def dividend(amount="10", **fields):
    return event("dividend_paid", amount=amount, override="Agreed", **fields)


def answer(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status):
    document = answer(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert document["status"] == status
    assert all(p["cause"] and p["remedy"] for p in document["problems"])
    return document["problems"][0]


@contextmanager
def running(folder, *options):
    """`xva serve` on a free port of loopback, with its log in a file."""
    log = Path(folder) / "serve.log"
    command = [sys.executable, "-c", "from api.cli import main; main()", "serve", "--port", "0"]
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [*command, "--db", str(Path(folder) / "xva.db"), *options],
            cwd=Path(__file__).parent.parent,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process,
    ):
        try:
            first, second = process.stdout.readline(), process.stdout.readline()
            assert first, log.read_text()
            link = re.search(r"http\S+code=\S+", second)
            url = first.split()[-1]
            yield SimpleNamespace(url=url, link=link and link[0], process=process, log=log)
        finally:
            process.terminate()
