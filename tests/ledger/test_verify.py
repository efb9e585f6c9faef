"""Choosing what to recompute, and holding the log to a hash that was kept."""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

from engine import results, valuation
from engine.errors import Refusal
from ledger import facts
from tests.sql import HISTORY, unguarded
from tests.support import DAY, deal, event, forward_row, market, table
from xva import Book

NEXT, LATER = "2026-01-06", "2026-01-07"


@contextmanager
def kva_off_by(monkeypatch, amount):
    true = valuation.value_portfolio

    def wrong(portfolio, options):
        figures = true(portfolio, options)
        return replace(figures, kva=figures.kva + amount)

    with monkeypatch.context() as patch:
        patch.setattr(valuation, "value_portfolio", wrong)
        yield


@pytest.fixture
def one_wrong_day(book, monkeypatch):
    book.post(deal(id="first"))
    with kva_off_by(monkeypatch, 0.05):
        book.post(market(NEXT, usd=0.91, id="wrong"))
    book.post(event("capital_raised", NEXT, amount="1", id="relies"))
    book.post(market(LATER, usd=0.92, id="right"))
    return book


def test_a_range_or_an_event_is_recomputed_alone(one_wrong_day):
    book = one_wrong_day
    assert book.verify(recompute=True, as_of=DAY)["recomputed"] == 6
    assert book.verify(recompute=True, since=LATER)["recomputed"] == 2  # Time, then the market.
    assert book.verify(recompute=True, event="first")["recomputed"] == 1
    for bounds in {}, {"since": NEXT, "as_of": NEXT}, {"event": "wrong"}:
        with pytest.raises(Refusal, match=r"Record 7 \(event wrong\) does not recompute: kva was"):
            book.verify(recompute=True, **bounds)


def test_an_event_with_no_valuation_is_held_to_the_one_it_relies_on(one_wrong_day):
    with pytest.raises(Refusal, match=r"Record 8 \(event relies\) does not recompute"):
        one_wrong_day.verify(recompute=True, event="relies")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--event", "x"], "--event: It only chooses what is recomputed. Add --recompute."),
        (["--recompute", "--event", "x"], "--event: No event has the id x."),
        (["--recompute", "--event", "x", "--since", DAY], "--since: It cannot go with --event."),
        (["--recompute", "--since", NEXT], f"--since: {NEXT} is after the end of the period"),
        (["--head", "abc"], "--head: This is not a hash."),
    ],
)
def test_bad_options_are_refused(xva, book, options, message):
    assert message in xva("verify", *options, code=1).stderr


@pytest.mark.parametrize(("cents", "holds"), [(1, True), (2, False)])
def test_another_platform_may_differ_by_a_cent(book, monkeypatch, cents, holds):
    with kva_off_by(monkeypatch, cents / 100), monkeypatch.context() as patch:
        patch.setattr(facts, "PLATFORM", "Other")
        book.post(deal(id="there"))
    if holds:
        assert "made on Other" in book.verify(recompute=True, event="there")["notices"][0]
    else:
        with pytest.raises(Refusal, match="kva was recorded"):
            book.verify(recompute=True, event="there")


def test_another_method_is_held_to_its_standard_errors(risky, monkeypatch):
    risky.post(deal("F0"))
    with monkeypatch.context() as patch:
        for module in results, valuation:
            patch.setattr(module, "METHOD_VERSION", 0)
        with kva_off_by(monkeypatch, 0.05):
            risky.post(deal(id="near"))
        with kva_off_by(monkeypatch, 1e6):
            risky.post(deal("F2", id="far"))
    assert "standard errors" in risky.verify(recompute=True, event="near")["notices"][0]
    with pytest.raises(Refusal, match="kva was recorded"):
        risky.verify(recompute=True, event="far")


def test_a_wrong_share_of_a_block_is_named(book, write, monkeypatch):
    from ledger import pricing

    true = pricing.share_out
    with monkeypatch.context() as patch:
        patch.setattr(pricing, "share_out", lambda total, parts: true(total, parts)[::-1])
        book.post(write("deals.csv", table(forward_row("F1"), forward_row("F2", eur="700000"))))
    with pytest.raises(Refusal, match=r"value of deal F1 was recorded as 200,000\.00 EUR and is"):
        book.verify(recompute=True)


@pytest.mark.both_databases
def test_a_kept_hash_exposes_a_log_that_was_cut(xva, book, db):
    kept = book.close(DAY)["records"][0]["hash"]
    book.post(deal(date=NEXT))
    shown = xva("verify", "--head", kept.upper()).stdout
    assert f"record 6, on {DAY}" in shown
    assert "does not vouch for the 1 record after it" in shown
    tables = "running_balances", *reversed(HISTORY)
    unguarded(db, *(f"DELETE FROM {name} WHERE sequence > 5" for name in tables))
    assert book.verify()["sequence"] == 5
    assert "cut short or rewritten" in xva("verify", "--head", kept, code=1).stderr


@pytest.mark.on_sqlite
def test_a_kept_hash_exposes_a_log_that_was_rewritten(book):
    forged = Book(shutil.copy("xva.db", "forged.db"))
    for each, amount in (book, "1"), (forged, "2"):
        each.post(event("capital_raised", amount=amount, id="raise"))
        each.close(DAY)
    kept = book.balances()["hash"]
    assert book.verify(head=kept)["kept"] == {"sequence": 7, "date": DAY}
    assert forged.verify(recompute=True)["sequence"] == 7
    with pytest.raises(Refusal, match="cut short or rewritten"):
        forged.verify(head=kept)


def test_a_close_prints_its_hash(xva, book):
    assert f"Head hash: {xva('close', DAY).stdout.split('Head hash: ')[1][:64]}" in (
        xva("verify").stdout
    )
