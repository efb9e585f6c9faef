import csv
import io
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from ledger.writer import Writer
from tests.serving import Served, answer, dividend, problem, rival
from tests.sql import sql
from tests.support import adjustment, event, json_lines, reversal
from xva import Book

RAISED = event("capital_raised", amount="7", id="raised")
WHY = {"reason": "Too soon"}


def hold(served, body=None):
    return answer(served.treasury.post("/v1/events", json=body or dividend()), 202)


def approve(client, held):
    return client.post(f"/v1/approvals/{held['number']}/approve", json={"digest": held["digest"]})


@pytest.mark.parametrize(
    "guarded",
    [dividend(), reversal("raised"), adjustment("5"), event("policy_changed", hurdle_rate=0.12)],
    ids=lambda fields: fields["type"],
)
def test_a_guarded_event_holds_its_whole_call_in_a_list_or_a_file(served, guarded):
    events = [RAISED, guarded | {"id": "g"}]
    files = [("file", (f"{n}.csv", json_lines(e))) for n, e in enumerate(events)]
    assert answer(served.treasury.post("/v1/files?dry_run=1", files=files))["needs_approval"]
    assert answer(served.treasury.post("/v1/files", files=files), 202)["guarded"] == ["g"]
    held = hold(served, events)
    assert (held["guarded"], held["status"], served.head) == (["g"], "pending", 5)
    assert len(answer(approve(served.approver, held))["receipt"]["records"]) == 2
    answer(served.treasury.post("/v1/events", json=events))  # What is recorded is not held again.
    assert served.head == 7


@pytest.mark.both_databases
def test_the_log_and_all_its_copies_name_both_people(served, xva):
    held = hold(served)
    [shown] = answer(served.approver.get("/v1/approvals/1/preview"))["records"]
    assert shown["entries"][0]["postings"]["assets:cash"] == "-10.00"
    first, second = (answer(approve(served.approver, held)) for _ in range(2))
    assert (first, first["decided_by"], served.head) == (second, "Bob", 6)
    xva("export", "book.jsonl")
    xva("import", "book.jsonl", "--db", "copy.db")
    opening, paid = Book("copy.db").journal()["records"]
    assert (opening["approved_by"], paid["posted_by"], paid["approved_by"]) == (
        None,
        "Alice",
        "Bob",
    )
    xva("audit", "export", "pack.zip")
    with zipfile.ZipFile("pack.zip") as pack:
        *_, last = csv.DictReader(io.StringIO(pack.read("records.csv").decode("utf-8-sig")))
    assert (last["posted_by"], last["approved_by"]) == ("Alice", "Bob")
    assert "approved by Bob" in xva("journal").stdout


def test_changing_the_approvers_name_breaks_the_chain(served, xva, write, folder):
    approve(served.approver, hold(served))
    xva("export", "book.jsonl")
    write("other.jsonl", (folder / "book.jsonl").read_text().replace("Bob", "Eve"))
    assert "Record 6" in xva("import", "other.jsonl", "--db", "copy.db", code=1).stderr


def test_another_token_or_spelling_is_not_another_person(served):
    held = hold(served)
    for name in "Alice", "ALICE", "Alicé", "Ａｌｉｃｅ", "A. lice":
        refused = problem(approve(served.client(name, "approver"), held), 403)
        assert "cannot approve" in refused["cause"]
    assert served.head == 5


def test_approval_is_of_the_exact_content(served, db):
    small, large = hold(served, dividend("10", id="d")), hold(served, dividend("99", id="d"))
    assert hold(served, dividend("10.0", id="d")) == small
    problem(approve(served.approver, large | {"digest": small["digest"]}), 409)
    sql(db, "UPDATE approvals SET content = (SELECT content FROM approvals WHERE number = 2)")
    problem(approve(served.approver, small), 409)
    assert served.head == 5


@pytest.mark.both_databases
def test_approvers_who_race_on_several_servers_post_once(served, book):
    held = hold(served)
    clients = [rival(f"Approver {n}", "approver") for n in range(4)]
    with ThreadPoolExecutor(4) as pool:
        [winner] = {answer(r)["decided_by"] for r in pool.map(approve, clients, [held] * 4)}
    assert [r["approved_by"] for r in book.journal()["records"]] == [None, winner]


@pytest.mark.both_databases
def test_a_rejection_during_the_valuation_stops_the_posting(served, monkeypatch):
    held, post = hold(served), Writer.post

    def withdrawn_first(*args, **kwargs):
        answer(served.treasury.post("/v1/approvals/1/reject", json=WHY))
        return post(*args, **kwargs)

    monkeypatch.setattr(Writer, "post", withdrawn_first)
    assert "rejected by Alice" in problem(approve(served.approver, held), 409)["cause"]
    assert served.head == 5


def test_only_an_approver_or_the_sender_rejects_and_only_what_is_pending(served):
    _, posted = hold(served), hold(served)
    problem(served.client("Dan", "treasury").post("/v1/approvals/1/reject", json=WHY), 403)
    problem(served.approver.post("/v1/approvals/1/reject", json={"reason": " "}), 422)
    assert answer(served.approver.post("/v1/approvals/1/reject", json=WHY))["reason"] == "Too soon"
    approve(served.approver, posted)
    problem(served.approver.post("/v1/approvals/2/reject", json=WHY), 409)
    problem(served.approver.post("/v1/approvals/3/reject", json=WHY), 404)
    first = answer(served.approver.get("/v1/approvals?limit=1"))
    second = answer(served.approver.get(f"/v1/approvals?limit=1&cursor={first['next_cursor']}"))
    assert [page["approvals"][0]["status"] for page in (first, second)] == ["approved", "rejected"]
    assert second["next_cursor"] is None
    assert answer(served.approver.get("/v1/approvals?status=pending"))["approvals"] == []


def test_the_books_rules_apply_when_it_is_sent_and_again_when_it_is_approved(served, book):
    too_much = served.treasury.post("/v1/events", json=event("dividend_paid", amount="10"))
    assert "above the distributable" in problem(too_much, 422)["cause"]
    held = hold(served)
    book.close("2026-01-05")
    assert "is closed" in problem(approve(served.approver, held), 422)["cause"]
    assert [approval["status"] for approval in served.service.approvals()] == ["pending"]


def test_a_retry_finds_its_approval_and_what_became_of_it(served):
    def send():
        headers = {"Idempotency-Key": "k"}
        return served.treasury.post("/v1/events", json=dividend(), headers=headers)

    held = answer(send(), 202)
    assert answer(served.treasury.get(send().headers["location"])) == held
    approved = answer(approve(served.approver, held))
    assert (answer(send(), 202), served.head) == (approved, 6)


def test_a_one_person_book_posts_at_once_and_the_log_shows_it(served, book):
    earlier = hold(served)
    with Served(one_person=True) as alone:
        answer(alone.treasury.post("/v1/events", json=dividend()), 201)
        answer(approve(alone.client("Alice", "approver"), earlier))
    people = [(r["posted_by"], r["approved_by"]) for r in book.journal()["records"][1:]]
    assert people == [("Alice", "Alice")] * 2
