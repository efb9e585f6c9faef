"""The members' positions, and default fund movements among the margin."""

from decimal import Decimal
from pathlib import Path

import pytest

from api.closing.run import close_due_days
from api.files import Upload, read_sources
from engine.errors import Refusal
from ledger.validation import parse_event
from tests.closing import drop, logged, settings, utc
from tests.support import DAY, forward, forward_row, joined, members, table

HEADER = (
    "date,service,member,contract,units,other_side,"
    "kind,buy_currency,buy_amount,sell_currency,sell_amount,maturity"
)
TERMS = "fx_forward,USD,1000000,EUR,800000,2027-01-05"


def row(member, units, terms=",,,,,", *, contract="FWD", weight="", service="CCP"):
    return f"{DAY},{service},{member},{contract},{units},{weight},{terms}"


def positions(*rows):
    return Upload("p.csv", table(*rows, header=HEADER).encode())


def read(*rows):
    found = read_sources([positions(*rows)])
    return [parse_event({**own.fields, "id": "p"}) for own in found]


@pytest.mark.parametrize(
    "rows",
    [
        [row("A", 5, TERMS), row("B", -5)],
        [row("B", "(5)", TERMS), row("A", "5.0", TERMS)],
        [row("A", 5), row("B", -5), row("", "", TERMS)],
    ],
)
def test_a_contracts_terms_may_stand_on_any_of_its_rows(rows):
    assert read(*rows) == [parse_event(members(id="p"))]


def test_each_service_gets_its_own_event_with_flat_members_and_weights():
    first, second = read(
        row("A", 0, TERMS, weight=3),
        row("C", "", contract="", service="OTHER"),
        row("B", "", contract="", weight=1),
    )
    expected = {"positions": {"A": {"FWD": 0}, "B": {}}, "other_side": {"A": 3, "B": 1}}
    assert first == parse_event(members(id="p", contracts={"FWD": forward()}, **expected))
    assert (second.service, second.positions, second.contracts) == ("OTHER", {"C": {}}, {})


@pytest.mark.parametrize(
    ("rows", "line", "words"),
    [
        ([row("A", 5, TERMS), row("B", -4)], 2, "positions in FWD sum to 1"),
        ([row("A", 5, TERMS), row("B", "")], 3, "field units: It is missing"),
        ([row("A", 5, TERMS), row("", -5)], 3, "field member: It is missing"),
        ([row("A", 5, TERMS), row("B", "n/a")], 3, "field units"),
        ([row("A", 5, TERMS), row("A", -5)], 3, "Line 2 also gives the position of A"),
        ([row("A", 5, TERMS), row("B", -5, contract="FDW")], 3, "terms of the contract FDW"),
        ([row("A", 5, TERMS), row("B", -5, TERMS.replace("8", "9"))], 3, "FWD other terms"),
        ([row("A", 5), row("B", -5, TERMS.replace("800000", ""))], 3, "sell_amount"),
        ([row("A", 5, TERMS), row("NOBODY", -5)], 2, "NOBODY is a member of CCP"),
        ([row("A", 5, TERMS, weight=0), row("B", -5, weight=0)], 2, "cannot be normalised"),
    ],
)
def test_a_fault_is_named_once_at_its_row(book, rows, line, words):
    with pytest.raises(Refusal) as refused:
        book.post(joined(), positions(*rows))
    (problem,) = refused.value.problems
    assert (problem.line, words in str(problem)) == (line, True), str(problem)


def test_the_margin_table_moves_the_default_fund(book):
    rows = [f"{DAY},CCP,Default fund,700,EUR", f"{DAY},CCP,initial_posted,50,"]
    rows.append(f"{DAY},CCP,default_fund,(200),")
    calls = table(*rows, header="date,netting_set,kind,amount,currency")
    book.post(joined(), Upload("calls.csv", calls.encode()))
    held = book.balances()["accounts"]
    assert held["assets:default_fund:CCP"] == Decimal(500)
    assert held["assets:im_posted:CCP"] == Decimal(50)


def test_the_inbox_posts_a_days_clearing_files_in_the_order_that_they_need(book):
    drop("z-joining.jsonl", joined())
    Path("inbox/y-positions.csv").write_bytes(positions(row("A", 5, TERMS), row("B", -5)).content)
    Path("inbox/x-hedges.csv").write_text(table(forward_row("H1", "CCP")))
    Path("inbox/a-calls.csv").write_text(
        f"date,netting_set,kind,amount\n{DAY},CCP,default_fund,9\n"
    )
    assert close_due_days(book, settings(), now=utc(f"{DAY}T17:00"))["problems"] == []
    posted = [kind for _, kind in logged(book)[-5:-1]]
    assert posted == ["ccp_joined", "ccp_members_observed", "deal_booked", "default_fund_moved"]
