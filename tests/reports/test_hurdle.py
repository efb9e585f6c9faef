import math
from decimal import Decimal

import pytest

from engine import valuation
from tests.support import deal, event, forward, forward_row, market, mirror, table

LONG = forward(maturity="2029-01-05")


def policy(rate):
    return event("policy_changed", hurdle_rate=rate)


def test_the_hurdle_and_the_causes_of_the_gap(book):
    book.post(market(rate=0.02, bank=0))
    ftp_less_value = book.quote(deal(product=LONG))["upfront"]
    [start] = book.post(deal(product=LONG, upfront=ftp_less_value + 500))["records"]
    [end] = book.close("2026-03-19")["records"]
    report, growth = book.report("hurdle"), math.expm1(0.02 / 5)
    hurdle = 0.1 * float(start["scr"]) / 5
    released = {key: float(start[key]) * (1 + growth) - float(end[key]) for key in ("rc", "rm")}
    causes = {"deals": 500, "risk_margin": released["rm"] - hurdle, "reserves": released["rc"]}
    shown = {cause: float(amount) for cause, amount in report["drivers"].items() if amount}
    assert shown == pytest.approx(causes, abs=0.02)
    assert (report["days"], report["average_scr"]) == (73, start["scr"])
    assert float(report["hurdle"]) == pytest.approx(hurdle, abs=0.005)
    assert report["gap"] == report["earned"] - report["hurdle"] == sum(report["drivers"].values())
    earned = 500 + sum(released.values())
    assert report["earned_rate"] == pytest.approx(earned / float(start["scr"]) * 5, rel=1e-4)
    later = book.report("hurdle", since="2026-01-06")
    assert (later["earned"], later["deals"]) == (report["earned"] - 500, [])


def test_the_model_price_implies_the_hurdle_rate_of_its_day(risky, monkeypatch):
    risky.post(deal(), policy(0.15), deal("F2", LONG, netting_set="B-1"))
    monkeypatch.delattr(valuation, "value_portfolio")
    report = risky.report("hurdle")
    rates = {name: own["implied_hurdle_rate"] for name, own in report["clients"].items()}
    assert rates == pytest.approx({"A": 0.1, "B": 0.15})
    assert [own["implied_hurdle_rate"] for own in report["deals"]] == pytest.approx([0.1, 0.15])
    assert 0.1 < report["book"]["implied_hurdle_rate"] < 0.15


def test_a_price_set_at_another_hurdle_rate_implies_that_rate(book):
    """The reference is a full valuation at that rate."""
    upfront = book.quote(policy(0.16), deal(product=LONG))["upfront"]
    book.post(deal(product=LONG, upfront=upfront))
    report = book.report("hurdle")
    assert report["deals"][0]["implied_hurdle_rate"] == pytest.approx(0.16, abs=0.002)
    assert report["run_off_rate"] == pytest.approx(0.16, abs=0.002)


def test_the_deals_of_a_block_are_judged_by_their_shares(book, write):
    rows = [forward_row("F1"), forward_row("F2", eur="600000")]
    first, second = book.quote(policy(0.2), write("a.csv", table(*rows)))["deals"]
    header = table().strip() + ",upfront"
    book.post(write("b.csv", table(f"{rows[0]},{first['upfront']}", f"{rows[1]},", header=header)))
    rates = [own["implied_hurdle_rate"] for own in book.report("hurdle")["deals"]]
    assert second["kva"] > first["kva"]
    assert rates == [pytest.approx(0.2, abs=0.002), pytest.approx(0.1)]


def test_a_block_that_nets_to_nothing_still_has_rates(risky, write):
    risky.post(deal())
    other = ",".join(["2026-01-05,M,A-1", *map(str, mirror(forward()).values())])
    [record] = risky.post(write("a.csv", table(forward_row("N"), other)))["records"]
    assert record["deals"]["N"]["kva"] == -record["deals"]["M"]["kva"] > 0
    rates = [own["implied_hurdle_rate"] for own in risky.report("hurdle")["deals"]]
    assert rates == pytest.approx([0.1] * 3)


@pytest.mark.parametrize(
    "upfront", ["-100000", "0"], ids=["below its costs", "above all its capital"]
)
def test_no_rate_explains_a_price(xva, book, upfront):
    book.post(deal(upfront=upfront))
    [own] = book.report("hurdle")["deals"]
    assert own["implied_hurdle_rate"] is None
    assert own["charged"] == 100_000 + Decimal(upfront) - book.balances()["rc"]
    assert " none" in xva("report", "hurdle").stdout
