import datetime as dt
import json
from decimal import Decimal

import pytest

import xva as package
from tests.support import deal, event, setup
from xva import Book, Refusal, value


def test_the_public_names():
    assert package.__all__ == ["Book", "Problem", "Refusal", "Upload", "value"]


def test_python_returns_what_the_command_line_prints(xva, book):
    book.post(deal())
    assert json.loads(json.dumps(book.balances(), default=str)) == xva("balances", "--json").json()


def test_events_may_hold_dates_and_decimals_but_amounts_may_not_be_floats(book):
    raised = event("capital_raised", dt.date(2026, 1, 5), amount=Decimal("0.10"))
    records = book.post(raised, raised, by="treasury")["records"]
    assert [(r["cet1"], r["posted_by"]) for r in records] == [
        (Decimal("20000000.10"), "treasury"),
        (Decimal("20000000.20"), "treasury"),
    ]
    with pytest.raises(Refusal) as refused:
        book.post(raised, raised | {"amount": 0.1})
    [problem] = refused.value.problems
    assert (problem.source, problem.field) == ("event 2", "amount")


def test_progress_is_reported(folder, monkeypatch):
    monkeypatch.setenv("XVA_CACHE_MB", "0")
    stages = set()
    Book("xva.db", progress=lambda stage, done, total: stages.add(stage)).post(*setup(), deal())
    assert stages > {"events"}


def test_value_takes_events():
    assert value(*setup(), deal())["mtm"] == pytest.approx(100_000)


def test_a_new_process_redoes_one_client_and_recomputing_ignores_the_cache(folder, monkeypatch):
    from engine.run import Run

    monkeypatch.setenv("XVA_CACHE_DIR", str(folder / "cache"))
    Book("xva.db").post(*setup(volatility=0.1), deal(), deal("F2") | {"netting_set": "B-1"})
    redone, profile = [], Run.profile
    monkeypatch.setattr(Run, "profile", lambda run, key: redone.append(key) or profile(run, key))
    Book("xva.db").post(deal("F3"))
    assert redone == ["client:A"]
    Book("xva.db").verify(recompute=True)
    assert redone == ["client:A", "client:A", "client:B", "client:A"]
