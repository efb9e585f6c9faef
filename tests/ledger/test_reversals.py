"""Reversals. With no rates or volatility, the usual forward is worth 1,000,000 x USD - 800,000."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from threading import Barrier

import pytest

from ledger.events import EVENT_TYPES
from tests.support import (
    DAY,
    adjustment,
    amended,
    deal,
    event,
    forward,
    forward_row,
    fund,
    joined,
    json_lines,
    loss,
    margin,
    market,
    members,
    model,
    netting_set,
    reversal,
    setup,
    table,
)
from xva import Book, Refusal, value

NEXT, THIRD = "2026-01-06", "2026-01-07"
DEFAULT = event("counterparty_defaulted", counterparty="A", id="default")
CLOSE_OUT = event("closed_out", netting_set="A-1", close_out_amount="120000", recovered="5000")
FREE_FUNDING = market(bank=0)
CALL = {"kind": "equity_option", "position": "bought", "option_type": "call", "asset": "IDX"}
CALL |= {"currency": "EUR", "quantity": 1000, "strike": 90, "exercise_dates": [DAY, "2026-07-06"]}
MEMBERSHIP = joined(equity=500), members(), fund("300")
MEMBER_DEFAULT = event("counterparty_defaulted", counterparty="B")
MISTAKES = {
    "market_observed": [market(usd=0.95, a=0.1, fixings={"EUR": {DAY: 0.01}})],
    "model_set": [model(volatility=0.1)],
    "policy_changed": [event("policy_changed", hurdle_rate=0.2)],
    "netting_set_opened": [netting_set("A") | {"netting_set": "A-2"}],
    "netting_set_amended": [amended(csa={"threshold": 100}, margin_period_days=5)],
    "deal_booked": [deal("F2", upfront="123.45")],
    "deal_amended": [event("deal_amended", deal="F1", product=forward(eur=700_000), upfront="1")],
    "deal_terminated": [event("deal_terminated", deal="F1")],
    "option_exercised": [deal("O1", CALL), event("option_exercised", deal="O1", amount="10000")],
    "margin_moved": [margin("initial_posted", "7000", currency="USD")],
    "counterparty_defaulted": [DEFAULT],
    "closed_out": [DEFAULT, CLOSE_OUT],
    "ccp_joined": [joined()],
    "ccp_rules_changed": [*MEMBERSHIP, joined(im_level=0.99) | {"type": "ccp_rules_changed"}],
    "ccp_members_observed": [*MEMBERSHIP, members(other_side={"A": 1})],
    "default_fund_moved": [*MEMBERSHIP, fund("-100")],
    "ccp_loss_allocated": [*MEMBERSHIP, MEMBER_DEFAULT, loss(3500)],
    "dividend_paid": [event("dividend_paid", amount="900000", override="Ordered")],
    "capital_raised": [event("capital_raised", amount="50")],
    "accounts_adjusted": [adjustment("50")],
}
TERMS_ALONE = ("netting_set_opened", "ccp_joined", "ccp_rules_changed", "ccp_members_observed")


def held(book, **view):
    """Where the bank stands, without the stamp of its last record."""
    shown = book.balances(**view)
    figures = {key: amount for key, amount in shown.items() if isinstance(amount, Decimal)}
    return figures | {name: amount for name, amount in shown["accounts"].items() if amount}


def test_every_type_is_either_reversed_or_refused_here():
    final = {"book_opened", "day_closed", "bank_defaulted", "event_reversed"}
    assert EVENT_TYPES.keys() - MISTAKES.keys() == final


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_prompt_reversal_restores_every_account(book, kind):
    *earlier, mistake = MISTAKES[kind]
    collateral = margin("variation", "20000", currency="USD"), margin("initial_received", "1000")
    book.post(deal(), *collateral, *earlier)
    before, notices = held(book), book.balances()["notices"]
    book.post(mistake | {"id": "wrong"})
    assert held(book) != before or kind in TERMS_ALONE
    Book("xva.db").post(reversal("wrong"))
    assert (held(book), book.balances()["notices"]) == (before, notices)
    assert held(book, restated=True) == before
    book.post(mistake | {"id": "again"}, reversal("again"))
    assert held(book) == before
    assert book.verify()["sequence"] == 12 + len(earlier)


def test_a_deal_goes_back_at_its_own_price_after_the_market_has_moved(book):
    book.post(FREE_FUNDING, deal(upfront="-60000", id="wrong"), market(NEXT, usd=0.95))
    [record] = book.post(reversal("wrong", NEXT))["records"]
    posted = {e["kind"]: e["postings"] for e in book.journal()["records"][-1]["entries"]}
    assert posted["deal"] == {
        "assets:derivatives:A-1": -100_000,
        "assets:cash": 60_000,
        "equity:cet1:retained:day_one": 40_000,
    }
    assert posted["clean"]["assets:derivatives:A-1"] == -50_000
    assert (record["cm"], record["rc"], record["rm"], record["cet1"]) == (0, 0, 0, 20_000_000)
    assert book.post(deal(date=NEXT))["records"][0]["cm"] == 150_000


def test_the_flows_of_a_matured_deal_go_back_too(book):
    book.post(FREE_FUNDING, deal(product=forward(maturity=NEXT), upfront="0", id="wrong"))
    book.close(NEXT)
    assert book.balances()["accounts"]["assets:cash"] == 20_100_000
    book.post(reversal("wrong", THIRD))
    accounts = book.balances()["accounts"]
    assert accounts["assets:cash"] == 20_000_000
    assert accounts["equity:cet1:retained:day_one"] == accounts["equity:cet1:retained:clean"] == 0


def test_one_deal_of_a_block_is_reversed_alone(book, write):
    rows = [f"{forward_row(name, usd=usd)},{name}" for name, usd in (("X", 1e6), ("Y", 2e6))]
    text = table(*rows).replace("maturity", "maturity,id")
    book.post(write("deals.csv", text))
    assert book.post(reversal("Y"))["records"][0]["cm"] == 100_000
    assert book.balances(restated=True)["cm"] == 100_000
    assert list(book.report("allocation")["deals"]) == ["X"]
    assert [own["deal"] for own in book.report("hurdle")["deals"]] == ["X"]


def test_a_reversed_quote_falls_back_unless_it_was_overwritten(book):
    quotes = [event("market_observed", NEXT, fx={"USD": r}, id=str(r)) for r in (0.95, 0.97, 0.99)]
    book.post(deal(), *quotes)
    assert book.post(reversal("0.97", NEXT))["records"][0]["cm"] == 190_000
    assert book.post(reversal("0.99", NEXT))["records"][0]["cm"] == 150_000
    last = book.post(reversal("0.95", NEXT))
    assert (last["records"][0]["cm"], last["market_age_days"]["fx.USD"]) == (100_000, 1)


def test_value_and_quote_take_reversals(book):
    assert value(*setup(), deal(id="a"), deal("F2"), reversal("a"))["mtm"] == pytest.approx(100_000)
    book.post(deal(id="a"))
    assert book.quote(reversal("a"), deal(product=forward(eur=700_000)))["mtm"] == 200_000


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([], "No earlier event has the id x"),
        ([event("day_closed", id="x")], "cannot be reversed. Post what was missed"),
        ([deal(id="d"), reversal("d", id="x")], "cannot be reversed. Post its original again"),
        ([deal(id="x"), reversal("x", id="r")], "already reversed by r"),
        ([deal(id="x"), event("deal_terminated", deal="F1", id="t")], r"on x: t \(deal_terminated"),
        ([deal(id="x"), DEFAULT], r"depend on x: default \(counterparty_defaulted"),
        ([deal(), DEFAULT | {"id": "x"}, CLOSE_OUT | {"id": "c"}], r"depend on x: c \(closed_out"),
        (
            [netting_set("B") | {"netting_set": "N", "id": "x"}, deal(netting_set="N", id="d")],
            r"depend on x: d \(deal_booked",
        ),
        (
            [margin("initial_posted", "9", id="x"), margin("initial_posted", "-5", id="back")],
            r"depend on x: back \(margin_moved",
        ),
        (
            [event("market_observed", fx={"GBP": 1.1}, id="x"), amended(csa={"currency": "GBP"})],
            "Without event x, the book cannot be valued. .*GBP",
        ),
        ([event("bank_defaulted", recovery=0.4, id="x")], "sealed the book"),
    ],
)
def test_what_cannot_be_reversed_says_why(book, write, events, message):
    if events:
        book.post(*events)
    with pytest.raises(Refusal, match=rf"undo\.jsonl, line 1, field \w+: .*{message}"):
        book.post(write("undo.jsonl", json_lines(reversal("x", NEXT))))
    assert book.balances()["sequence"] == 5 + len(events)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"date": NEXT}, "2026-01-06 is closed"),
        ({"date": DAY}, "2026-01-05 is closed"),
        ({"effective_date": NEXT}, "takes effect on its own date"),
        ({"reason": " "}, "is not a reason"),
        ({"reason": "a\nb"}, "is not a reason"),
    ],
)
def test_a_reversal_is_dated_on_an_open_day_and_says_why(book, fields, message):
    book.post(event("capital_raised", NEXT, amount="50", id="x"), event("day_closed", NEXT))
    with pytest.raises(Refusal, match=message):
        book.post(reversal("x", THIRD) | fields)


def test_a_reversal_moves_its_own_period_as_reported_and_the_original_as_restated(book):
    book.post(event("capital_raised", amount="50", id="x"), event("day_closed"))
    book.post(reversal("x", NEXT))

    def raised(**view):
        return [book.balances(as_of=day, **view)["cet1"] - 20_000_000 for day in (DAY, NEXT)]

    assert (raised(), raised(restated=True)) == ([50, 0], [0, 0])
    assert raised(restated=True, known_at=7) == [50, 50]


@pytest.mark.both_databases
def test_of_eight_connections_that_reverse_one_event_one_wins(book):
    book.post(event("capital_raised", amount="50", id="x"))
    start = Barrier(8)

    def reverse(number):
        start.wait()
        try:
            return Book("xva.db").post(reversal("x", id=f"r{number}"))["records"][0]["sequence"]
        except Refusal as refused:
            return refused.problems[0].cause

    with ThreadPoolExecutor(8) as pool:
        outcomes = list(pool.map(reverse, range(8)))
    winner = outcomes.index(7)
    assert outcomes.count(f"Event x was already reversed by r{winner}.") == 7
    assert book.post(reversal("x", id=f"r{winner}"))["records"][0]["repeated"]
    assert (book.balances()["cet1"], book.verify()["sequence"]) == (20_000_000, 7)
