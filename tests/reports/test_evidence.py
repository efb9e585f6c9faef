import csv
import hashlib
import io
import json
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.ledger.test_verify import kva_off_by
from tests.support import DAY, deal, event, forward, market

NEXT, LATER = "2026-01-06", "2026-01-07"
PERIOD = "--since", NEXT, "--as-of", NEXT


@pytest.fixture
def pack(xva, book):
    book.post(deal())
    book.close(DAY)
    book.post(market(NEXT, usd=0.95), deal("=1+1", forward(usd=10, eur=9), NEXT), by="@desk")
    book.post(event("deal_terminated", NEXT, deal="F1", id="=end"))
    book.post(event("capital_raised", NEXT, amount="7.50"))
    book.close(NEXT)
    book.post(event("capital_raised", LATER, amount="1"))
    return xva("audit", "export", "pack.zip", *PERIOD, "--json").json()


def contents():
    with ZipFile("pack.zip") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rows(name):
    return list(csv.DictReader(io.StringIO(contents()[name].decode("utf-8-sig"))))


def forged(changes, *, hashes=True):
    files = {name: data for name, data in (contents() | changes).items() if data is not None}
    if hashes:
        manifest = json.loads(files.pop("manifest.json"))
        manifest["files"] = {n: hashlib.sha256(data).hexdigest() for n, data in files.items()}
        files["manifest.json"] = json.dumps(manifest).encode()
    with ZipFile("forged.zip", "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return "forged.zip"


@pytest.mark.both_databases
def test_a_pack_is_checked_and_recomputed_with_no_database(xva, book, pack):
    kept = book.balances(as_of=NEXT)["hash"]
    result = xva("verify", "pack.zip", "--head", kept, "--db", "absent.db", "--json").json()
    assert (pack["first_sequence"], pack["sequence"], pack["hash"]) == (8, 12, kept)
    assert result["recomputed"] == 4  # Time, the market, the deal and the termination.
    assert result["kept"]["sequence"] == 12
    assert not Path("absent.db").exists()


def test_what_the_files_hold(book, pack):
    balances = {row.pop("account"): [*map(Decimal, row.values())] for row in rows("balances.csv")}
    assert balances["equity:cet1:paid_in"] == [-20_000_000, 0, 7.5, Decimal("-20000007.5")]
    assert balances["assets:derivatives:A-1"][::3] == [100_000, 0.5]
    assert all(was + up - down == now for was, up, down, now in balances.values())
    debits = sum(Decimal(row["debit"]) for row in rows("entries.csv"))
    assert debits == sum(row[1] for row in balances.values()) > 0
    assert [Decimal(row["mtm"]) for row in rows("valuations.csv")] == [1e5, 15e4, 150_000.5, 0.5]
    assert [row["posted_by"] for row in rows("records.csv")][:2] == ["'@desk"] * 2
    assert rows("events.csv")[2]["id"] == "'=end"
    assert {"numba", "QuantLib"} < {row["package"] for row in rows("versions.csv")}

    time, moved, booked, ended = map(json.loads, contents()["inputs.jsonl"].splitlines())
    assert (time["date"], time["market"]["fx"], time["model"]["paths"]) == (NEXT, {"USD": 0.9}, 256)
    assert time["netting_sets"]["A-1"]["deals"]["F1"]["product"]["sell_amount"] == 800_000
    assert (moved["market"]["fx"], moved["netting_sets"]) == ({"USD": 0.95}, {})
    assert list(booked["netting_sets"]["A-1"]["deals"]) == ["=1+1"]
    assert ended["netting_sets"] == {"A-1": {"deals": {"F1": None}}}


def test_any_altered_file_is_named_even_under_a_new_manifest(xva, pack):
    def fault(*args, **options):
        return xva("verify", forged(*args, **options), "--event", "=end", code=1).stderr

    for name, data in contents().items():
        if name.endswith((".csv", ".jsonl")):
            cut = {name: data[: data.rindex(b"\n", 0, -1) + 1]}
            assert f"{name} does not match its hash" in fault(cut, hashes=False)
            assert name in fault(cut)
    entries, log = (contents()[name] for name in ("entries.csv", "log.jsonl"))
    assert "of entries.csv does not follow" in fault({"entries.csv": entries.replace(b"7.5", b"8")})
    assert "is not in the log" in fault({"entries.csv": entries + b"more"})
    assert "Record 8 is not as it was" in fault({"log.jsonl": log.replace(b"@desk", b"other")})
    assert "events.csv is missing" in fault({"events.csv": None})
    assert "extra is not in the manifest" in fault({"extra": b""}, hashes=False)
    manifest = json.loads(contents()["manifest.json"])
    for change, message in ({"bank": "X"}, "does not describe"), ({"format": 2}, "newer version"):
        assert message in fault({"manifest.json": json.dumps(manifest | change).encode()})


def test_a_later_engine_still_checks_a_pack(xva, pack, monkeypatch):
    monkeypatch.setattr("reports.evidence.pack.engine_digest", lambda: "later")
    assert "inputs.jsonl is from another version" in xva("verify", "pack.zip").stderr


def test_a_wrong_valuation_is_found_from_the_pack(xva, book, monkeypatch):
    with kva_off_by(monkeypatch, 0.02):
        book.post(deal(id="wrong"))
    xva("audit", "export", "all.zip")
    assert "all.zip: Record 6 (event wrong) does not" in xva("verify", "all.zip", code=1).stderr


def test_a_period_with_no_record_opens_as_it_closes(xva, book):
    xva("audit", "export", "pack.zip", *PERIOD)
    assert all(row["opening"] == row["closing"] for row in rows("balances.csv"))
    assert "0 records" in xva("verify", "pack.zip").stdout


def test_what_is_not_a_pack_is_refused_and_no_file_is_overwritten(xva, pack):
    whole = Path("pack.zip").read_bytes()
    assert "This name is taken" in xva("audit", "export", "pack.zip", code=1).stderr
    assert Path("pack.zip").read_bytes() == whole
    for data in b"", whole[:-40], whole[:2000] + bytes(50) + whole[2050:]:
        Path("bad.zip").write_bytes(data)
        assert "bad.zip: This is not a whole evidence" in xva("verify", "bad.zip", code=1).stderr
    assert "cannot be read" in xva("verify", "absent.zip", code=1).stderr
