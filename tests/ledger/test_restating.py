"""The restated view, and how corrections show."""

import pytest

from engine import results, valuation
from reports import REPORTS
from tests.support import (
    DAY,
    adjustment,
    deal,
    event,
    forward,
    forward_row,
    margin,
    market,
    model,
    netting_set,
    opened,
    reversal,
    swap,
    table,
)
from xva import Book, Refusal

DAYS = [DAY, "2026-01-06", "2026-01-07", "2026-01-08"]
_, NEXT, THIRD, FOURTH = DAYS


def close(book, *days):
    book.post(*(event("day_closed", day) for day in days))


def test_late_margin_moves_every_later_day_as_restated_and_none_as_reported(book):
    book.post(deal())
    close(book, DAY, NEXT, THIRD)
    reported = [book.balances(as_of=day) for day in DAYS[:3]]
    book.post(margin("variation", "40000", FOURTH, effective_date=NEXT))
    restated = [book.balances(as_of=day, restated=True) for day in DAYS]
    assert [-own["accounts"].get("liabilities:vm:A-1", 0) for own in restated] == [0, *[40_000] * 3]
    # The margin covers two fifths of a claim of 100,000 that cannot move.
    for was, now in zip(reported[1:], restated[1:3], strict=True):
        cva = [float(own["accounts"]["liabilities:rc:cva:A-1"]) for own in (was, now)]
        assert cva[1] == pytest.approx(0.6 * cva[0], abs=0.01)
    assert [book.balances(as_of=day) for day in DAYS[:3]] == reported
    assert (
        book.balances(as_of=THIRD, known_at=9, restated=True)["accounts"] == reported[2]["accounts"]
    )


def test_late_capital_earns_its_interest_as_restated_with_no_valuation(book, monkeypatch):
    book.post(market(rate=0.0365), deal(), event("day_closed", NEXT))
    book.post(event("capital_raised", THIRD, amount="1000000", effective_date=DAY))
    monkeypatch.delattr(valuation, "value_portfolio")
    gained = book.balances(restated=True)["cet1"] - book.balances()["cet1"]
    assert float(gained) == pytest.approx(200.02, abs=0.011)  # 1,000,000 x (exp(0.0002) - 1)


def test_only_the_records_that_differ_are_valued_again(book, monkeypatch):
    book.post(deal(), market(NEXT, usd=0.91), margin("variation", "5", NEXT, id="wrong"))
    book.post(market(THIRD, usd=0.92), reversal("wrong", THIRD), market(FOURTH, usd=0.93))
    true, valued = valuation.value_portfolio, []

    def counted(portfolio, options):
        valued.append((str(portfolio.date), portfolio.market.fx["USD"]))
        return true(portfolio, options)

    monkeypatch.setattr(valuation, "value_portfolio", counted)
    assert book.balances(restated=True)["cm"] == 130_000
    assert valued == [(THIRD, 0.91)]


def test_a_late_deal_takes_its_own_days_value_and_each_row_its_own_day(book, write):
    book.post(market(NEXT, usd=0.95), market(THIRD, usd=1))
    rows = [f"{forward_row(name, date=THIRD)},0,{day}" for name, day in (("X", DAY), ("Y", NEXT))]
    book.post(
        write("late.csv", table(*rows).replace("maturity", "maturity,upfront,effective_date"))
    )
    assert [book.balances(as_of=d, restated=True)["cm"] for d in DAYS[:3]] == [1e5, 3e5, 4e5]
    for restated, values in ((False, [200_000, 200_000]), (True, [100_000, 150_000])):
        entries = [e for r in book.journal(restated=restated)["records"] for e in r["entries"]]
        booked = [e["postings"]["assets:derivatives:A-1"] for e in entries if e["kind"] == "deal"]
        assert booked == values


def test_a_skipped_day_is_visited_with_the_fixings_that_came_later(book):
    book.post(deal(product=swap(start=NEXT, fixed_rate=0)))
    book.post(event("market_observed", FOURTH, fixings={"EUR": {NEXT: 0.0365}}))
    book.post(adjustment("1", FOURTH, effective_date=THIRD))
    shown = book.balances(as_of=THIRD, restated=True)
    assert (shown["date"], shown["cm"]) == (THIRD, 18_000)  # 180 days to 5 July, at 100 a day.
    assert book.balances(as_of=THIRD)["date"] == DAY


def test_a_corrected_first_market_comes_before_the_deals_that_need_it(folder):
    book = Book("xva.db")
    book.post(opened(), market(usd=9, id="wrong"), model(), netting_set("A"), deal())
    book.post(market(NEXT, effective_date=DAY), reversal("wrong", NEXT))
    assert book.balances(as_of=DAY)["cm"] == 8_200_000
    assert book.balances(as_of=DAY, restated=True)["cm"] == 100_000


def test_a_book_that_cannot_be_restated_says_what_would_mend_it(book):
    credit = {"C": {"hazard_rate": 0.01, "recovery": 0.4}}
    book.post(netting_set("C"), event("market_observed", THIRD, credit=credit))
    book.post(deal(date=THIRD, netting_set="C-1", effective_date=NEXT, id="late"))
    with pytest.raises(Refusal, match=r"record 8 \(event late\).* effective_date 2026-01-06"):
        book.balances(restated=True)
    book.post(event("market_observed", THIRD, credit=credit, effective_date=NEXT))
    assert book.balances(as_of=NEXT, restated=True)["cm"] == 100_000


def test_a_dividend_that_was_never_earned_is_flagged_as_restated(book):
    gain = adjustment("100", debit="assets:cash", credit="equity:cet1:retained:adjustments", id="x")
    book.post(gain, event("dividend_paid", amount="30", id="paid"), reversal("x", NEXT))
    assert [book.report("wealth", restated=r)["overridden"] for r in (False, True)] == [0, 30]
    book.post(reversal("paid", NEXT))
    report = book.report("dividends")
    assert [(p["amount"], p["reverses"]) for p in report["payments"]] == [(30, None), (-30, "paid")]
    assert report["paid"] == 0
    assert book.report("dividends", restated=True)["payments"] == []


def test_a_restatement_on_a_newer_method_says_so(book, monkeypatch):
    book.post(adjustment("1", NEXT, effective_date=DAY))
    monkeypatch.setattr(results, "METHOD_VERSION", results.METHOD_VERSION + 1)
    assert (
        "restated book is valued on method version" in book.balances(restated=True)["notices"][-1]
    )


@pytest.fixture
def corrected(book):
    book.post(deal(upfront="0"), deal("F2", forward(eur=1), id="typo"), event("day_closed"))
    late = margin("variation", "40000", NEXT, effective_date=DAY, id="call")
    book.post(late, reversal("typo", NEXT, id="undo"), adjustment("9", NEXT, id="fee"), by="ana")
    return book


def test_the_journal_marks_corrections_with_who_and_why(corrected, xva):
    shown = xva("journal").stdout
    for line in (
        "REVERSED: typo, on 2026-01-06 in record 10, by ana: Sent in error",
        "LATE: call, effective 2026-01-05, posted on 2026-01-06 by ana",
        "REVERSAL of typo, by ana: Sent in error",
        "ADJUSTMENT by ana: Fee",
    ):
        assert shown.count(line) == 1
    [record] = corrected.journal(event="typo")["records"]
    assert [(c["event"], c["reverses"]) for c in record["corrections"]] == [("undo", "typo")]
    for before in ({"known_at": 9}, {"as_of": DAY}):
        assert corrected.journal(event="typo", **before)["records"][0]["corrections"] == []


def test_the_restated_journal_sums_to_its_balances_and_takes_every_filter(corrected):
    def chosen(**filters):
        records = corrected.journal(restated=True, **filters)["records"]
        return [(r["sequence"], r["date"], e) for r in records for e in r["entries"]]

    for account, amount in corrected.balances(restated=True)["accounts"].items():
        assert sum(e["postings"].get(account, 0) for *_, e in chosen(account=account)) == amount
    assert chosen(event="typo") == chosen(event="undo") == []
    assert {row[:2] for row in chosen(event="call")} == {(9, DAY)}
    assert [row[:2] for row in chosen(account="liabilities:vm")] == [(9, DAY)]
    assert chosen(as_of=DAY) + chosen(since=NEXT) == chosen()
    with pytest.raises(Refusal, match="No event has the id nothing"):
        chosen(event="nothing")


@pytest.mark.parametrize("command", ["balances", "journal", *(f"report {k}" for k in REPORTS)])
def test_every_view_takes_any_past_state_and_is_labelled(corrected, xva, command):
    def run(*options):
        return xva(*command.split(), *options)

    def figures(*options):
        return {k: v for k, v in run(*options, "--json").json().items() if k != "corrections"}

    reported, restated = figures("--as-of", DAY), figures("--as-of", DAY, "--restated")
    assert reported == figures("--known-at", 8) != figures()
    assert figures("--known-at", 8, "--restated") == reported | {"restated": True}
    stamp = {"restated", "sequence", "recorded_at", "posted_by", "hash"}
    changed = {key for key in reported if reported[key] != restated[key]}
    assert changed >= stamp & reported.keys()
    assert bool(changed - stamp) == (command != "report clearing")  # This book has no CCP.
    assert "AS RESTATED: 1 late event(s) put in place, 1 reversed" in run("--restated").stdout
    assert "RESTATED" not in run().stdout
