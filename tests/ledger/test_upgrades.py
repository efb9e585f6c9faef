import json
from pathlib import Path

import pytest
from alembic.script import ScriptDirectory

import migrations
from ledger import drafting, formats
from ledger.access import Role
from ledger.store.database import REVISION, REVISIONS, Database
from ledger.store.tokens import Tokens
from tests.samples import books
from tests.sql import assert_append_only, is_postgres, sql
from tests.support import event
from xva import Book, Refusal

FIRST = "first"


def revision_of(db):
    [(revision,)] = sql(db, "SELECT version_num FROM alembic_version")
    return revision


def test_the_program_knows_every_revision():
    scripts = ScriptDirectory.from_config(migrations.configuration()).walk_revisions()
    assert tuple(script.revision for script in scripts) == REVISIONS[::-1]


@pytest.mark.both_databases
@pytest.mark.parametrize("revision", REVISIONS)
@pytest.mark.parametrize("name", books.NAMES)
def test_a_stored_book_upgrades_from_each_revision_and_verifies(xva, db, name, revision):
    books.restore(name, db)
    books.migrate(db, max(revision, revision_of(db)))
    was = revision_of(db)
    done = xva("db", "upgrade", "--json").json()
    assert (done["previous_revision"], revision_of(db)) == (was, REVISION)
    assert bool(done["backup"]) == (was != REVISION and not is_postgres(db))
    expected, book = json.loads((books.FOLDER / f"{name}.json").read_text()), Book(db)
    assert books.shown(book) == expected
    assert book.verify()["hash"] == expected["hash"]
    assert_append_only(db)
    tokens = Tokens(Database(db))
    made, secret = tokens.create("Alice", [Role.AUDIT], by="test")
    assert tokens.bearer(secret) == made


@pytest.mark.both_databases
def test_an_older_book_asks_for_the_upgrade(xva, db):
    books.restore(FIRST, db)
    for command in (["balances"], ["verify"], ["close", "2026-12-31"]):
        assert "Run xva db upgrade" in xva(*command, code=1).stderr
    assert revision_of(db) == "0001"


@pytest.mark.on_sqlite
def test_the_backup_is_the_whole_old_book_and_replaces_no_file(xva, write):
    books.restore(FIRST, "xva.db")
    Path("xva.db").chmod(0o600)
    write("xva.db.0001.bak", "An earlier one.")
    assert "xva.db.0001-2.bak" in xva("db", "upgrade").stdout
    backup = Path("xva.db.0001-2.bak")
    assert Path("xva.db.0001.bak").read_text() == "An earlier one."
    assert (revision_of(backup), backup.stat().st_mode & 0o777) == ("0001", 0o600)
    xva("db", "upgrade", "--db", backup)
    assert Book(backup).verify() == Book("xva.db").verify()
    assert "up to date" in xva("db", "upgrade").stdout


@pytest.mark.both_databases
def test_an_upgrade_that_loses_a_trigger_is_undone(xva, db, monkeypatch):
    books.restore(FIRST, db)
    upgrade = migrations.upgrade

    def careless(connection):
        upgrade(connection)
        connection.exec_driver_sql("DROP TRIGGER facts_no_delete" + " ON facts" * is_postgres(db))

    with monkeypatch.context() as patch:
        patch.setattr(migrations, "upgrade", careless)
        assert "facts_no_delete" in xva("db", "upgrade", code=1).stderr
    assert revision_of(db) == "0001"
    xva("db", "upgrade")


@pytest.mark.both_databases
def test_a_book_from_a_newer_program_is_left_alone(xva, book, db):
    sql(db, "UPDATE alembic_version SET version_num = '9999'")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command in (["balances"], ["close", "2026-01-05"], ["db", "upgrade"]):
        assert "Upgrade xva-ledger" in xva(*command, code=1).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert (revision_of(db), sql(db, "SELECT count(*) FROM records")) == ("9999", [(5,)])


@pytest.mark.both_databases
def test_upgrading_creates_no_book(xva):
    assert "There is no book here" in xva("db", "upgrade", code=1).stderr
    assert list(Path().iterdir()) == []


def test_a_record_of_a_newer_format_is_refused(xva, book, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(drafting, "FORMAT", formats.FORMAT + 1)
        book.post(event("capital_raised", amount="1"))
    for command in (["balances"], ["verify"], ["close", "2026-01-05"]):
        assert "Record 6 was written by a newer version" in xva(*command, code=1).stderr


def test_an_old_payload_is_brought_up_to_date_and_a_newer_one_refused(book, db, monkeypatch):
    """As if the field `amount` had once been called `sum`."""
    from ledger.events import read_event
    from ledger.records import StoredEvent

    raised, then = event("capital_raised", amount="7", id="old"), formats.FORMAT
    with monkeypatch.context() as patch:
        patch.setattr(formats, "canonical", lambda f: json.dumps(f).replace('"amount"', '"sum"'))
        head = book.post(raised)["records"][0]["hash"]
    [(content,)] = sql(db, "SELECT content FROM events WHERE id = 'old'")
    assert json.loads(content).items() >= {"sum": "7", "format": then}.items()

    def renamed(type_, fields):
        return {"amount": fields.pop("sum")} | fields if type_ == "capital_raised" else fields

    with monkeypatch.context() as patch:
        patch.setattr(formats, "FORMAT", then + 1)
        patch.setitem(formats.STEPS, then, renamed)
        assert Book(db).verify()["hash"] == head
        assert Book(db).post(raised)["records"][0]["repeated"]
        newer = StoredEvent("new", "capital_raised", formats.payload({}), None, None)
    with pytest.raises(Refusal, match="Event new was written by a newer version"):
        read_event(newer)
