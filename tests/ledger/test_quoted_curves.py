"""Quoted curves in the life of a book."""

import datetime as dt
import math
import subprocess
import sys

import pytest

from engine.errors import Refusal
from ledger.closing.freshness import MaxAge, require_fresh
from ledger.needs import needed_quotes, quotes_left_out
from ledger.packing import alike, pack, unpack
from tests.ledger.test_business_days import folded
from tests.support import DAY, deal, event, margin, model, reversal, setup, swap

NEXT = "2026-01-06"
EUR = {"deposit_rates": {"ON": 0.019}, "ois_rates": {"1Y": 0.02, "5Y": 0.023}}


def observed(date=DAY, **sections):
    return event("market_observed", date, **sections)


def spreads(**quotes):
    return {"cds_spreads": {name[1:]: quote for name, quote in quotes.items()}, "recovery": 0.4}


def proxy(source="BBB", **terms):
    return {"proxy": source, "recovery": 0.4, **terms}


def quoted(date=DAY, **fields):
    credit = {"BBB": spreads(_1Y=0.01, _5Y=0.02), "A": proxy(hazard_scale=1.5)}
    curves = {"EUR": EUR, "EUR-6M": {"swap_rates": {"2Y": 0.025}}}
    return observed(date, curves=curves, credit=credit, **fields)


@pytest.mark.parametrize(
    ("section", "quotes", "field", "words"),
    [
        ("credit", spreads(_1Y=0.05, _3Y=0.005), "cds_spreads.3Y", "negative hazard"),
        ("credit", spreads(_5Y=120), "cds_spreads.5Y", "fractions"),
        ("credit", spreads(_1Y=0.005, _5Y=0.8), "cds_spreads.5Y", "50bp is 0.005"),
        ("credit", spreads(_1Y=0.01, _12M=0.02), "cds_spreads.1Y", "Keep one"),
        ("credit", spreads(_4M=0.01), "cds_spreads.4M", "whole quarters"),
        ("credit", spreads(_5Y=0.01) | {"cds_currency": "GBP"}, "cds_spreads", "Give curves.GBP"),
        ("credit", spreads(_5Y=0.01) | {"recovery": 1}, "", "below 1"),
        ("credit", spreads(_5Y=0.01) | {"hazard_rate": 0}, "", "either"),
        ("credit", spreads(_5Y=0.01) | {"hazard_scale": 2}, "", "adjust a proxy"),
        ("credit", proxy("BB"), "proxy", "BB, which has no credit curve"),
        ("credit", proxy("A"), "proxy", "on a proxy itself"),
        ("EUR", {"ois_rates": {"5Y": 2.3}}, "ois_rates.5Y", "fractions"),
        ("EUR", {"swap_rates": {"2Y": 0.004, "5Y": 0.6, "9Y": 0.007}}, "swap_rates.5Y", "0.005"),
        ("EUR", {"deposit_rates": {"1Y": 0.02}, "ois_rates": {"1Y": 0.02}}, "ois_rates.1Y", "Keep"),
        ("EUR", {"swap_rates": {"2031-01-07": 0.02}}, "swap_rates.2031-01-07", "its length"),
        ("EUR", {"fra_rates": {"9Mx3M": 0.02}}, "fra_rates.9Mx3M", "6Mx12M"),
        ("EUR", {"zero_rate": 0.02, "ois_rates": {"1Y": 0.02}}, "", "either"),
        ("TRY", {"swap_rates": {"5Y": 0.3}}, "swap_rates", "Give this curve as zero_rates"),
        ("GBP-6M", {"swap_rates": {"5Y": 0.03}}, "", "give curves.GBP"),
        ("EUR-ESTR", {"swap_rates": {"5Y": 0.03}}, "swap_rates", "as in EUR-6M"),
        ("EUR-6m", {"zero_rate": 0.03}, "", "in capitals"),
    ],
)
def test_bad_quotes_are_refused_by_curve_and_pillar(section, quotes, field, words):
    section, name = ("credit", "A") if section == "credit" else ("curves", section)
    with pytest.raises(Refusal) as refused:
        folded(*setup(), observed(**{section: {name: quotes}}))
    [problem] = refused.value.problems
    assert problem.field == f"{section}.{name}.{field}".rstrip(".")
    assert words in str(problem)


def test_a_source_cannot_become_a_proxy_or_be_taken_back_while_it_is_followed():
    with pytest.raises(Refusal, match="The proxy of A is BBB, which is on a proxy itself"):
        folded(*setup(), quoted(), observed(credit={"BBB": proxy("B")}))
    source = observed(credit={"BBB": spreads(_5Y=0.02)}, id="source")
    with pytest.raises(Refusal, match=r"Without event source.*no credit curve"):
        folded(*setup(), source, observed(credit={"A": proxy()}), reversal("source"))


def test_a_reversal_and_a_late_quote_leave_the_market_as_it_was():
    before = folded(*setup()).setting.market
    assert folded(*setup(), quoted(id="q"), reversal("q")).setting.market.digest == before.digest

    late = observed(NEXT, effective_date=DAY, curves={"EUR-6M": {"swap_rates": {"2Y": 0.04}}})
    market = folded(*setup(), quoted(NEXT), late).setting.market
    assert market.curves["EUR-6M"].swap_rates == {"2Y": 0.025}
    bad = late | {"credit": {"BBB": spreads(_1Y=0.05, _3Y=0.005)}}
    with pytest.raises(Refusal, match="negative hazard"):
        folded(*setup(), quoted(NEXT), bad)


def test_a_snapshot_holds_the_quotes():
    state = folded(*setup(), quoted())
    read = unpack(pack(state))
    assert alike(read, state)
    assert read.portfolio().digest == state.portfolio().digest


def test_the_close_asks_for_what_the_curves_in_use_rest_on():
    in_dollars = observed(credit={"BBB": spreads(_5Y=0.02) | {"cds_currency": "USD"}})
    unused = observed(curves={"EUR-3M": {"zero_rate": 0.02}})
    today = observed(NEXT, curves={"EUR": EUR}, credit={"BANK": spreads(_5Y=0.01)})
    state = folded(*setup(), quoted(), in_dollars, unused, deal("S", swap()), today)
    with pytest.raises(Refusal) as refused:
        require_fresh(state, MaxAge())
    assert [problem.cause.split(" stale")[0] for problem in refused.value.problems] == [
        "The curves of EUR-6M, USD are",
        "The credit curve of BBB is",
    ]
    ages = state.quote_ages()
    assert (ages["curves.EUR-6M"], ages["credit.BBB"], "credit.A" in ages) == (1, 1, False)


def test_a_carried_quote_that_meets_another_is_left_out_and_named():
    # From spot on 3 February, four weeks and a month both end on 3 March.
    curve = {"deposit_rates": {"4W": 0.02, "1M": 0.021}}
    events = [*setup(), observed(curves={"EUR": curve}), deal()]
    assert quotes_left_out(folded(*events).portfolio()) == []
    later = folded(*events, margin("variation", "1", "2026-01-30")).portfolio()
    [notice] = quotes_left_out(later)
    assert notice.startswith("curves.EUR.deposit_rates.4W is left out on 2026-01-30.")
    days = (dt.date(2026, 3, 3) - later.date).days
    assert later.discount_curve("EUR").times * 365 == pytest.approx([days])


def test_a_hazard_that_drifts_under_its_common_shock_does_not_stop_the_book(book):
    # The first pillar is 20 December 2026 until the contracts roll, and then 20 June 2027.
    shock = {"names": ["A", "B"], "hazard_rates": {"2026-12-31": 0.001, "2030-01-01": 0.02}}
    quotes = observed(credit={"A": spreads(_1Y=0.002, _5Y=0.02)})
    book.post(quotes, model(common_shocks=[shock]), deal())
    wider = observed("2026-03-23", credit={"A": spreads(_1Y=0.02, _5Y=0.02)})
    assert book.post(wider)["records"][0]["date"] == "2026-03-23"


def test_a_proxy_follows_its_source_through_the_books(book, xva):
    book.post(quoted(), deal())
    cva = book.report("allocation")["cva"]
    wider = {"BBB": spreads(_1Y=0.02, _5Y=0.04)}
    book.post(observed(credit=wider, fx={"USD": 0.9}))
    report = book.report("allocation")
    # At a hazard of a few per cent, a year's chance of default is all but linear in it.
    assert float(report["cva"] / cva) == pytest.approx(2, rel=0.03)
    assert report["proxies"] == {"A": "BBB"}
    assert xva("report", "allocation").stdout.split("Follows")[1].split()[1:3] == ["A", "BBB"]
    assert book.report("explain")["drivers"]["client_credit"]["rc"] > 0
    priced = book.quote(deal("F2"))
    assert "On a proxy credit curve: A (follows BBB)." in priced["notices"]


@pytest.mark.slow
@pytest.mark.on_sqlite
def test_replay_and_balances_do_not_load_quantlib(book):
    shock = {"names": ["A", "B"], "hazard_rate": 0.001}
    book.post(quoted(), model(common_shocks=[shock]), deal(), observed(NEXT, fx={"USD": 0.91}))
    script = (
        "import sys, xva; book = xva.Book('xva.db'); book.verify(); book.balances();"
        "print('QuantLib' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "False"


def test_a_first_projection_curve_is_explained_as_a_move_in_rates(book):
    book.post(deal("S", swap(fixed_rate=0)))
    book.post(observed(curves={"EUR-6M": {"zero_rate": 0.03}}))
    drivers = book.report("explain")["drivers"]
    assert drivers["rates"]["rc"] > 0 == drivers["residual"]["rc"]


@pytest.mark.parametrize(
    ("curve", "terms"),
    [("EUR-12M", {}), ("EUR-1Y", {"float_frequency": "12M"}), ("EUR-1Y", {"index": "eur-1y"})],
)
def test_another_spelling_of_an_index_finds_its_curve_and_its_fixings(book, curve, terms):
    yearly = swap(**{"fixed_rate": 0, "float_frequency": "1Y"} | terms)
    events = observed(curves={curve: {"zero_rate": 0.03}}), deal("S", yearly)
    assert book.post(*events)["notices"] == []
    assert float(book.balances()["cm"]) == pytest.approx(1e6 * math.expm1(0.03), abs=0.01)
    assert curve in needed_quotes(folded(*setup(), *events).portfolio())["curves"]
    book.post(observed(fixings={curve: {DAY: 0.04}}))
    assert book.balances()["cm"] == 40_000


def test_an_index_with_no_curve_among_others_that_have_one_is_named_once(book):
    assert book.post(deal("S0", swap()))["notices"] == []
    book.post(observed(curves={"EUR-6M": {"zero_rate": 0.03}}))
    misnamed = swap(index="EUR-EURIBOR-6M")
    overnight = {key: swap()[key] for key in ("currency", "notional", "direction", "fixed_rate")}
    overnight |= {"kind": "ois", "start": DAY, "maturity": "2027-01-05"}
    [notice] = book.post(deal("S1", misnamed), deal("S2", misnamed), deal("O", overnight))[
        "notices"
    ]
    assert notice.startswith("EUR-EURIBOR-6M has no curve, so the EUR discount curve projects it.")
    assert notice.endswith("if you meant EUR-6M.")
