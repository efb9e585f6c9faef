"""FX and equity deals in the ledger. With no rates and no volatility, values are arithmetic."""

import pytest

from tests.support import deal, event, market, reversal
from xva import Refusal

EARLY, EXPIRY, NEXT, LATER = "2026-01-20", "2026-02-05", "2026-02-06", "2026-03-02"
DOLLARS = {"kind": "fx_option", "position": "bought", "expiry": EXPIRY}
DOLLARS |= {"call_currency": "USD", "call_amount": 1e6, "put_currency": "EUR", "put_amount": 8e5}
SHARES = {"position": "bought", "asset": "IDX", "quantity": 1000, "strike": 110}
PUT = SHARES | {"kind": "equity_option", "option_type": "put", "currency": "EUR"}
BERMUDAN = PUT | {"exercise_dates": [EARLY, EXPIRY]}
FORWARD = SHARES | {"kind": "equity_forward", "expiry": EXPIRY}


def settled(book):
    entries = (entry for record in book.journal()["records"] for entry in record["entries"])
    return sum(e["postings"]["assets:cash"] for e in entries if e["kind"] == "settlement")


@pytest.mark.parametrize(
    ("product", "at_expiry", "paid"),
    [
        (DOLLARS, 150_000, 150_000),
        (DOLLARS | {"payment_date": "2026-02-09"}, 150_000, 200_000),
        (DOLLARS | {"payment_date": "2026-02-09", "settlement": "cash"}, 150_000, 150_000),
        (DOLLARS | {"put_amount": 96e4, "position": "sold"}, 0, 0),
        (PUT | {"expiry": EXPIRY, "position": "sold"}, -6000, -6000),
        (BERMUDAN, 6000, 6000),
        (FORWARD, -6000, -6000),
    ],
)
def test_the_market_of_the_expiry_decides_what_is_paid(book, product, at_expiry, paid):
    book.post(deal("O1", product), market(EXPIRY, usd=0.95, spot=104))
    assert (book.balances()["cm"], settled(book)) == (at_expiry, 0)
    book.post(market(NEXT, usd=1.0, spot=50))
    book.close(LATER)
    assert (book.balances()["cm"], settled(book)) == (0, paid)
    book.verify(recompute=True)


def test_cash_in_the_call_currency_is_converted_when_it_is_paid(book):
    cash = {"settlement": "cash", "settlement_currency": "USD", "payment_date": "2026-02-09"}
    book.post(deal("O1", DOLLARS | cash), market(EXPIRY, usd=1.0), market(NEXT, usd=1.1))
    book.close(LATER)
    assert settled(book) == 220_000


def test_a_forward_whose_expiry_is_skipped_needs_the_fixing(book):
    book.post(deal("F1", FORWARD))
    with pytest.raises(Refusal, match=f"F1 needs the IDX fixing of {EXPIRY}"):
        book.close(LATER)
    book.post(market(LATER, fixings={"IDX": {EXPIRY: 113}}))
    assert settled(book) == 3000


def test_an_option_whose_expiry_is_skipped_is_exercised_at_the_fixing(book):
    book.post(deal("O1", BERMUDAN))
    book.post(market(LATER, spot=120, fixings={"IDX": {EXPIRY: 107}}))
    assert settled(book) == 3000


def test_a_bermudan_is_exercised_early_amended_and_terminated(book):
    exercised = event("option_exercised", EARLY, id="x", deal="O1", amount="9950")
    book.post(deal("O1", BERMUDAN), exercised)
    assert (book.balances()["cm"], settled(book)) == (0, 9950)
    book.post(reversal("x", EARLY))
    assert (book.balances()["cm"], settled(book)) == (10_000, 0)
    book.post(event("deal_amended", EARLY, deal="O1", product=BERMUDAN | {"strike": 115}))
    assert book.balances()["cm"] == 15_000
    book.post(event("deal_terminated", EARLY, deal="O1"))
    assert book.balances()["cm"] == 0
    book.verify(rebuild=True)


def test_they_stay_in_the_claim_on_a_client_in_default(book):
    book.post(deal("O1", BERMUDAN), deal("O2", DOLLARS))
    book.post(event("counterparty_defaulted", "2026-02-02", counterparty="A"))
    book.close(NEXT)
    assert (settled(book), book.balances()["accounts"]["assets:closeout:A-1"]) == (0, 110_000)


def test_a_table_books_what_the_same_events_do_under_volatility(risky, write):
    rows = (
        "date,deal,netting_set,kind,position,option_type,asset,currency,quantity,strike,exercise_dates",
        f"2026-01-05,O1,A-1,equity_option,Bought,Put,IDX,eur,1000,110,{EARLY}|{EXPIRY}",
    )
    risky.post(write("options.csv", "\n".join(rows)))
    assert 10_000 < risky.balances()["cm"] < 10_500
    assert risky.balances()["rc"] > 0
    risky.post(deal("O2", BERMUDAN | {"position": "sold"}))
    assert (risky.balances()["cm"], risky.balances()["rc"]) == (0, 0)
