import json
from dataclasses import replace
from pathlib import Path

import pytest

from api.cli import refuse_stray_address
from ledger.archive import read_records, record_line
from ledger.records import chain_hash
from tests.sql import assert_append_only, unguarded
from tests.support import deal, event, market, netting_set, setup
from xva import Book, Refusal

NAME = 'Zürich "東京" \\ 🏦'


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The lines of a book with nested and non-ASCII text, and the book itself."""
    from engine.options import Options
    from ledger.store.database import Database
    from ledger.transfer import export_book

    folder = tmp_path_factory.mktemp("exported")
    book, quotes = Book(folder / "first.db"), market()
    quotes["credit"][NAME] = {"hazard_rate": 0.01, "recovery": 0.4}
    big = event("capital_raised", "2026-02-02", amount="99999999999999.99")
    events = [*setup(), quotes, netting_set(NAME), deal(NAME, netting_set=f"{NAME}-1"), big]
    book.post(*events, by="Zoë\u2028\r\n")
    export_book(Database(folder / "first.db"), folder / "book.jsonl", Options())
    return (folder / "book.jsonl").read_bytes().splitlines(keepends=True), book


@pytest.mark.both_databases
def test_a_book_moves_there_and_back_unchanged(xva, db, exported):
    lines, original = exported
    Path("book.jsonl").write_bytes(b"".join(lines))
    head = original.verify()["hash"]
    assert xva("import", "book.jsonl", "--json").json()["hash"] == head
    moved = Book(db)
    assert moved.journal() == original.journal()
    for sequence in (1, 8, 9):
        assert moved.balances(known_at=sequence) == original.balances(known_at=sequence)
    assert_append_only(db)

    assert head in xva("export", "again.jsonl").stdout
    assert Path("again.jsonl").read_bytes() == b"".join(lines)
    assert head in xva("import", "--db", "back.db", "again.jsonl").stdout
    assert moved.close("2026-02-02")["records"][0]["sequence"] == 10


def alterations(value):
    """The value with each of its leaves changed in turn."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (value | {key: other} for other in alterations(item))
            yield {k: v for k, v in value.items() if k != key}
    elif isinstance(value, list):
        for at, item in enumerate(value):
            yield from ([*value[:at], other, *value[at + 1 :]] for other in alterations(item))
            yield value[:at] + value[at + 1 :]
    elif isinstance(value, str):
        yield value[:-1] + chr(ord(value[-1]) ^ 1)
    else:
        yield (value or 0) + 1


def test_altering_any_field_fails_at_its_record(exported):
    _, *lines = exported[0]
    previous, altered = json.loads(lines[6])["hash"], list(alterations(json.loads(lines[7])))
    assert len(list(read_records(lines[7:], "file", after=7, previous=previous))) == 2
    assert len(altered) > 50
    for record in altered:
        with pytest.raises(Refusal, match="file, line 1: Record 8 "):
            list(read_records([json.dumps(record).encode()], "file", after=7, previous=previous))


def forged(lines):
    """The last record with doubled entries and a hash to match."""
    *_, (before, _), (header, body) = read_records(lines[1:], "file")
    entries = [e._replace(postings={a: 2 * n for a, n in e.postings.items()}) for e in body.entries]
    body = replace(body, entries=entries)
    hash_ = chain_hash(before.hash, header, body)
    label = lines[0].replace(header.hash.encode(), hash_.encode())
    return [label, *lines[1:-1], record_line(replace(header, hash=hash_), body)]


HARMS = {
    "has 8 records of 9": lambda lines: lines[:-1],
    "has 0 records of 9": lambda lines: lines[:1],
    "line 10: Record 9 is not as it was exported": lambda lines: [*lines[:-1], lines[-1][:500]],
    "line 4: Record 3 is not as it was exported": lambda lines: lines[:3] + lines[4:],
    "line 11: Record 10 is not as it was exported": lambda lines: lines + lines,
    "not the one on the first line": lambda lines: forged(lines)[:1] + lines[1:],
    "entries do not follow": forged,
    "Upgrade xva-ledger": lambda lines: [lines[0], b'{"sequence": 1, "format": 99}'],
    "use xva post": lambda lines: [json.dumps(event("day_closed")).encode()],
    "line 1: This is not a book": lambda lines: [],
    "another encoding": lambda lines: [b"".join(lines).decode().encode("utf-16")],
}


@pytest.mark.both_databases
def test_a_bad_file_is_refused_and_leaves_no_book(xva, exported, monkeypatch):
    monkeypatch.setattr("ledger.transfer._RECORDS_PER_PAGE", 4)
    lines, _ = exported
    for message, harm in HARMS.items():
        Path("bad.jsonl").write_bytes(b"".join(harm(lines)))
        assert message in xva("import", "bad.jsonl", code=1).stderr
        with pytest.raises(Refusal, match="There is no book here"):
            Book("xva.db").balances()
    windows = b"\xef\xbb\xbf" + b"".join(lines).replace(b"\n", b"\r\n") + b"\r\n"
    Path("good.jsonl").write_bytes(windows)
    assert xva("import", "good.jsonl", "--json").json()["sequence"] == 9


def test_nothing_is_overwritten(xva, book):
    xva("export", "book.jsonl")
    before = Path("book.jsonl").read_bytes()
    book.close("2026-01-05")
    assert "This name is taken" in xva("export", "book.jsonl", code=1).stderr
    assert "a book here already" in xva("import", "book.jsonl", code=1).stderr
    assert (Path("book.jsonl").read_bytes(), book.verify()["sequence"]) == (before, 6)


def test_a_wrong_path_gets_a_plain_message(xva, book):
    assert "folder exists" in xva("export", "absent/book.jsonl", code=1).stderr
    assert "cannot be read" in xva("import", "absent.jsonl", "--db", "new.db", code=1).stderr
    assert not Path("new.db").exists()
    for command in ("export", "import"):
        assert "secret" not in xva(command, "postgresql://user:secret@/book", code=1).output


def test_an_altered_book_is_not_exported(xva, book, db):
    unguarded(db, "UPDATE records SET posted_by = 'other' WHERE sequence = 4")
    assert "Record 4 is not as it was posted" in xva("export", "book.jsonl", code=1).stderr
    assert not Path("book.jsonl").exists()


def test_an_address_in_the_wrong_place_is_not_repeated(capsys):
    address = "postgresql://user:secret@/book"
    refuse_stray_address(["balances", "--db", address, f"--db={address}"])
    for stray in (address, f"--bd={address}", "postgresql:///book?password=secret"):
        with pytest.raises(SystemExit, match="2"):
            refuse_stray_address(["balances", stray])
    assert set(capsys.readouterr().err.splitlines()) == {"A database's address must follow --db."}
