"""Books as an earlier program wrote them, which every later one must open.

A stored sample is never changed. When the stored form changes, add another beside it:

    python -m tests.samples.books NAME [REVISION]
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

import migrations
from ledger.events import EVENT_TYPES
from ledger.store.database import REVISION
from ledger.store.location import driver_for
from tests import support
from tests.sql import HISTORY, connect, is_postgres, sql
from tests.support import deal, event, forward, margin, market
from xva import Book

FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.sql"))


def restore(name, db):
    """Put a sample in an empty database, at the revision that it was stored with."""
    script = (FOLDER / f"{name}.sql").read_text(encoding="utf-8")
    with closing(sqlite3.connect(":memory:" if is_postgres(db) else db)) as stored:
        stored.executescript(script)
        if is_postgres(db):
            _copy(stored, db, *stored.execute("SELECT * FROM alembic_version").fetchone())
        else:
            stored.execute("PRAGMA journal_mode = WAL")


def shown(book):
    """What must never change about a sample."""
    balances = book.balances()
    accounts = {name: str(amount) for name, amount in balances["accounts"].items()}
    return {"sequence": balances["sequence"], "hash": balances["hash"], "accounts": accounts}


def migrate(db, revision):
    driver = driver_for(db)
    engine = sa.create_engine(f"{driver.dialect}://", creator=driver.connect)
    with engine.begin() as connection:
        migrations.upgrade(connection, revision)
    engine.dispose()


def _copy(source, db, revision):
    migrate(db, revision)
    with connect(db) as target:
        for table in (*HISTORY, "accounts", "running_balances"):
            rows = source.execute(f"SELECT * FROM {table}").fetchall()
            marks = ", ".join(["%s" if is_postgres(db) else "?"] * len(rows[0]))
            target.cursor().executemany(f"INSERT INTO {table} VALUES ({marks})", rows)


def _story():
    second, reset, third, last = "2026-02-02", "2026-07-05", "2026-07-06", "2026-07-20"
    fee = {"debit": "equity:cet1:retained:funding", "credit": "assets:cash", "amount": "125.50"}
    call = {"kind": "equity_option", "position": "bought", "option_type": "call", "asset": "IDX"}
    call |= {"currency": "EUR", "quantity": 1000, "strike": 90, "exercise_dates": [second, third]}
    return [
        *support.setup(rate=0.02, volatility=0.1),
        support.amended("B-1", margin_period_days=10, csa={}),
        deal("Zürich-東京"),
        deal("S1", support.swap(), netting_set="B-1"),
        deal("I1", support.index_swap(), netting_set="B-1"),
        support.netting_set("B") | {"netting_set": "B-2"},
        deal("F2", netting_set="B-2"),
        deal("O1", call, netting_set="B-2"),
        support.joined(equity=500),
        support.members(),
        support.fund("300"),
        support.cleared_set("A"),
        deal("C1", netting_set="CCP"),
        deal("C2", netting_set="A-C"),
        margin("variation", "25000.50", netting_set="B-1"),
        event("capital_raised", amount="700", id="mistake"),
        event("day_closed"),
        market(second, rate=0.025, usd=0.93, spot=104),
        event("event_reversed", second, event="mistake", reason="Posted to the wrong book."),
        margin("initial_posted", "4000", second, "B-1", effective_date=support.DAY),
        event("accounts_adjusted", second, reason="A facility fee.", **fee),
        event("option_exercised", second, deal="O1", amount="14000"),
        support.joined(second, im_level=0.99, equity=600) | {"type": "ccp_rules_changed"},
        event("policy_changed", second, hurdle_rate=0.12),
        event("deal_amended", second, deal="Zürich-東京", product=forward(eur=810_000)),
        market(reset, rate=0.021, spot=98, fixings={"EUR-6M": {reset: 0.0215}}),
        event("deal_terminated", third, deal="I1"),
        event("dividend_paid", third, amount="1000", override="Approved by the board."),
        event("counterparty_defaulted", third, counterparty="A"),
        event("closed_out", last, netting_set="A-1", close_out_amount="120000", recovered="48000"),
        event("closed_out", last, netting_set="A-C", close_out_amount="110000"),
        support.loss("2000", last, "A"),
        event("bank_defaulted", last, recovery=0.4),
    ]


def _store(name, revision=REVISION):
    with tempfile.TemporaryDirectory() as folder:
        posted, stored = f"{folder}/posted.db", f"{folder}/stored.db"
        book = Book(posted)
        book.post(*({"id": f"e{n}"} | e for n, e in enumerate(_story(), start=1)), by="treasury")
        if missing := EVENT_TYPES.keys() - {t for (t,) in sql(posted, "SELECT type FROM events")}:
            sys.exit(f"Add to the story: {', '.join(sorted(missing))}.")
        with connect(posted) as source:
            _copy(source, stored, revision)
        with connect(stored) as copy, (FOLDER / f"{name}.sql").open("x", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in copy.iterdump())
        expected = json.dumps(shown(book), indent=2)
    (FOLDER / f"{name}.json").write_text(f"{expected}\n", encoding="utf-8")


if __name__ == "__main__":
    _store(*sys.argv[1:])
