import math
from dataclasses import replace
from decimal import Decimal

import pytest

from engine import results, valuation
from ledger.history import state_at
from ledger.store.database import Database
from tests.support import DAY, deal, event, forward, forward_row, market, opened, setup, swap, table
from xva import Book, Refusal, value

CLEAN = "equity:cet1:retained:clean"


def entries(book, kind):
    records = book.journal()["records"]
    return [entry for record in records for entry in record["entries"] if entry["kind"] == kind]


def cents(amount):
    return Decimal(f"{amount:.2f}")


def test_a_forward_settles_once_and_leaves_the_book(book):
    book.post(deal(product=forward(maturity="2026-02-05")))
    book.close("2026-02-05")
    book.close("2026-03-05")
    [settled] = entries(book, "settlement")
    assert settled["postings"] == {"assets:cash": 100_000, CLEAN: -100_000}
    shown = book.balances()
    assert shown["cm"] == shown["rc"] == shown["rm"] == shown["ec"] == 0
    with Database("xva.db").existing() as log:
        assert list(state_at(log, 6).portfolio().netting_sets["A-1"].deals) == ["F1"]
        assert not state_at(log, 7).portfolio().netting_sets["A-1"].deals
    with pytest.raises(Refusal, match="F1 has already been booked"):
        book.post(deal(date="2026-03-06"))
    with pytest.raises(Refusal, match="F1 has matured"):
        book.post(event("deal_terminated", "2026-03-06", deal="F1"))


def test_a_flow_on_the_booking_day_is_not_part_of_the_deal(book):
    receipt = book.post(deal(product=forward(maturity=DAY)))
    book.close("2026-01-06")
    assert "worth nothing" in receipt["notices"][0]
    assert not entries(book, "settlement")
    assert book.balances()["cet1"] == 20_000_000


def test_interest_and_funding_accrue_at_the_rates_of_the_day_left(folder):
    book = Book("xva.db")
    book.post(*setup(rate=0.03), deal(product=forward(10_000_000, 4_000_000)))
    start = book.balances()
    book.post(market("2026-03-19", rate=0.05))  # 73 days, a fifth of a year
    accounts = book.balances()["accounts"]
    interest = float(start["rc"] + start["cet1"]) * (math.exp(0.03 / 5) - 1)
    assert accounts["equity:cet1:retained:interest"] == -cents(interest)
    borrowed = -float(start["accounts"]["liabilities:borrowing"])
    assert accounts["equity:cet1:retained:funding"] == cents(borrowed * 0.6 * 0.02 / 5) > 0
    assert [entry["cause"] for entry in entries(book, "clean")] == ["time", "event"]


@pytest.mark.parametrize(
    ("quoted", "coupon"),
    [(None, 1e6 * math.expm1(0.03 * 181 / 365)), (0.05, 1e6 * 0.05 * 181 / 365)],
)
def test_a_reset_takes_its_quote_or_else_that_days_curve(folder, quoted, coupon):
    book = Book("xva.db")
    book.post(*setup(rate=0.03), deal("S1", swap()))
    fixings = {"EUR-6M": {DAY: quoted}} if quoted else {}
    notices = book.post(market("2026-02-02", rate=0.01, fixings=fixings))["notices"]
    assert any("implied" in notice for notice in notices) == (quoted is None)
    Book("xva.db").close("2026-07-05")
    [settled] = entries(book, "settlement")
    assert settled["postings"]["assets:cash"] == cents(coupon - 1e6 * 0.02 * 181 / 365)


def test_a_reset_on_a_skipped_day_needs_its_quote(book):
    book.post(deal("S1", swap(start="2026-01-07")))
    with pytest.raises(Refusal, match="Deal S1 needs the EUR-6M fixing of 2026-01-07"):
        book.close("2026-01-08")
    book.post(market("2026-01-08", fixings={"EUR-6M": {"2026-01-07": 0.04}}))
    # At zero rates the later coupon is worth nothing. The stub has 181 days less 2, in all 363.
    assert book.balances()["cm"] == cents(1e6 * (0.04 * 179 - 0.02 * 363) / 365)


def test_a_defaulted_clients_flows_stay_in_the_claim(book):
    book.post(deal(product=forward(maturity="2026-01-10")))
    book.post(event("counterparty_defaulted", counterparty="A"), market("2026-01-15"))
    assert book.balances()["accounts"]["assets:closeout:A-1"] == 100_000
    assert not entries(book, "settlement")


def test_a_block_is_one_record_whose_ftps_sum_to_the_reserves(book, write):
    rows = [forward_row("F1"), forward_row("F2", eur="950000"), forward_row("F3", "B-1")]
    [record] = book.post(write("deals.csv", table(*rows)))["records"]
    deals = record["deals"]
    assert [deals[name]["mtm"] for name in ("F1", "F2", "F3")] == [100_000, -50_000, 100_000]
    assert sum(price["ftp"] for price in deals.values()) == record["rc"] + record["rm"]
    assert deals["F1"]["cva"] > 0 > deals["F2"]["cva"]
    assert record["retained"] == 0
    assert book.verify(recompute=True)["event_count"] == 8

    singly = Book("each.db")
    singly.post(*setup())
    records = singly.post("deals.csv", each=True)["records"]
    assert len(records) == 3
    assert singly.balances()["accounts"] == book.balances()["accounts"]


def test_a_table_over_two_dates_is_a_block_for_each(book, write):
    rows = [forward_row("F1"), forward_row("F2"), forward_row("F3", date="2026-01-06")]
    records = book.post(write("deals.csv", table(*rows)))["records"]
    assert [list(record["deals"]) for record in records] == [["F1", "F2"], ["F3"]]


def test_amending_and_terminating_give_back_what_was_paid(book):
    book.post(deal())
    [amended] = book.post(event("deal_amended", deal="F1", product=forward(eur=850_000)))["records"]
    assert amended["deals"]["F1"]["mtm"] == -50_000
    assert amended["deals"]["F1"]["ftp"] < 0
    book.post(event("deal_terminated", deal="F1"))
    left = {name: amount for name, amount in book.balances()["accounts"].items() if amount}
    assert left == {"assets:cash": 20_000_000, "equity:cet1:paid_in": -20_000_000}


def test_an_event_that_changes_no_input_is_not_valued(book, monkeypatch):
    book.post(deal(upfront="0"), market("2026-01-06"))
    monkeypatch.delattr(valuation, "value_portfolio")
    Book("xva.db").post(event("capital_raised", "2026-01-06", amount="1"))
    assert book.close("2026-01-06")["records"][0]["sequence"] == 9


def test_a_new_method_is_posted_apart_from_the_event(book, monkeypatch):
    book.post(deal())
    before, old = book.balances(), valuation.value_portfolio

    def new(portfolio, options):
        figures = old(portfolio, options)
        return replace(figures, fva=figures.fva + 100, method_version=results.METHOD_VERSION)

    monkeypatch.setattr(results, "METHOD_VERSION", results.METHOD_VERSION + 1)
    monkeypatch.setattr(valuation, "value_portfolio", new)
    [record] = book.post(event("capital_raised", amount="1"))["records"]
    assert record["rc"] == before["rc"] + 100
    assert record["wealth_moved"]["method"]["shareholders"] == -100
    assert [entry["cause"] for entry in entries(book, "rc_remark")] == ["method"]
    assert book.verify()["sequence"] == 7


def test_the_age_of_carried_forward_quotes_is_reported(book):
    receipt = book.post(event("market_observed", "2026-01-08", fx={"USD": 0.91}))
    assert receipt["market_age_days"]["curves.EUR"] == 3
    assert "fx.USD" not in receipt["market_age_days"]
    assert "(3 days)" in book.balances()["notices"][0]


def test_time_before_the_first_curve_earns_nothing_and_says_so(folder):
    receipt = Book("xva.db").post(opened(), market("2026-01-06", rate=0.03))
    assert "No interest accrued" in receipt["notices"][0]
    assert receipt["records"][-1]["cet1"] == 20_000_000


def test_the_banks_default_seals_the_book(book):
    book.post(deal(), event("bank_defaulted", recovery=0.4))
    assert book.balances()["sealed"]
    with pytest.raises(Refusal, match="sealed"):
        Book("xva.db").post(event("capital_raised", amount="1"))
    assert book.verify(recompute=True)["sequence"] == 7


@pytest.mark.parametrize(
    "events",
    [
        [opened()],
        setup(),
        [*setup(), deal("S1", swap()), deal(), event("day_closed", "2030-01-01")],
    ],
    ids=["opened", "empty", "matured"],
)
def test_a_book_with_nothing_outstanding_values_to_zero(events):
    figures = value(*events)
    assert [figures[name] for name in results.FIGURES] == [0] * len(results.FIGURES)
