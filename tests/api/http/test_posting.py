import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from api.http import gate
from api.http.served_book import as_json
from ledger.access import Moved, Person, Role
from ledger.store.approvals import Approvals
from tests.serving import Served, answer, dividend, problem, rival
from tests.support import deal, event, forward_row, json_lines, margin, table

KEY = {"Idempotency-Key": "k-1"}
JSON = {"Content-Type": "application/json"}
RAISED = event("capital_raised", amount="7")


def test_an_unquoted_amount_never_passes_through_a_float(served):
    body = json.dumps(RAISED).replace('"7"', "99999999999999.99")
    [record] = answer(served.treasury.post("/v1/events", content=body, headers=JSON), 201)[
        "records"
    ]
    assert (record["cet1"], record["posted_by"]) == ("100000019999999.99", "Alice")


@pytest.mark.both_databases
def test_an_exact_retry_gets_the_first_receipt_after_a_close_and_a_restart(served, book):
    first = served.treasury.post("/v1/events", json=[deal(), RAISED], headers=KEY)
    book.close("2026-01-05")
    with Served() as restarted:
        respelt = dict(reversed(RAISED.items())) | {"amount": "7.00"}
        again = restarted.treasury.post("/v1/events", json=[deal(), respelt], headers=KEY)
    assert (first.status_code, again.status_code, again.content) == (201, 201, first.content)
    assert ("idempotent-replayed" in first.headers, again.headers["idempotent-replayed"]) == (
        False,
        "true",
    )
    assert served.head == 8


def test_any_change_under_a_key_is_a_conflict(served):
    served.treasury.post("/v1/events", json=[RAISED | {"id": "a"}], headers=KEY)
    changes = {"id": "b", "amount": "8", "date": "2026-01-06", "type": "dividend_paid", "odd": 1}
    bodies = [[RAISED | {"id": "a", field: value}] for field, value in changes.items()]
    for body in [*bodies, [RAISED | {"id": "a"}, RAISED]]:
        response = served.treasury.post("/v1/events", json=body, headers=KEY)
        assert problem(response, 409)["field"] == "Idempotency-Key"
    assert (served.head, served.service.approvals()) == (6, [])


def test_a_key_is_one_persons_and_a_refusal_leaves_it_free(served):
    problem(served.treasury.post("/v1/events", json=RAISED | {"amount": "0"}, headers=KEY), 422)
    for client in served.treasury, served.client("Dan", "treasury"):
        answer(client.post("/v1/events", json=RAISED, headers=KEY), 201)
    assert served.head == 7


def test_without_a_key_an_id_is_still_recorded_once(served):
    for status in 201, 200:
        answer(served.treasury.post("/v1/events", json=RAISED | {"id": "a"}), status)
    other = served.treasury.post("/v1/events", json=RAISED | {"id": "a", "amount": "8"})
    assert (problem(other, 409)["field"], served.head) == ("id", 6)


@pytest.mark.both_databases
def test_servers_that_race_on_one_key_post_once(book):
    clients = [rival("Alice", "treasury") for _ in range(4)]

    def send(number):
        return clients[number].post("/v1/events", json=RAISED | {"id": f"r{number}"}, headers=KEY)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(r.status_code for r in pool.map(send, range(4))) == [201, 409, 409, 409]
    assert book.verify()["sequence"] == 6


def test_a_key_and_its_records_are_committed_together(served, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Approvals, "keep_answer", lambda *_: Path("secret/place").read_text())
        failed = served.treasury.post("/v1/events", json=RAISED, headers=KEY)
    problem(failed, 500)
    assert ("secret" in failed.text, served.head) == (False, 5)
    answer(served.treasury.post("/v1/events", json=RAISED, headers=KEY), 201)


def test_files_are_previewed_quoted_and_posted(served, book):
    files = [("file", ("C:\\desk\\deals.csv", table(forward_row("F1"))))]
    tried = answer(served.treasury.post("/v1/files?dry_run=true", files=files))
    assert (tried["needs_approval"], served.head) == (False, 5)
    quoted = answer(served.treasury.post("/v1/quotes", json=deal()))
    assert quoted == json.loads(as_json(book.quote(deal()))) | {"deals": quoted["deals"]}
    posted = answer(served.treasury.post("/v1/files", files=files), 201)
    assert posted["records"][0]["deals"] == tried["records"][0]["deals"]
    assert posted["records"][0]["deals"]["F1"]["mtm"] == "100000.00"
    assert problem(served.treasury.post("/v1/quotes", files=files), 422)["source"] == "deals.csv"


def test_a_confirmed_preview_is_not_posted_on_a_book_that_has_moved(served):
    alice = Person("Alice", frozenset(Role))
    served.service.send(alice, RAISED, after=5)
    with pytest.raises(Moved):
        served.service.send(alice, RAISED, after=5)
    assert served.head == 6


def test_all_bad_lines_are_reported_and_none_is_posted(served):
    lines = json_lines(RAISED | {"amount": "x"}, RAISED, margin("variation", "1", netting_set="Z"))
    headers = {"Content-Type": "application/x-ndjson"}
    refused = answer(served.treasury.post("/v1/events", content=lines, headers=headers), 422)
    assert ([p["line"] for p in refused["problems"]], served.head) == ([1, 3], 5)


def test_a_bad_body_is_a_problem(served):
    for body, status in {
        b"": 400,
        b"{": 400,
        b'"\xff"': 400,
        b"[" * 21 + b"]" * 21: 400,
        b"[" * 100_000: 400,
        b"1" * 5000: 400,
        b"[]": 422,
        b'"xva.db"': 422,
        b'["xva.db"]': 422,
        b'{"type": "day_closed", "date": "2026-01-05", "date": "2026-01-06"}': 422,
        b'{"type": "day_closed", "date": "2026-01-05", "id": "\\ud800"}': 422,
        b'{"type": "capital_raised", "date": "2026-01-05", "amount": NaN}': 422,
    }.items():
        problem(served.treasury.post("/v1/events", content=body, headers=JSON), status)
    problem(served.treasury.post("/v1/events", data={"a": "b"}), 415)
    problem(served.treasury.post("/v1/files", files={"other": ("a.csv", b"")}), 422)
    assert problem(served.treasury.post("/v1/events?dryrun=1", json=RAISED), 422)["field"]
    assert served.head == 5


def test_a_body_past_the_limit_is_refused_with_or_without_a_length(served, monkeypatch):
    monkeypatch.setattr(gate, "MOST_BODY_BYTES", 200)
    monkeypatch.setattr(gate, "MOST_UPLOAD_BYTES", 400)
    body = json.dumps(dividend()).encode()
    for content in body.ljust(201), iter([body, b" " * 200]):
        problem(served.treasury.post("/v1/events", content=content, headers=JSON), 413)
    problem(served.treasury.post("/v1/files", files={"file": ("a", body.ljust(401))}), 413)
    answer(served.treasury.post("/v1/events", content=body.ljust(200), headers=JSON), 202)
