"""What only a server can get wrong."""

import logging
import subprocess
import sys
import traceback

import psycopg
import pytest

from tests.postgres import PASSWORD
from tests.sql import HISTORY, sql
from tests.support import deal, event, opened
from xva import Book, Refusal

pytestmark = pytest.mark.on_postgres


def test_text_sorts_alike_whatever_the_locale(book, db):
    columns = "information_schema.columns WHERE table_schema = 'public' AND data_type = 'text'"
    assert sql(db, f"SELECT DISTINCT collation_name FROM {columns}") == [("C",)]


def test_balances_are_read_without_sqlalchemy(book, db):
    script = f"import sys, xva; xva.Book({db!r}).balances(); print('sqlalchemy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_a_book_outlives_a_restart_and_says_when_the_server_is_away(xva, book, server, db):
    book.post(event("capital_raised", amount="1"))
    with_password = db.replace("postgres@", f"guarded:{PASSWORD}@")
    server.stop()
    try:
        for action in (book.balances, book.verify, lambda: book.close("2026-01-05")):
            with pytest.raises(Refusal, match=r"cannot be reached.*server is running"):
                action()
        assert PASSWORD not in xva("balances", "--json", "--db", with_password, code=1).output
    finally:
        server.start()
    assert book.close("2026-01-05")["records"][0]["sequence"] == 7


def test_a_user_with_a_password_keeps_a_book_and_nothing_logs_it(folder, server, caplog):
    for logger in (None, "sqlalchemy", "psycopg", "alembic"):
        caplog.set_level(logging.DEBUG, logger)
    name = server.create("OWNER guarded")
    book = Book(server.url(name, f"guarded:{PASSWORD}").replace("ql:", "ql+psycopg:"))
    book.post(opened())
    assert book.balances()["sequence"] == book.verify()["sequence"] == 1
    assert "INSERT INTO records" in caplog.text
    assert PASSWORD not in caplog.text


def test_no_message_holds_any_part_of_a_password(folder, server, db):
    place = db.partition("@")[2]
    head, tail = PASSWORD.split("-")
    messages = {
        f"postgresql://guarded:{head}{tail}@{place}": "password authentication failed",
        f"postgresql://guarded@{place}?password={head}": "password authentication failed",
        f"postgres://guarded:{PASSWORD}@{place}x": "does not exist",
        f"postgresql://guarded:{PASSWORD}@{place}": "the right to use",
        f"postgresql://guarded:{head}@{tail}@{place}": "%40",
        f"postgresql://guarded:{head}/{tail}@{place}": "%2F",
        f"postgresql://guarded:{head}%{tail}@{place}": "%25",
        f"postgresql://guarded@{place}?password={head}&{tail}": "not a PostgreSQL address",
        f"postgresql:/guarded:{PASSWORD}@{place}": "SQLite file or a PostgreSQL",
        f"guarded:{PASSWORD}@{place}": "SQLite file or a PostgreSQL",
        f"host={server.folder} password={PASSWORD}": "SQLite file or a PostgreSQL",
    }
    for address, message in messages.items():
        with pytest.raises(Refusal, match=message) as refused:
            Book(address).post(opened())
        shown = "".join(traceback.format_exception(refused.value))
        assert head not in shown
        assert tail not in shown


def test_a_database_in_other_use_is_left_alone(xva, db):
    assert "There is no book here" in xva("balances", code=1).stderr
    sql(db, "CREATE TABLE notes (note text)")
    with pytest.raises(Refusal, match="This database is not a book"):
        Book(db).post(opened())
    assert sql(db, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == [("notes",)]


def test_a_book_may_have_a_schema_beside_other_tables(folder, db):
    sql(db, "CREATE TABLE notes (note text); CREATE SCHEMA xva")
    book = Book(f"{db}?options=-csearch_path%3Dxva")
    book.post(opened())
    assert book.verify()["sequence"] == 1
    assert sql(db, "SELECT count(*) FROM xva.records") == [(1,)]


def test_a_database_that_cannot_hold_all_text_is_refused(folder, server):
    latin = server.url(server.create("TEMPLATE template0 ENCODING LATIN1"))
    with pytest.raises(Refusal, match="keeps text as LATIN1"):
        Book(latin).post(opened())


def test_a_missing_table_is_damage(book, db):
    sql(db, "DROP TABLE running_balances")
    for action in (book.balances, book.verify):
        with pytest.raises(Refusal, match="Restore the book"):
            action()


def test_a_missing_driver_is_named(xva, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "psycopg", None)
        patch.delitem(sys.modules, "ledger.store.postgres", raising=False)
        assert "xva-ledger[postgres]" in xva("balances", code=1).stderr


def test_the_rights_in_the_manual_are_enough_to_post_but_not_to_drop_a_trigger(book, db):
    derived = "accounts, running_balances, snapshots"
    sql(db, "GRANT SELECT ON alembic_version TO guarded")
    sql(db, f"GRANT SELECT, INSERT ON {', '.join(HISTORY)}, {derived} TO guarded")
    sql(db, f"GRANT DELETE ON {derived} TO guarded")
    clerk = db.replace("postgres@", f"guarded:{PASSWORD}@")
    Book(clerk).post(deal())
    assert Book(clerk).verify(rebuild=True)["sequence"] == 6
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        sql(clerk, "DROP TRIGGER events_no_delete ON events")
