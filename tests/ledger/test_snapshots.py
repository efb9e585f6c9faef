"""Snapshots save time and change nothing else."""

import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest
from sqlalchemy import Engine
from sqlalchemy import event as hooks

from engine.portfolio import Deal
from ledger import history, rules, snapshots
from ledger.history import state_at
from ledger.packing import alike, pack, unpack
from ledger.register import Register
from ledger.store.database import Database
from ledger.store.reader import refused
from ledger.store.snapshots import Snapshots
from tests.ledger.test_histories import CHEAP, History
from tests.support import deal, event, forward, margin, market, setup, swap
from xva import Book, Refusal

pytestmark = pytest.mark.on_sqlite


@pytest.fixture(autouse=True)
def _often(monkeypatch):
    monkeypatch.setattr(snapshots, "LEAST_BACKLOG", 3)


@pytest.fixture
def folds(monkeypatch):
    """The ids of the events that are folded from the log."""
    ids, fold = [], history.fold_record

    def counted(state, events, roll):
        ids.extend(event.id for event in events)
        fold(state, events, roll)

    monkeypatch.setattr(history, "fold_record", counted)
    return ids


@pytest.fixture
def saved(book):
    """Eight records, and a snapshot of the last."""
    book.post(deal(), deal("S1", swap(), netting_set="B-1"), margin("variation", "10"))
    assert sql("SELECT sequence FROM snapshots") == [(8,)]
    return book


def sql(statement, *values, db="xva.db"):
    with closing(sqlite3.connect(db, isolation_level=None)) as connection:
        return connection.execute(statement, values).fetchall()


def content(db):
    """All that a record's hash covers, but for the time and the hash before it."""
    queries = [f"SELECT * FROM {table} ORDER BY 1, 2, 3" for table in ("events", "facts")]
    queries += ["SELECT * FROM postings ORDER BY sequence, entry, account"]
    return [sql(q, db=db) for q in (*queries, "SELECT sequence, date, standing FROM records")]


def state(sequence, db="xva.db"):
    with Database(db).existing() as log:
        return state_at(log, sequence)


def capital(**fields):
    return event("capital_raised", amount="1", **fields)


def resealed(change):
    """Put a changed state in the place of the one snapshot, under a valid checksum."""
    [(sequence, record_hash)] = sql("SELECT sequence, hash FROM snapshots")
    change(wrong := state(sequence))
    sql("UPDATE snapshots SET content = ?", snapshots._sealed(record_hash, pack(wrong)))


@pytest.mark.slow
def test_a_book_is_the_same_with_snapshots_and_without(folder):
    Book("xva.db").post(*setup(rate=0.02, volatility=0.1, **CHEAP))
    shutil.copy("xva.db", "plain.db")
    drawn = History(22)
    for step in range(22):
        fields = drawn.draw(step, 0) | {"id": f"e{step}"}
        sql("DELETE FROM snapshots", db="plain.db")
        for db in ("xva.db", "plain.db"):
            Book(db).post(fields)
    assert len(sql("SELECT sequence FROM snapshots")) > 4
    assert content("xva.db") == content("plain.db")
    sql("DELETE FROM snapshots", db="plain.db")
    for sequence in range(1, 28):
        folded = state(sequence, "plain.db")
        for twin in (state(sequence), unpack(pack(folded))):
            assert twin.portfolio() == folded.portfolio()
            assert list(twin.booked.items()) == list(folded.booked.items())
            assert vars(twin) == vars(folded)
    assert Book("xva.db").verify()["sequence"] == 27


def test_a_new_writer_folds_nothing_that_a_snapshot_holds(saved, folds):
    saved.post(capital(id="after"))
    Book("xva.db").post(capital())
    assert folds == ["after"]


def test_a_report_on_the_past_starts_from_the_snapshot_before_it(saved, folds):
    saved.post(capital(id="after"), deal("F2"), deal("F3"))
    assert list(saved.report("allocation", known_at=9)["deals"]) == ["F1", "S1"]
    assert folds == ["after"]


def test_only_the_deals_that_are_used_are_parsed(saved):
    portfolio = state(8).portfolio()
    assert portfolio.digest
    [unused], [used] = (own.representative_deals for own in portfolio.netting_sets.values())
    assert used.product.notional == 1_000_000
    assert "product" not in vars(unused)
    assert replace(unused) == Deal("F1", unused.product) == unused


def test_a_name_stays_taken_after_its_deal_has_matured(book):
    book.post(
        deal("Zürich", forward(maturity="2026-01-06")),
        market("2026-01-07"),
        capital(date="2026-01-07"),
    )
    assert sql("SELECT sequence FROM snapshots") == [(8,)]
    with pytest.raises(Refusal, match="Zürich has already been booked"):
        Book("xva.db").post(deal("Zürich", date="2026-01-07"))


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM snapshots",
        "UPDATE snapshots SET content = substr(content, 1, length(content) - 1)",
        "UPDATE snapshots SET content = zeroblob(length(content))",
        "UPDATE snapshots SET content = 'text'",
        "UPDATE snapshots SET content = 7",
        "UPDATE snapshots SET content = x''",
        "UPDATE snapshots SET format = format - 1",
        "UPDATE snapshots SET sequence = 7",
        "UPDATE snapshots SET sequence = 9",
        lambda: resealed(lambda wrong: wrong.drop_deal("F1")),
        lambda: resealed(lambda wrong: wrong.change(hurdle_rate=0.2)),
    ],
)
def test_a_bad_snapshot_costs_one_fold_of_the_log(saved, folds, damage):
    shutil.copy("xva.db", "sound.db")
    damage() if callable(damage) else sql(damage)
    for db in ("sound.db", "xva.db"):
        Book(db).post(deal("F2", id="next"))
    assert content("xva.db") == content("sound.db")
    assert len(folds) == 8
    state(9)
    assert len(folds) == 8


def test_a_snapshot_of_another_program_is_passed_over_and_replaced(saved, folds, monkeypatch):
    monkeypatch.setattr(snapshots, "_program", lambda: b"another program")
    Book("xva.db").post(capital())
    assert len(folds) == 8
    assert sql("SELECT sequence FROM snapshots") == [(9,)]


def test_verify_finds_a_snapshot_that_differs_from_the_log_and_rebuilds_it(saved):
    resealed(lambda wrong: wrong.closed_out.add("C-1"))
    with pytest.raises(Refusal, match=r"snapshot at record 8 does not match .* --rebuild"):
        saved.verify()
    saved.verify(rebuild=True)
    assert sql("SELECT sequence FROM snapshots ORDER BY 1") == [(2,), (5,), (8,)]
    assert state(8).closed_out == set()
    assert saved.verify()["sequence"] == 8


@pytest.mark.on_postgres
def test_snapshots_are_kept_and_thinned_on_postgresql(book, folds, monkeypatch):
    monkeypatch.setattr(snapshots, "MOST_KEPT", 2)
    for _ in range(3):
        book.post(*(capital() for _ in range(6)))  # Enough for a snapshot, whatever came before.
    folds.clear()
    Book("xva.db").post(deal())
    assert folds == []
    with Database("xva.db").existing() as log:
        assert len(list(snapshots.saved_states(log, 0, 24))) == 2


def test_a_snapshot_that_cannot_be_written_leaves_the_record_posted(book, monkeypatch):
    def full(*_):
        raise refused("xva.db", "The disk is full.", "Make room.")

    monkeypatch.setattr(Snapshots, "add", full)
    assert book.post(deal(), deal("F2"), deal("F3"))["records"][-1]["sequence"] == 8
    assert book.verify()["sequence"] == 8
    assert sql("SELECT * FROM snapshots") == []


def test_the_work_of_one_more_event_does_not_grow_with_history(book, folds):
    statements, work = [], []

    def count(connection, cursor, statement, *_):
        statements.append(statement)

    for month in range(2, 22):
        day = f"{2026 + month // 12}-{month % 12 + 1:02}-01"
        ending = forward(maturity=day[:-1] + "5")
        book.post(market(day), deal(f"A{month}", ending, day), deal(f"B{month}", ending, day))
        book.post(capital(date=day))
        statements.clear()
        folds.clear()
        hooks.listen(Engine, "before_cursor_execute", count)
        try:
            Book("xva.db").post(capital(date=day))
        finally:
            hooks.remove(Engine, "before_cursor_execute", count)
        work.append((len(statements), len(folds)))
    assert set(work[2:]) == {(work[2][0], 1)}
    assert len(sql("SELECT sequence FROM snapshots")) == snapshots.MOST_KEPT


def test_a_record_re_marks_only_the_netting_sets_that_it_moves(saved, monkeypatch):
    marked, mark_clean = [], rules.mark_clean

    def noted(books, values):
        marked.append(list(values))
        mark_clean(books, values)

    monkeypatch.setattr(rules, "mark_clean", noted)
    saved.post(capital(), deal("F2"))
    assert marked == [[], ["assets:derivatives:A-1"]]


def test_snapshots_are_thinned_out_over_all_of_history():
    kept = []
    for sequence in range(100, 100_001, 100):
        kept = snapshots.thinned([*kept, sequence])
    assert (len(kept), kept[-1]) == (snapshots.MOST_KEPT, 100_000)
    assert max(later - earlier for earlier, later in pairwise([0, *kept])) < 25_000


@pytest.mark.parametrize("seed", range(5))
def test_the_register_and_its_copies_behave_as_dicts(seed):
    rng, pairs = random.Random(seed), [(Register(), {})]
    for step in range(600):
        register, plain = rng.choice(pairs[-3:])
        name, act = f"Deal é{rng.randrange(300)}", rng.random()
        if act < 0.02:
            pairs.append((register.copy(), dict(plain)))
        elif act < 0.04:
            pairs.append((Register.unpacked(register.packed()), dict(plain)))
        elif act < 0.3:
            assert register.pop(name, None) == plain.pop(name, None)
        else:
            register[name] = plain[name] = f"S{step}"
    for register, plain in pairs:
        assert list(register.items()) == list(plain.items())
        assert len(register) == len(plain)


def test_states_that_differ_in_a_name_once_booked_are_not_alike(saved):
    other = state(8)
    assert alike(other, state(8))
    other.booked["GONE"] = "A-1"
    assert not alike(other, state(8))
