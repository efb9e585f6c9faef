import datetime as dt
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pytest

from engine import valuation
from ledger import rules, writer
from ledger.store.database import Database
from ledger.store.log import Log
from tests.sql import assert_append_only, is_postgres, sql, unguarded
from tests.support import deal, event, margin, market, opened
from xva import Book, Refusal


def capital(amount="1", date="2026-01-05", **fields):
    return event("capital_raised", date, amount=amount, **fields)


@pytest.mark.both_databases
def test_the_database_refuses_to_change_history(book, db):
    assert_append_only(db)
    assert book.verify()["sequence"] == 5


@pytest.mark.on_sqlite
@pytest.mark.parametrize(("rowid", "id_"), [("NULL", "id"), ("rowid", "'new'")])
def test_replace_is_refused_through_every_unique_key(book, rowid, id_):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        sql(
            "xva.db",
            "REPLACE INTO events (rowid, sequence, position, id, type, content) "
            f"SELECT {rowid}, sequence, 9, {id_}, type, content FROM events LIMIT 1",
        )


@pytest.mark.both_databases
def test_a_lost_trigger_stops_posting_and_fails_verification(book, db):
    lose = "ALTER TABLE postings DISABLE" if is_postgres(db) else "DROP"
    sql(db, f"{lose} TRIGGER postings_no_update")
    for action in (book.verify, lambda: book.post(capital())):
        with pytest.raises(Refusal, match="postings_no_update"):
            action()


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE events SET content = replace(content, '800000', '800001')",
        "UPDATE events SET source = 'other.jsonl'",
        "UPDATE records SET posted_by = 'other'",
        "UPDATE records SET recorded_at = '2020'",
        "UPDATE records SET date = '2026-01-04'",
        "UPDATE records SET standing = replace(standing, 'BANK', 'B')",
        "UPDATE facts SET content = replace(content, 'cpu', 'cuda')",
        "UPDATE postings SET amount = -amount",
        "UPDATE postings SET cause = 'time'",
        "DELETE FROM postings",
        "DELETE FROM records",
    ],
)
@pytest.mark.both_databases
def test_any_change_fails_at_its_record(book, db, change):
    book.post(deal("Zürich-東京"), capital())
    assert book.verify()["sequence"] == 7
    unguarded(db, f"{change} WHERE sequence = 6")
    with pytest.raises(Refusal, match="Record 6 is not as it was posted"):
        book.verify()


def test_entries_that_break_the_rules_fail_although_their_hash_holds(book, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rules, "CONTRA_LIABILITIES", ())
        book.post(deal())
    with pytest.raises(Refusal, match=r"Record 6 .* entries do not follow"):
        book.verify()


def test_recomputing_checks_the_profile_behind_implied_hurdle_rates(book, monkeypatch):
    true = valuation.value_portfolio

    def wrong(portfolio, options):
        figures = true(portfolio, options)
        figures.profiles["ec"][-1] += 1
        return figures

    with monkeypatch.context() as patch:
        patch.setattr(valuation, "value_portfolio", wrong)
        book.post(deal())
    with pytest.raises(Refusal, match="does not recompute: EC at 1 years was"):
        book.verify(recompute=True)


def test_only_recomputing_finds_a_wrong_valuation(book, monkeypatch):
    book.post(deal())
    true = valuation.value_portfolio

    def wrong(portfolio, options):
        figures = true(portfolio, options)
        return replace(figures, kva=figures.kva + 0.02)

    with monkeypatch.context() as patch:
        patch.setattr(valuation, "value_portfolio", wrong)
        book.post(deal("F2", id="second"))
        patch.delattr(valuation, "value_portfolio")
        assert book.verify()["recomputed"] == 0
    with pytest.raises(Refusal, match=r"Record 7 \(event second\) does not recompute: kva was"):
        book.verify(recompute=True)


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM running_balances",
        "DELETE FROM accounts",
        "UPDATE running_balances SET balance = 2 * balance",
    ],
)
@pytest.mark.both_databases
def test_running_balances_are_checked_and_can_be_rebuilt(book, db, damage):
    book.post(deal(), market("2026-02-01", usd=0.95))
    before = book.balances(), book.balances(known_at=6)
    sql(db, damage)
    for action in (book.balances, book.verify, lambda: Book("xva.db").close("2026-02-01")):
        with pytest.raises(Refusal, match="--rebuild"):
            action()
    book.verify(rebuild=True)
    assert (book.balances(), book.balances(known_at=6)) == before


@pytest.mark.both_databases
def test_a_retry_returns_the_first_receipt_even_after_the_close(book):
    first = book.post(margin("variation", "10.5", id="m"))["records"][0]
    book.close("2026-01-05")
    again = Book("xva.db").post(margin("variation", "10.50", id="m"))["records"]
    assert again == [first | {"repeated": True}]
    assert book.close("2026-01-05")["records"][0]["repeated"]
    assert book.balances()["sequence"] == 7


@pytest.mark.parametrize(
    "change",
    [
        {"amount": "11"},
        {"kind": "initial_posted"},
        {"netting_set": "B-1"},
        {"currency": "USD"},
        {"date": "2026-01-06"},
    ],
)
def test_an_id_with_other_content_is_refused(book, change):
    original = margin("variation", "10", id="m")
    book.post(original)
    with pytest.raises(Refusal, match="field id: The id m already belongs"):
        book.post(original | change)
    assert book.balances()["sequence"] == 6


@pytest.mark.both_databases
def test_each_period_opens_as_the_last_one_closed(book):
    book.post(deal())
    for day in ("2026-01-31", "2026-02-28"):
        book.close(day)
    january, february = book.balances(as_of="2026-01-31"), book.balances()
    book.post(capital(date="2026-03-10"))
    assert book.balances(as_of="2026-02-27")["accounts"] == january["accounts"]
    assert book.balances(as_of="2026-03-09")["accounts"] == february["accounts"]
    assert book.balances(as_of="2026-03-31", known_at=7)["accounts"] == january["accounts"]


@pytest.mark.both_databases
def test_known_at_a_time_in_any_zone(book, monkeypatch):
    monkeypatch.setenv("PGTZ", "America/New_York")
    monkeypatch.setenv("PGDATESTYLE", "SQL, DMY")
    first = book.post(capital())["records"][0]
    book.post(capital())
    then = dt.datetime.fromisoformat(first["recorded_at"])
    assert then.utcoffset() == dt.timedelta(0)
    assert book.balances(as_of="2026-01-05")["date"] == "2026-01-05"
    local = then.astimezone(dt.timezone(dt.timedelta(hours=-4)))
    assert book.balances(known_at=local.isoformat())["sequence"] == 6
    with pytest.raises(Refusal, match="no time zone"):
        book.balances(known_at=then.replace(tzinfo=None))


@pytest.mark.both_databases
def test_large_amounts_survive_storage_and_overflow_is_refused(write, db):
    line = '{"type": "capital_raised", "date": "2026-01-05", "amount": 99999999999999.99}'
    book = Book("xva.db")
    book.post(opened(capital="0"), write("big.jsonl", line))
    assert book.balances()["cet1"] == Decimal("99999999999999.99")
    assert sql(db, "SELECT sum(amount) FROM postings WHERE amount > 0") == [(9999999999999999,)]
    with pytest.raises(Refusal, match="the most a book holds"):
        book.post(capital("92233720368547758"))


@pytest.mark.both_databases
def test_a_fault_while_writing_leaves_nothing_behind(book, monkeypatch):
    extend = Log.extend

    def fail_second(log, page):
        extend(log, page)
        if log.head().sequence == 7:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Log, "extend", fail_second)
        with pytest.raises(KeyboardInterrupt):
            book.post(deal(), capital())
    assert book.verify()["sequence"] == 5
    assert book.post(deal())["records"][0]["sequence"] == 6


def interrupted(monkeypatch, rivals):
    """Have another writer commit while each try is being valued."""
    prepare, other = writer._prepare, Book("xva.db")

    def prepare_then_lose(*args):
        work = prepare(*args)
        if rivals:
            with monkeypatch.context() as patch:
                patch.setattr(writer, "_prepare", prepare)
                other.post(rivals.pop())
        return work

    monkeypatch.setattr(writer, "_prepare", prepare_then_lose)


@pytest.mark.both_databases
def test_a_writer_that_keeps_losing_the_race_still_posts_on_the_true_head(book, monkeypatch):
    interrupted(monkeypatch, [deal(f"R{n}") for n in range(3)])
    [record] = book.post(deal())["records"]
    assert (record["sequence"], record["cm"]) == (9, 400_000)
    assert book.verify()["sequence"] == 9


@pytest.mark.both_databases
def test_a_post_that_loses_to_the_close_is_refused(book, monkeypatch):
    interrupted(monkeypatch, [event("day_closed")])
    with pytest.raises(Refusal, match="2026-01-05 is closed"):
        book.post(deal())


@pytest.mark.on_sqlite
@pytest.mark.parametrize("kind", ["text", "database"])
def test_a_file_that_is_not_a_book_is_left_alone(write, kind):
    write("xva.db", "my notes " * 50) if kind == "text" else sql(
        "xva.db", "CREATE TABLE notes (text)"
    )
    before = Path("xva.db").read_bytes()
    for action in (Book("xva.db").balances, lambda: Book("xva.db").post(opened())):
        with pytest.raises(Refusal, match=r"xva\.db: This file is not a book"):
            action()
    assert Path("xva.db").read_bytes() == before


@pytest.mark.on_sqlite
@pytest.mark.parametrize("harm", ["cut short", "overwritten", "bad text", "bad date", "no table"])
def test_a_damaged_file_gets_a_plain_message(xva, book, harm):
    whole = Path("xva.db").read_bytes()
    if harm == "cut short":
        Path("xva.db").write_bytes(whole[: len(whole) // 2])
    elif harm == "overwritten":
        Path("xva.db").write_bytes(whole[:8192].ljust(len(whole), b"\xff"))
    elif harm == "bad text":
        unguarded("xva.db", "UPDATE records SET posted_by = CAST(x'ff' AS TEXT)")
    elif harm == "bad date":
        unguarded("xva.db", "UPDATE records SET date = 'Monday'")
    else:
        sql("xva.db", "DROP TABLE running_balances")
    for command in (["balances"], ["verify"], ["close", "2026-01-05"], ["export", "out.jsonl"]):
        assert "Restore the book from a backup" in xva(*command, code=1).stderr
    assert [path.name for path in Path().iterdir() if "xva.db" not in path.name] == []


@pytest.mark.both_databases
@pytest.mark.parametrize("first_commits", [True, False])
def test_records_become_visible_in_order(book, db, monkeypatch, first_commits):
    """A writer is held before its commit while a second one starts and a reader polls."""
    held, release, extend = threading.Event(), threading.Event(), Log.extend

    def hold(log, page):
        extend(log, page)
        if log.events_with_ids(["first"]) and not held.is_set():
            held.set()
            assert release.wait(60)
            if not first_commits:
                raise InterruptedError

    def seen():
        with Database(db).existing() as log:
            return [(at, stored[0].id) for at, stored in log.events_between(5, 99)]

    monkeypatch.setattr(Log, "extend", hold)
    with ThreadPoolExecutor() as pool:
        try:
            first = pool.submit(book.post, capital(id="first"))
            assert held.wait(60)
            second = pool.submit(Book(db).post, capital(id="second"))
            with pytest.raises(TimeoutError):
                second.result(timeout=0.3)
            assert seen() == []
        finally:
            release.set()
    assert second.result()["records"]
    assert (first.exception() is None) == first_commits
    assert seen() == ([(6, "first"), (7, "second")] if first_commits else [(6, "second")])


@pytest.mark.both_databases
def test_a_reader_keeps_its_view_while_others_write(book, db):
    with Database(db).existing() as log, Database(db).reader() as reader:
        book.post(capital())
        assert log.head().sequence == reader.head().sequence == log.last_written() == 5


@pytest.mark.both_databases
def test_twenty_threads_read_one_book_while_it_is_written(book):
    def read(_):
        shown = book.balances()
        return shown["cet1"] - shown["sequence"], len(book.journal(known_at=5)["records"])

    with ThreadPoolExecutor(21) as pool:
        posting = pool.submit(lambda: [book.post(capital()) for _ in range(3)])
        assert set(pool.map(read, range(20))) == {(20_000_000 - 5, 1)}
    assert len(posting.result()) == 3


@pytest.mark.both_databases
def test_writers_may_race_to_create_the_book(folder, db):
    with ThreadPoolExecutor(4) as pool:
        posts = list(pool.map(lambda _: Book(db).post(opened(id="open")), range(4)))
    assert sorted(post["records"][0]["repeated"] for post in posts) == [False, True, True, True]
