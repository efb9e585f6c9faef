"""Late events, manual adjustments, and what a close and an id protect."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from tests.support import (
    DAY,
    adjustment,
    amended,
    deal,
    event,
    forward,
    margin,
    netting_set,
    reversal,
)
from xva import Book, Refusal

NEXT, THIRD, FOURTH = "2026-01-06", "2026-01-07", "2026-01-08"
RETAINED = "equity:cet1:retained:"


def test_a_late_quote_leaves_a_newer_one_and_keeps_its_age(book):
    book.post(deal(), event("market_observed", THIRD, fx={"USD": 0.95}))
    quotes = {"fx": {"USD": 0.5}, "curves": {"USD": {"zero_rate": 0}}}
    posted = book.post(event("market_observed", FOURTH, effective_date=NEXT, **quotes))
    assert posted["records"][0]["cm"] == 150_000
    assert [posted["market_age_days"][name] for name in ("fx.USD", "curves.USD")] == [1, 2]
    assert book.balances(as_of=NEXT, restated=True)["cm"] == -300_000


DEFAULT = event("counterparty_defaulted", counterparty="A")


@pytest.mark.parametrize(
    ("first", "late"),
    [
        (netting_set("A") | {"netting_set": "N"}, deal("F2", netting_set="N")),
        (deal("F2"), event("deal_terminated", deal="F2")),
        (event("policy_changed", hurdle_rate=0.2), event("policy_changed", hurdle_rate=0.3)),
        (amended(margin_period_days=3), amended(margin_period_days=4)),
        (margin("variation", "5"), DEFAULT),
        (event("deal_terminated", deal="F1"), DEFAULT),
        (DEFAULT, event("closed_out", netting_set="A-1", close_out_amount="1")),
    ],
)
def test_a_late_event_cannot_come_before_one_that_it_has_to_follow(book, first, late):
    book.post(deal(), first | {"date": THIRD, "id": "first"})
    with pytest.raises(Refusal, match=r"effective_date: .* before event first .* Give 2026-01-07"):
        book.post(late | {"date": FOURTH, "effective_date": NEXT})
    book.post(late | {"date": FOURTH, "effective_date": THIRD})
    assert book.balances(restated=True)["date"] == FOURTH


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (margin("variation", "1", NEXT, effective_date=THIRD), "after the event's date"),
        (margin("variation", "1", NEXT, effective_date="2026-01-02"), "before the book was opened"),
        (event("day_closed", THIRD, effective_date=NEXT), "takes effect on its own date"),
        (margin("variation", "1"), "If it happened on 2026-01-05, give that as effective_date"),
    ],
)
def test_dates_that_cannot_be(book, fields, message):
    book.close(DAY)
    with pytest.raises(Refusal, match=message):
        book.post(fields)


def test_an_adjustment_moves_its_two_accounts_and_is_explained(book):
    book.post(deal(upfront="0"))
    before = book.balances()
    book.post(
        adjustment("250.10"), adjustment("0.10", debit="assets:cash", credit=RETAINED + "funding")
    )
    after = book.balances()
    moved = {n: amount - before["accounts"].get(n, 0) for n, amount in after["accounts"].items()}
    assert {name: str(amount) for name, amount in moved.items() if amount} == {
        "assets:cash": "-250.00",
        RETAINED + "adjustments": "250.10",
        RETAINED + "funding": "-0.10",
    }
    assert after["distributable"] == before["distributable"] - 250
    explained = book.report("explain")["drivers"]["adjustments"]
    assert explained == {"rc": 0, "ccva": 0, "cmva": 0, "rm": 0, "cet1": -250}
    assert book.report("hurdle")["drivers"]["adjustments"] == -250
    assert book.report("wealth")["drivers"]["adjustments"] == {"shareholders": -250, "creditors": 0}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"debit": "liabilities:rc:fva"}, "is marked to the valuation"),
        ({"credit": "equity:cet1:rm"}, "is marked to the valuation"),
        ({"credit": "assets:derivatives:A-1"}, "is marked to the valuation"),
        ({"credit": "liabilities:vm:A-1"}, "only with margin_moved"),
        ({"debit": RETAINED + "dividends"}, "only with dividend_paid"),
        ({"debit": "equity:cet1:paid_in"}, "only with capital_raised"),
        ({"debit": "fees"}, "is not an account. Use one of assets:cash"),
        ({"debit": "assets:cash"}, "Name two accounts"),
        ({"amount": "0.001"}, "field amount"),
        ({"amount": "-1"}, "not above zero"),
        ({"reason": ""}, "is not a reason"),
    ],
)
def test_an_adjustment_that_is_refused(book, fields, message):
    with pytest.raises(Refusal, match=message):
        book.post(adjustment("1") | fields)


@pytest.mark.parametrize(
    ("original", "others"),
    [
        (
            adjustment("5", NEXT, effective_date=DAY),
            {"amount": "6", "debit": RETAINED + "funding", "credit": RETAINED + "interest"}
            | {"reason": "Tax", "effective_date": NEXT},
        ),
        (reversal("a", NEXT), {"event": "b", "reason": "Other"}),
        (
            deal(date=NEXT, upfront="1"),
            {"deal": "F2", "netting_set": "B-1", "upfront": "2", "product": forward(eur=800_001)},
        ),
    ],
)
def test_an_id_is_refused_with_any_one_field_changed(book, original, others):
    original = original | {"id": "key"}
    book.post(adjustment("1", id="a"), adjustment("1", id="b"))
    [first] = book.post(original)["records"]
    book.close(NEXT)
    others = others | {"date": THIRD}
    assert others.keys() == original.keys() - {"id", "type"}
    for name, other in others.items():
        with pytest.raises(Refusal, match="The id key already belongs"):
            book.post(original | {name: other})
    assert book.post(original)["records"] == [first | {"repeated": True}]
    assert book.balances()["sequence"] == 9


@pytest.mark.parametrize("restated", [False, True])
def test_an_empty_month_between_two_active_ones_opens_as_the_last_closed(book, restated):
    book.post(deal(), event("day_closed", "2026-01-31"), event("day_closed", "2026-02-28"))
    book.post(adjustment("70", "2026-03-10", effective_date="2026-01-20"))
    book.close("2026-03-31")
    months = [
        book.report(
            "explain", since=f"2026-{month}-01", as_of=f"2026-{month}-{last}", restated=restated
        )
        for month, last in (("01", 31), ("02", 28), ("03", 31))
    ]
    assert [month["opening"] for month in months[1:]] == [month["closing"] for month in months[:2]]
    fees = [month["drivers"]["adjustments"]["cet1"] for month in months]
    assert fees == ([-70, 0, 0] if restated else [0, 0, -70])


@pytest.mark.both_databases
def test_a_post_that_races_the_close_is_in_it_or_refused(book):
    racers, start = [adjustment("1")] * 5 + [event("day_closed")], Barrier(6)

    def post(fields):
        start.wait()
        try:
            return Book("xva.db").post(fields)["records"][0]
        except Refusal as refused:
            return refused.problems[0].cause

    with ThreadPoolExecutor(6) as pool:
        *fees, close = pool.map(post, racers)
    refused = sum(isinstance(fee, str) and "2026-01-05 is closed" in fee for fee in fees)
    assert close["cet1"] == 20_000_000 - (5 - refused)
    assert close["sequence"] == book.verify()["sequence"] == 11 - refused


def test_a_close_prints_its_hash_and_so_does_a_retry(book, xva):
    printed = [xva("close", DAY).stdout.splitlines()[-1] for _ in range(2)]
    assert printed == [f"Head hash: {book.balances()['hash']}"] * 2
