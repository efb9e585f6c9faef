"""`xva serve` as a process, with its workers."""

import socket
from pathlib import Path

import httpx
import psutil
import pytest

from tests.serving import answer, running
from tests.support import event


@pytest.mark.on_sqlite
def test_the_printed_link_signs_in_and_no_secret_is_logged(book, folder, xva):
    with running(folder) as server, httpx.Client(base_url=server.url, timeout=60) as browser:
        assert server.url.startswith("http://127.0.0.1:")
        assert browser.get(server.link).status_code == 303
        raised = event("capital_raised", amount="1")
        answer(browser.post("/v1/events", json=raised, headers={"Origin": server.url}), 201)
        token = xva("token", "create", "Bob", "--role", "audit").stdout.strip()
        browser.get(f"/v1/me?token={token}")
        workers = psutil.Process(server.process.pid).children()
    log = server.log.read_text()
    assert (log.count("[hidden]"), "xva_" in log, "Traceback" in log) == (2, False, False)
    assert (server.process.returncode, book.balances()["sequence"]) == (0, 6)
    assert workers
    assert [w for w in psutil.wait_procs(workers, 1)[1] if w.status() != "zombie"] == []


@pytest.mark.on_sqlite
def test_a_port_in_use_is_refused_before_a_book_is_made(xva):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = xva("serve", "--port", taken.getsockname()[1], code=1)
    assert ("another --port" in refused.stderr, list(Path().iterdir())) == (True, [])
