import math
from dataclasses import replace
from decimal import Decimal

import pytest

from engine import results, valuation
from tests.support import amended, deal, event, index_swap, margin, market, model

NEXT = "2026-01-06"
KEYS = ("rc", "rm", "cet1")


def moved(report):
    drivers = report["drivers"].items()
    return {line: {k: own[k] for k in KEYS} for line, own in drivers if any(own.values())}


def change(before, after):
    return {key: after[key] - before[key] for key in KEYS}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rates", market(NEXT, rate=0.02)),
        ("fx", market(NEXT, usd=0.95)),
        ("assets", market(NEXT, spot=120)),
        ("client_credit", market(NEXT, a=0.08)),
        ("own_credit", market(NEXT, bank=0.04)),
        ("margin", margin("variation", "40000", NEXT)),
        ("margin", amended(date=NEXT, csa={})),
        ("defaults", event("counterparty_defaulted", NEXT, counterparty="A")),
        ("model_and_policy", model(NEXT, volatility=0.1)),
        ("model_and_policy", event("policy_changed", NEXT, hurdle_rate=0.2)),
        ("deals", event("deal_terminated", NEXT, deal="F1", upfront="5")),
        ("capital", event("capital_raised", NEXT, amount="5")),
    ],
)
def test_one_input_takes_the_whole_change_with_no_revaluation(book, monkeypatch, line, cause):
    opening = book.post(deal(), deal("X", index_swap()))["records"][-1]
    # The same quotes again move the date and nothing else.
    rolled, closing = book.post(market(NEXT), cause)["records"]
    monkeypatch.delattr(valuation, "value_portfolio")
    report = book.report("explain", since=NEXT)
    assert moved(report) == {"time": change(opening, rolled), line: change(rolled, closing)}
    assert change(report["opening"], report["closing"]) == change(opening, closing)


def test_two_inputs_are_moved_one_at_a_time_and_their_product_is_the_residual(xva, book):
    book.post(market(bank=0), deal())  # With no funding spread, RC is the CVA of a receivable.
    book.post(market(usd=0.95, a=0.08, bank=0))

    def cva(owed, hazard):
        return 0.6 * owed * -math.expm1(-hazard)

    start, lines = cva(100_000, 0.05), moved(book.report("explain"))
    assert float(lines.pop("deals")["rc"]) == pytest.approx(start, abs=0.005)
    assert lines.pop("capital")["cet1"] == 20_000_000
    expected = {"fx": cva(150_000, 0.05) - start, "client_credit": cva(100_000, 0.08) - start}
    expected["residual"] = cva(50_000, 0.08) - cva(50_000, 0.05)
    found = {line: float(own["rc"]) for line, own in lines.items()}
    assert found == pytest.approx(expected, abs=0.02)  # Up to four figures, each rounded.
    assert all(own["cet1"] == -own["rc"] for own in lines.values())
    assert "The residual is what" in xva("report", "explain").stdout


def test_an_input_that_no_deal_needs_takes_nothing(risky):
    risky.post(deal(), market(usd=0.95, spot=150))
    assert set(moved(risky.report("explain"))) == {"capital", "deals", "fx"}


def test_a_new_method_is_a_model_change_and_stays_out_of_the_market_moves(book, monkeypatch):
    book.post(deal(), market(usd=0.95, a=0.08))
    before, old = book.report("explain")["drivers"], valuation.value_portfolio

    def new(portfolio, options):
        figures = old(portfolio, options)
        return replace(figures, fva=figures.fva + 100, method_version=results.METHOD_VERSION)

    monkeypatch.setattr(results, "METHOD_VERSION", results.METHOD_VERSION + 1)
    monkeypatch.setattr(valuation, "value_portfolio", new)
    assert "marked on method version" in book.report("explain")["notices"][0]
    book.post(event("capital_raised", amount="1"))
    after = book.report("explain")["drivers"]
    assert [after["model_and_policy"][key] for key in KEYS] == [100, 0, -100]
    assert (after["fx"], after["client_credit"]) == (before["fx"], before["client_credit"])


def test_a_period_ties_to_the_journal(risky):
    risky.post(deal(upfront="0"), market("2026-02-02", rate=0.01, usd=0.93, a=0.06))
    risky.post(event("dividend_paid", "2026-02-03", amount="10"), market("2026-03-02", usd=0.8))
    period = {"since": "2026-02-01", "as_of": "2026-02-28"}
    report = risky.report("explain", **period)
    lines = [
        line
        for record in risky.journal(**period)["records"]
        for entry in record["entries"]
        for line in entry["postings"].items()
    ]
    for key, prefix in zip(
        KEYS, ("liabilities:rc:", "equity:cet1:rm", "equity:cet1:"), strict=True
    ):
        credited = -sum(amount for account, amount in lines if account.startswith(prefix))
        assert sum(own[key] for own in report["drivers"].values()) == credited
        assert report["closing"][key] - report["opening"][key] == credited
    assert report["drivers"]["capital"]["cet1"] == Decimal(-10)
    assert (report["opening_date"], report["date"]) == ("2026-01-05", "2026-02-03")
