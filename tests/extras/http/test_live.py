"""A real server under generated requests, and with a worker that stalls or dies."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest

from tests.serving import answer, dividend, problem, running
from tests.support import deal, event

RAISED = event("capital_raised", amount="1")
CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance,ignored_auth"


@pytest.fixture
def connect(book, xva):
    def client(server, name):
        roles = "--role", "treasury", "--role", "approver"
        token = xva("token", "create", name, *roles).stdout.strip()
        headers = {"Authorization": f"Bearer {token}"}
        return httpx.Client(base_url=server.url, headers=headers, timeout=60)

    return client


def test_schemathesis_finds_no_server_error(connect, folder):
    with (
        running(folder) as server,
        connect(server, "Alice") as alice,
        connect(server, "Bob") as bob,
    ):
        answer(alice.post("/v1/events", json=deal()), 201)
        answer(alice.post("/v1/events", json=dividend()), 202)
        command = [Path(sys.executable).with_name("schemathesis"), "run"]
        command += [f"{server.url}/v1/openapi.json", "--checks", CHECKS, "--seed", "1"]
        command += ["--header", f"Authorization: {bob.headers['authorization']}"]
        command += ["--phases", "fuzzing", "--max-examples", "40"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        answer(alice.get("/v1/verify"))
    log = server.log.read_text()
    assert (log.count("POST /v1/events") > 20, "Traceback" in log) == (True, False)


def test_reads_go_on_while_a_post_is_stalled_and_a_dead_worker_is_replaced(connect, folder):
    with running(folder) as server, connect(server, "Alice") as alice, ThreadPoolExecutor() as pool:

        def send():
            return alice.post("/v1/events", json=RAISED, headers={"Idempotency-Key": "k"})

        answer(alice.post("/v1/events", json=RAISED), 201)
        children = psutil.Process(server.process.pid).children
        [worker] = [child for child in children() if "spawn_main" in str(child.cmdline())]
        worker.suspend()
        try:
            stalled = pool.submit(send)
            for path in "balances", "journal", "reports/balance-sheet", "verify", "close":
                answer(alice.get(f"/v1/{path}"))
            assert not stalled.done()
        finally:
            worker.kill()
        problem(stalled.result(), 503)
        assert answer(send(), 201)["records"][0]["sequence"] == 7
        orphans = children()
        server.process.kill()
    assert [w for w in psutil.wait_procs(orphans, 3)[1] if w.status() != "zombie"] == []


def test_the_server_closes_a_day_that_is_due(connect, folder):
    (folder / "inbox").mkdir()
    with running(folder, "--inbox", folder / "inbox") as server, connect(server, "Alice") as alice:
        for _ in range(120):
            if "Closed 2026-01-05" in server.log.read_text():
                break
            time.sleep(0.5)
        assert answer(alice.get("/v1/close"))["closed_through"] >= "2026-01-05"
