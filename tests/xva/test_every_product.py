"""Each kind of product, through each way in and through its whole life in the books."""

import csv
import datetime as dt
from decimal import Decimal
from pathlib import Path

import pytest
import xlsxwriter

from api.pages.forms import controls, filled, products
from ledger import snapshots
from ledger.validation import validated
from tests.support import DAY, amended, deal, event, forward, index_swap, reversal, setup
from xva import Book

LIFE = {"start": "2026-01-07", "maturity": "2027-01-07"}
EUROS = {"currency": "EUR", "notional": 1_000_000}
FIXED = EUROS | LIFE | {"direction": "receive_fixed", "fixed_rate": 0.02}
LATER = {"start": "2026-04-07"}
RIGHT = {"position": "bought"}
SHARES = RIGHT | {"asset": "IDX", "quantity": 1000, "strike": 90}
EXAMPLES = {
    "swap": FIXED | {"notionals": {"2026-07-07": 400_000}},
    "ois": FIXED,
    "fra": FIXED | {"start": "2026-07-07"},
    "basis_swap": EUROS
    | LIFE
    | {"pay": {"index": "EUR-6M"}, "receive": {"index": "EUR-ON", "spread": 0.01}},
    "cross_currency_swap": LIFE
    | {
        "pay": {"currency": "USD", "notional": 1_100_000, "index": "USD-ON"},
        "receive": EUROS | {"fixed_rate": 0.02},
    },
    "fx_forward": forward(),
    "fx_swap": forward() | LIFE | {"rebuy_amount": 830_000},
    "index_swap": index_swap(),
    "cap": EUROS | LIFE | LATER | RIGHT | {"strike": -0.01},
    "floor": EUROS | LIFE | LATER | RIGHT | {"strike": 0.02},
    "swaption": FIXED | LATER | RIGHT | {"settlement": "physical", "expiry": "2026-04-01"},
    "fx_option": RIGHT
    | {"call_currency": "USD", "call_amount": 1_000_000, "expiry": "2026-07-07"}
    | {"put_currency": "EUR", "put_amount": 850_000},
    "equity_forward": SHARES | {"expiry": "2026-07-07"},
    "equity_option": SHARES
    | {"option_type": "call", "currency": "EUR", "exercise_dates": ["2026-04-07", "2026-07-07"]},
    "cds": EUROS
    | {"reference": "B", "direction": "sell_protection", "spread": 0.05}
    | {"start": DAY, "maturity": "2026-12-20"},
}
each_product = pytest.mark.parametrize(
    "product", [terms | {"kind": kind} for kind, terms in EXAMPLES.items()], ids=EXAMPLES
)


def cells(terms, prefix=""):
    for name, value in terms.items():
        if name in ("pay", "receive"):
            yield from cells(value, f"{name}.")
        elif isinstance(value, dict):
            yield prefix + name, "|".join(f"{day}={step}" for day, step in value.items())
        else:
            yield prefix + name, "|".join(value) if isinstance(value, list) else value


def fixings(date):
    """For every day so far, as a market that never moves would have had them."""
    first, last = map(dt.date.fromisoformat, (DAY, date))
    days = [str(first + dt.timedelta(n)) for n in range((last - first).days + 1)]
    levels = {"EUR": 0, "USD": 0, "IDX": 100}
    quotes = {name: dict.fromkeys(days, level) for name, level in levels.items()}
    return event("market_observed", date, fixings=quotes)


def test_no_kind_is_left_out():
    assert EXAMPLES.keys() == products().keys()


@each_product
def test_a_table_and_the_quote_form_give_the_same_deal_as_json(book, product):
    row = {"date": DAY, "deal": "X", "netting_set": "A-1", **dict(cells(product))}
    with Path("x.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([row, row.values()])
    with xlsxwriter.Workbook("x.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for line, values in enumerate([row, row.values()]):
            sheet.write_row(line, 0, values)
    book.post(deal("X", product, id="x"))
    for file in ("x.csv", "x.xlsx"):
        other = Book(f"{file}.db")
        other.post(*setup(), file)
        assert other.record(6)["events"][0]["content"]["product"] == stored(book)

    model = products()[product["kind"]]
    typed = {f"product.{name}": str(cell) for name, cell in cells(product)}
    from_form = filled(list(controls(model, "product")), typed)["product"]
    assert validated(model, from_form) == validated(model, product)


def stored(book):
    return book.record(6)["events"][0]["content"]["product"]


@each_product
def test_with_no_rates_and_no_volatility_a_deal_pays_its_first_value(book, product):
    riskless = {"B": {"hazard_rate": 0, "recovery": 0.4}}
    receipt = book.post(event("market_observed", credit=riskless), deal("X", product))
    value = receipt["records"][-1]["deals"]["X"]["mtm"]
    book.post(*map(fixings, ["2026-04-01", "2026-07-07", "2026-10-01", "2027-02-01"]))
    entries = (entry for record in book.journal()["records"] for entry in record["entries"])
    paid = sum(e["postings"]["assets:cash"] for e in entries if e["kind"] == "settlement")
    assert value > 1000
    assert paid == pytest.approx(value, abs=Decimal("0.05"))
    shown = book.balances()
    assert shown["cm"] == shown["rc"] == shown["rm"] == 0


@pytest.mark.slow
@each_product
def test_amendment_reversal_default_and_close_out_replay_and_recompute(risky, product, monkeypatch):
    monkeypatch.setattr(snapshots, "LEAST_BACKLOG", 2)
    csa = {"threshold": 5000, "posted_im_level": 0.99, "received_im_level": 0.75}
    risky.post(amended(csa=csa, margin_period_days=10), deal("X", product))
    booked = risky.balances()
    assert booked["rc"] > 0
    for change in (
        event("deal_amended", id="a", deal="X", product=forward(eur=700_000)),
        event("deal_terminated", id="t", deal="X"),
    ):
        assert Book("xva.db").post(change)["records"][0]["cm"] != booked["cm"]
        undone = Book("xva.db").post(reversal(change["id"]))["records"][0]
        assert [undone[name] for name in ("cm", "rc", "rm", "cet1")] == [
            booked[name] for name in ("cm", "rc", "rm", "cet1")
        ]
    for kind in ("margin", "allocation", "frameworks"):
        assert "A-1" in str(risky.report(kind))
    risky.post(
        fixings("2026-03-27"), event("counterparty_defaulted", "2026-03-27", counterparty="A")
    )
    closing = event("closed_out", "2026-04-08", netting_set="A-1", close_out_amount=1000)
    Book("xva.db").post(fixings("2026-04-08"), closing)
    shown = risky.balances()
    assert shown["cm"] == shown["rc"] == shown["rm"] == 0
    assert risky.verify(recompute=True)["recomputed"] > 5
