import datetime as dt
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pytest
from alembic.script import ScriptDirectory

from engine import valuation
from ledger import rules, writer
from ledger.store.database import REVISION
from ledger.store.log import Log
from migrations import configuration
from tests.support import deal, event, margin, market, opened
from xva import Book, Refusal

HISTORY = ("records", "events", "facts", "postings")


def sql(statement):
    with closing(sqlite3.connect("xva.db", isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def unguarded(*statements):
    """Run statements with the triggers off, then put them back."""
    triggers = sql("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
    drops = [f"DROP TRIGGER {name}" for name, _ in triggers]
    with closing(sqlite3.connect("xva.db")) as connection:
        connection.executescript(";".join([*drops, *statements, *(text for _, text in triggers)]))


def capital(amount="1", date="2026-01-05", **fields):
    return event("capital_raised", date, amount=amount, **fields)


def test_the_program_expects_the_latest_revision():
    assert ScriptDirectory.from_config(configuration()).get_heads() == [REVISION]


@pytest.mark.parametrize("table", HISTORY)
@pytest.mark.parametrize(
    "statement",
    ["UPDATE {0} SET sequence = sequence", "DELETE FROM {0}", "REPLACE INTO {0} SELECT * FROM {0}"],
)
def test_the_database_refuses_to_change_history(book, table, statement):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        sql(statement.format(table))


@pytest.mark.parametrize(("rowid", "id_"), [("NULL", "id"), ("rowid", "'new'")])
def test_replace_is_refused_through_every_unique_key(book, rowid, id_):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        sql(
            "REPLACE INTO events (rowid, sequence, position, id, type, content) "
            f"SELECT {rowid}, sequence, 9, {id_}, type, content FROM events LIMIT 1"
        )


def test_a_lost_trigger_stops_posting_and_fails_verification(book):
    sql("DROP TRIGGER postings_no_update")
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
def test_any_change_fails_at_its_record(book, change):
    book.post(deal("Zürich-東京"), capital())
    assert book.verify()["sequence"] == 7
    unguarded(f"{change} WHERE sequence = 6")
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
def test_running_balances_are_checked_and_can_be_rebuilt(book, damage):
    book.post(deal(), market("2026-02-01", usd=0.95))
    before = book.balances(), book.balances(known_at=6)
    sql(damage)
    for action in (book.balances, book.verify, lambda: Book("xva.db").close("2026-02-01")):
        with pytest.raises(Refusal, match="--rebuild"):
            action()
    book.verify(rebuild=True)
    assert (book.balances(), book.balances(known_at=6)) == before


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


def test_each_period_opens_as_the_last_one_closed(book):
    book.post(deal())
    for day in ("2026-01-31", "2026-02-28"):
        book.close(day)
    january, february = book.balances(as_of="2026-01-31"), book.balances()
    book.post(capital(date="2026-03-10"))
    assert book.balances(as_of="2026-02-27")["accounts"] == january["accounts"]
    assert book.balances(as_of="2026-03-09")["accounts"] == february["accounts"]
    assert book.balances(as_of="2026-03-31", known_at=7)["accounts"] == january["accounts"]


def test_known_at_a_time_in_any_zone(book):
    first = book.post(capital())["records"][0]
    book.post(capital())
    then = dt.datetime.fromisoformat(first["recorded_at"])
    assert then.utcoffset() == dt.timedelta(0)
    local = then.astimezone(dt.timezone(dt.timedelta(hours=-4)))
    assert book.balances(known_at=local.isoformat())["sequence"] == 6
    with pytest.raises(Refusal, match="no time zone"):
        book.balances(known_at=then.replace(tzinfo=None))


def test_large_amounts_survive_storage_and_overflow_is_refused(write):
    line = '{"type": "capital_raised", "date": "2026-01-05", "amount": 99999999999999.99}'
    book = Book("xva.db")
    book.post(opened(capital="0"), write("big.jsonl", line))
    assert book.balances()["cet1"] == Decimal("99999999999999.99")
    assert sql("SELECT sum(amount) FROM postings WHERE amount > 0") == [(9999999999999999,)]
    with pytest.raises(Refusal, match="the most a book holds"):
        book.post(capital("92233720368547758"))


def test_a_fault_while_writing_leaves_nothing_behind(book, monkeypatch):
    append = Log.append

    def fail_second(log, header, *rest):
        if header.sequence == 7:
            raise KeyboardInterrupt
        append(log, header, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Log, "append", fail_second)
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


def test_a_writer_that_keeps_losing_the_race_still_posts_on_the_true_head(book, monkeypatch):
    interrupted(monkeypatch, [deal(f"R{n}") for n in range(3)])
    [record] = book.post(deal())["records"]
    assert (record["sequence"], record["cm"]) == (9, 400_000)
    assert book.verify()["sequence"] == 9


def test_a_post_that_loses_to_the_close_is_refused(book, monkeypatch):
    interrupted(monkeypatch, [event("day_closed")])
    with pytest.raises(Refusal, match="2026-01-05 is closed"):
        book.post(deal())


def test_four_processes_post_to_one_file(book):
    script = f"import xva; book = xva.Book('xva.db'); [book.post({capital()}) for _ in range(25)]"
    workers = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(4)]
    assert [worker.wait() for worker in workers] == [0] * 4
    assert book.balances()["cet1"] == 20_000_100
    assert book.verify()["sequence"] == 105


def test_a_book_from_a_newer_program_is_left_alone(book):
    sql("UPDATE alembic_version SET version_num = '9999'")
    before = Path("xva.db").read_bytes()
    with pytest.raises(Refusal, match="Upgrade xva-ledger"):
        book.post(capital())
    assert Path("xva.db").read_bytes() == before


@pytest.mark.parametrize("kind", ["text", "database"])
def test_a_file_that_is_not_a_book_is_left_alone(write, kind):
    write("xva.db", "my notes " * 50) if kind == "text" else sql("CREATE TABLE notes (text)")
    before = Path("xva.db").read_bytes()
    for action in (Book("xva.db").balances, lambda: Book("xva.db").post(opened())):
        with pytest.raises(Refusal, match=r"xva\.db: This file is not a book"):
            action()
    assert Path("xva.db").read_bytes() == before
