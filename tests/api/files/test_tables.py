import csv
import io
from decimal import Decimal
from pathlib import Path
from typing import Literal

import pytest

from api.files import TABLE_KINDS, limits
from api.files.conventions import Conventions
from api.files.tables import KINDS, deals, market
from api.files.tables.base import Record, columns_of
from engine.products.swap import Swap
from engine.terms import Currency, Date, Pillar, Quantity, Rate, Terms
from ledger.events.market_observed import MarketObserved
from tests.api.files.reading import edited, events, movements, notices, problems, refusal, submitted
from tests.support import deal, forward_row, joined, json_lines, setup, table
from xva import Book, Refusal, Upload

MARKET = """Date,Quote,Name,Tenor,Value
2026-01-06,fx,usd,,0.92
2026-01-05,Zero rate,EUR,1 year,2%
2026-01-05,zero_rate,EUR,5 Jan 2031,240bp
2026-01-05,zero_rate,USD,,0.035
2026-01-05,hazard_rate,A,5y,3%
2026-01-05,recovery,A,,40%
2026-01-05,spot,IDX,,"4,100.5"
2026-01-05,currency,IDX,,eur
2026-01-05,fixing,eur 6m,,2.1%
"""


def test_a_market_table_is_one_event_a_date():
    first, second = events(MARKET)
    assert first == {
        "id": first["id"],
        "type": "market_observed",
        "date": "2026-01-05",
        "curves": {
            "EUR": {"zero_rates": {"1Y": "0.02", "2031-01-05": "0.024"}},
            "USD": {"zero_rate": "0.035"},
        },
        "credit": {"A": {"hazard_rates": {"5Y": "0.03"}, "recovery": "0.4"}},
        "assets": {"IDX": {"spot": "4100.5", "currency": "EUR"}},
        "fixings": {"EUR-6M": {"2026-01-05": "0.021"}},
    }
    assert (second["date"], second["fx"]) == ("2026-01-06", {"USD": "0.92"})


def test_each_bad_quote_is_reported_at_its_own_line():
    text = MARKET.replace("240bp", "2.4").replace("40%", "n/a").replace("usd,,", "usd,1Y,")
    text += "2026-01-05,zero_rate,USD,,0.036\n2026-01-05,zero_rat,GBP,,0.04\n"
    assert [(p.line, p.field) for p in problems(text)] == [
        (2, "tenor"),
        (4, "curves.EUR.zero_rates.2031-01-05"),
        (7, "value"),
        (11, "value"),
        (12, "quote"),
    ]


def test_a_history_of_fixings_posts_on_its_last_date(book):
    text = "date,index,rate\n2026-01-05,EUR-6M,2%\n2025-10-03,EUR-6M,2.1\n"
    with pytest.raises(Refusal, match=r"line 3, field fixings\.EUR-6M\.2025-10-03"):
        book.post(Upload("a.csv", text.encode()))
    [event] = events(text.replace("2.1", "2.1%"))
    assert event["date"] == "2026-01-05"
    assert event["fixings"] == {"EUR-6M": {"2026-01-05": "0.02", "2025-10-03": "0.021"}}


def test_a_bad_row_keeps_its_date():
    [row] = submitted(movements("n/a"))
    assert (row.fault.line, row.fields["date"]) == (2, "2026-01-05")


def test_totals_are_checked_and_not_posted():
    text = movements("10.5", "20") + "Subtotal;;;30.5\n2026-01-05;Total;variation;4\n;Subtotal;;4\n"
    assert [event["amount"] for event in events(text + "Total;;;34.5")] == ["10.5", "20", "4"]
    assert "Totals were not posted (lines 4, 6)" in notices(text)
    assert "line 7, field amount: The total is 44.5, but" in refusal(text + "Total;;;44.5")


def test_no_row_or_column_is_dropped_silently():
    above = "2026-01-05;A-1;variation;5\n" + movements("1")
    assert "line 1: This row is above the header" in refusal(above)
    noted = "Margin\ndate,netting_set,kind,amount,Remarks\n2026-01-05,A-1,variation,1,checked"
    assert events(noted) == events(movements("1"))
    assert "line 1: 'Margin'" in notices(noted)
    assert "column Remarks was not read" in notices(noted)
    pushed = "date,netting_set,kind,amount,currency\n2026-01-05,A-1,variation,25,000,"
    assert "6 cells" in refusal(pushed)


def test_files_that_differ_in_a_value_or_in_their_order_share_no_id():
    deals = [forward_row("F1"), forward_row("F2")]
    files = [table(*deals), table(*deals[::-1]), table(deals[0], forward_row("F2", usd="5"))]
    files += [movements("1", "23"), movements("12", "3")]
    assert len({event["id"] for text in files for event in events(text)}) == 10


def test_a_file_saved_another_way_does_not_post_twice(book):
    book.post(Upload("a.csv", movements("1234.5", "1234.5").encode()))
    again = "Margin\n" + movements("1.234,50", "1.234,50", dates=["05.01.2026"] * 2)
    records = book.post(Upload("b.txt", again.encode("utf-16")))["records"]
    assert [record["repeated"] for record in records] == [True, True]
    assert book.balances()["accounts"]["liabilities:vm:A-1"] == Decimal("-2469.00")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: "\n" * (limits.MOST_ROWS + 1), "1,000,000 lines"),
        (lambda: "{" * (limits.LONGEST_LINE + 1), "characters on one line"),
        (lambda: "date,index,value" + "," * limits.MOST_COLUMNS, "256 columns"),
        (lambda: b"\x89PNG\0\0", "neither text nor a workbook"),
        (lambda: b"\xd0\xcf\x11\xe0", "old xls"),
    ],
)
def test_limits(content, words):
    assert words in refusal(content())


def test_a_file_that_is_too_large_is_refused(xva):
    with Path("big.csv").open("wb") as stream:
        stream.truncate(limits.MOST_BYTES + 1)
    assert "limit of 256 MiB" in xva("post", "big.csv", code=1).stderr


class Side(Terms):
    currency: Currency
    notional: Quantity | tuple[Quantity, ...]


class Step(Terms):
    date: Date
    rate: Rate


class Novel(Terms):
    kind: Literal["novel"] = "novel"
    pay: Side
    exercises: list[Date]
    steps: tuple[Step, ...] = ()


def test_a_new_product_needs_no_change_here(monkeypatch):
    monkeypatch.setattr(deals, "Product", Swap | Novel)
    kind, conventions = deals.Deals(), Conventions({"decimal_mark": "point", "date_order": "dmy"})
    cells = {"kind": "Novel", "pay.currency": "usd", "pay.notional": "1,000 | 800"}
    cells |= {"exercises": "03/04/2027", "steps": "03/04/2028=2%; 03/04/2029=3%"}
    values = {name: kind.columns[name].read(cell, conventions) for name, cell in cells.items()}
    [row] = kind.submissions([Record(2, values)], "file", 1)
    assert Novel(**row.fields["product"]) == Novel(
        pay=Side(currency="USD", notional=(1000, 800)),
        exercises=["2027-04-03"],
        steps=[Step(date="2028-04-03", rate=0.02), Step(date="2029-04-03", rate=0.03)],
    )
    assert columns_of(Side)["notional"].read("5", conventions) == "5"


def test_a_new_quote_needs_no_change_here(monkeypatch):
    class Quoted(Terms):
        deposits: dict[Pillar, Rate] | None = None

    class Observed(MarketObserved):
        curves: dict[Currency, Quoted]

    monkeypatch.setattr(market, "MarketObserved", Observed)
    monkeypatch.setitem(KINDS, "market", market.Market())
    [row] = submitted("date,quote,name,tenor,value\n2026-01-05,Deposit,eur,3m,2%")
    assert row.fields["curves"] == {"EUR": {"deposits": {"3M": "0.02"}}}


@pytest.mark.parametrize("kind", [name for name in KINDS if KINDS[name].event])
def test_a_template_posts_once_it_is_filled_in(xva, book, kind):
    book.post(joined())
    assert kind in TABLE_KINDS
    [header] = csv.reader(io.StringIO(xva("template", kind).stdout))
    rows = [[example.get(name, "") for name in header] for example in KINDS[kind].examples]
    for name in ("t.csv", "t.xlsx"):
        xva("template", kind, "--out", name)
        assert "holds no event" in xva("post", name, code=1).stderr
    with Path("t.csv").open("a", newline="") as stream:
        csv.writer(stream).writerows(rows)
    cell = '<c t="inlineStr"><is><t>{}</t></is></c>'.format
    xml = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows) + "</sheetData>"
    filled = edited(Path("t.xlsx").read_bytes(), b"</sheetData>", xml.encode())
    assert not any(record["repeated"] for record in book.post("t.csv")["records"])
    assert all(record["repeated"] for record in book.post(Upload("t.xlsx", filled))["records"])
    assert "exists" in xva("template", kind, "--out", "t.csv", code=1).stderr


def test_a_dry_run_shows_the_entries_that_posting_then_makes(xva, write):
    write("a.jsonl", json_lines(*setup(), deal(upfront="-90000")))
    assert "nothing was recorded" in xva("post", "a.jsonl", "--dry-run").stdout
    shown = Book("xva.db").post("a.jsonl", dry_run=True)
    assert "no book here" in xva("balances", code=1).stderr
    assert not Path("xva.db").exists()
    last = shown["records"][-1]
    assert (shown["dry_run"], last["sequence"], last["hash"]) == (True, 6, None)
    assert last["entries"][0]["postings"]["assets:cash"] == Decimal("-90000.00")
    book = Book("xva.db")
    book.post("a.jsonl")
    made = {record["sequence"]: record["entries"] for record in book.journal()["records"]}
    assert {r["sequence"]: r["entries"] for r in shown["records"] if r["entries"]} == made


def test_a_dry_run_leaves_the_book_as_it_was(book):
    before, upload = book.balances(), Upload("a.csv", movements("100").encode())
    book.post(upload, dry_run=True)
    assert book.balances() == before
    [record] = book.post(upload)["records"]
    assert (record["sequence"], record["repeated"]) == (6, False)
    [again] = book.post(upload, dry_run=True)["records"]
    assert (again["repeated"], again["entries"]) == (True, [])
