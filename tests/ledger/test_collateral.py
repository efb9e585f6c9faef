"""CSAs and index swaps, from the event to the accounts."""

import math
from decimal import Decimal
from statistics import NormalDist

import pytest

from tests.support import (
    DAY,
    amended,
    deal,
    event,
    forward,
    index_swap,
    margin,
    model,
    netting_set,
    setup,
    table,
)
from xva import Book, Refusal, value

FUNDING = "equity:cet1:retained:funding"


def cva(book):
    return float(-book.balances()["accounts"]["liabilities:rc:cva:A-1"])


def unsecured_cva(amount):
    return 0.6 * amount * -math.expm1(-0.05)


def test_a_csa_may_come_later_and_be_ended(book):
    book.post(deal())
    assert cva(book) == pytest.approx(unsecured_cva(100_000), abs=0.01)
    book.post(amended(csa={"threshold": 30_000}), margin("variation", "70000"))
    assert cva(book) == pytest.approx(unsecured_cva(30_000), abs=0.01)
    Book("xva.db").post(amended(margin_period_days=3))
    terms = book.report("margin")["netting_sets"]["A-1"]
    assert (terms["margin_period_days"], terms["csa"]["threshold"]) == (3, 30_000)
    book.post(amended(csa={"variation_margin": False}), margin("variation", "-70000"))
    assert cva(book) == pytest.approx(unsecured_cva(100_000), abs=0.01)
    assert book.verify(recompute=True)["sequence"] == 11


def test_a_csa_is_the_same_whether_opened_with_the_set_or_added():
    csa, start = {"threshold": 10_000, "received_im_level": 0.9}, setup(volatility=0.1)
    terms = {"csa": csa, "margin_period_days": 10}
    opened = value(*start[:3], netting_set("A") | terms, deal())
    assert opened["cva"] == value(*start, deal(), amended(**terms))["cva"]
    assert 0 < opened["cva"] < value(*start, deal())["cva"] / 4


def test_meeting_a_call_changes_the_valuation_the_borrowing_and_the_books(book):
    book.post(amended(csa={"call_frequency_days": 73}), deal())
    before = book.balances()["accounts"]
    # With nothing held, the bank is unsecured until the next call, a fifth of a year away.
    assert cva(book) == pytest.approx(0.6 * 100_000 * -math.expm1(-0.01), rel=0.01)
    assert before["liabilities:borrowing"] < -50_000
    book.post(
        margin("variation", book.report("margin")["netting_sets"]["A-1"]["variation"]["call"])
    )
    after = book.balances()
    assert after["accounts"]["liabilities:vm:A-1"] == -100_000
    assert after["rc"] == after["rm"] == after["accounts"]["liabilities:borrowing"] == 0


@pytest.mark.parametrize("lender", ["unsecured", "specialist_lender"])
def test_funding_accrues_on_the_margin_that_bears_the_spread(book, lender):
    csa = {"variation_margin": False, "im_funding": lender}
    par = deal(product=forward(100_000_000, 90_000_000))
    terms = amended(csa=csa, margin_period_days=10)
    book.post(model(volatility=0.1, paths=4096), terms, par, margin("initial_posted", "9000000"))
    assert book.balances()["accounts"]["liabilities:borrowing"] == -9_000_000
    book.close("2026-01-15")
    # The margin is six deviations of the ten-day move, so the lender bears all of a loss: a put.
    put = 90_000_000 * (2 * NormalDist().cdf(0.1 * math.sqrt(10 / 365) / 2) - 1)
    funded, tolerance = (9_000_000, 1e-5) if lender == "unsecured" else (put, 0.03)
    paid = float(book.balances()["accounts"][FUNDING])
    assert paid == pytest.approx(0.012 * 10 / 365 * funded, rel=tolerance)


def test_an_index_swap_pays_on_the_level_at_the_start_of_each_period(book):
    [record] = book.post(deal("X", index_swap(), upfront="0"))["records"]
    assert record["deals"]["X"]["mtm"] == 10_000
    assets = {"IDX": {"currency": "EUR", "spot": 120}}
    book.post(event("market_observed", "2026-07-05", assets=assets))
    book.close("2027-01-05")
    entries = [e for r in book.journal()["records"] for e in r["entries"]]
    paid = [e["postings"]["assets:cash"] for e in entries if e["kind"] == "settlement"]
    assert paid == [Decimal("4958.90"), Decimal("15123.29")]  # 181 days of 10, then 184 of 30
    assert book.balances()["cm"] == book.balances()["rc"] == 0


def test_an_index_swap_in_a_table_is_the_same_deal(book, write):
    terms = index_swap()
    header = ",".join(["date", "deal", "netting_set", *terms])
    row = ",".join(map(str, [DAY, "X", "A-1", *terms.values()]))
    assert book.quote(write("x.csv", table(row, header=header))) == book.quote(deal("X", terms))
    with pytest.raises(Refusal, match=r"x\.csv, line 2, field product\.quantity: '1\.000' may"):
        book.post(write("x.csv", table(row.replace("1000", "1.000"), header=header)))
