"""One receivable from deal to close-out, through the command line.

The client owes a certain 10m in five years, rates are zero, and it defaults after one year. The
reference figures come from a lattice with nested simulation, extrapolated to continuous time.
"""

from decimal import Decimal

import pytest

from ledger.standing import HEADLINE
from tests.support import deal, event, forward, json_lines, market, setup

CAPITAL = 20_000_000


def near(amount, tolerance):
    return pytest.approx(Decimal(amount), rel=Decimal(tolerance))


def test_a_receivable_from_deal_to_close_out(xva, write):
    def post(*events, code=0):
        return xva("post", write("events.jsonl", json_lines(*events)), code=code)

    def balances(*options):
        shown = xva("balances", "--json", *options).json()
        assert sum(map(Decimal, shown["accounts"].values())) == 0
        return {key: Decimal(shown[key]) for key in (*HEADLINE, "sequence")}

    receivable = deal(product=forward(100_000_000, 80_000_000, "2031-01-04"))
    opening = [*setup(paths=4096, steps_per_year=4), receivable]
    post(*opening)
    figures, start = xva("value", "events.jsonl", "--json").json(), balances()
    assert start["cm"] == 10_000_000
    assert abs(start["rc"] - Decimal(figures["ca"])) <= Decimal("0.01")
    assert abs(start["rm"] - Decimal(figures["kva"])) <= Decimal("0.005")
    assert (start["cet1"], start["distributable"]) == (CAPITAL + start["rm"], 0)
    assert start["shareholder_wealth"] == near(1_642_108, "0.04")
    assert start["creditor_wealth"] == near(372_824, "0.05")
    assert "Already recorded" in post(*opening).stdout
    assert balances() == start

    xva("close", "2026-01-05")
    post(market("2027-01-05"), event("day_closed", "2027-01-05"))
    year = balances()
    assert year["rc"] == near(1_275_204, "0.025")
    assert year["rm"] == near(1_510_125, "0.04")
    funding = Decimal("0.012") * (start["cm"] - start["rc"] - start["ec"])
    assert abs(start["rc"] - year["rc"] - (year["cet1"] - start["cet1"]) - funding) <= Decimal(
        "0.01"
    )
    assert year["distributable"] == year["cet1"] - year["rm"] - CAPITAL > 0

    day = "2027-01-06"
    refused = post(event("dividend_paid", day, amount="5000000"), code=1)
    assert "events.jsonl, line 1, field amount" in refused.stderr
    post(event("dividend_paid", "2027-01-05", amount="1"), code=1)
    stranger = event("counterparty_defaulted", day, counterparty="Z")
    post(event("dividend_paid", day, amount="1"), stranger, code=1)
    assert balances() == year
    post(event("dividend_paid", day, amount="100000"))
    paid = balances()
    assert abs(year["cet1"] - paid["cet1"] - 100_000) < 5_000
    assert abs(year["shareholder_wealth"] - paid["shareholder_wealth"]) < 5_000

    post(event("counterparty_defaulted", day, counterparty="A"))
    assert (balances()["rc"], balances()["cm"]) == (near(6_000_000, "0.005"), 0)
    post(
        event(
            "closed_out", day, netting_set="A-1", close_out_amount=10_000_000, recovered=3_500_000
        )
    )
    end = balances()
    assert end["cm"] == end["rc"] == end["rm"] == end["ec"] == end["distributable"] == 0
    assert end["cet1"] == paid["cet1"] + paid["rc"] - 6_500_000
    assert balances("--as-of", "2027-01-05") == year
    assert balances("--known-at", start["sequence"]) == start
    assert "same result" in xva("verify", "--recompute").stdout
