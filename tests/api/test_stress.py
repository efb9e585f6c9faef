import math
from decimal import Decimal

import pytest

from api.scenarios import shipped
from tests.support import (
    DAY,
    amended,
    deal,
    event,
    forward,
    index_swap,
    json_lines,
    margin,
    market,
    model,
    opened,
    setup,
    swap,
)
from xva import Book, Refusal, Upload

HEADER = "scenario,shock,name,tenor,by,times,recovery"


def shocks(*rows):
    return Upload("shocks.csv", "\n".join([HEADER, *rows]).encode())


def credit(**terms):
    return event("market_observed", credit={n: {"recovery": 0.4} | t for n, t in terms.items()})


def only(document):
    [scenario] = document["scenarios"]
    return scenario


@pytest.mark.slow
def test_a_stress_equals_posting_its_shocks_and_records_nothing(risky):
    risky.post(
        amended("B-1", csa={"posted_im_level": 0.99}),
        deal(),
        deal("S1", swap(), netting_set="B-1"),
        deal("I1", index_swap(), netting_set="B-1"),
        margin("variation", "5000", netting_set="B-1", currency="USD"),
        margin("variation", "30000"),
    )
    before = risky.balances()
    document = risky.stress(
        shocks(
            "All,default,A,,,,25%",
            "All,rate,EUR,,100bp,,",
            "All,fx,USD,,+100%,,",
            "All,asset,IDX,,-50%,,",
            "All,fx_volatility,*,,,2,",
            "All,credit_spread,B,,,2,",
            "All,own_spread,,,,8,",
        )
    )
    assert risky.balances() == before
    assert document["base"]["accounts"] == before["accounts"]

    risky.post(
        market(usd=1.8, spot=50, bank=0.16),
        event("market_observed", curves={"EUR": {"zero_rate": 0.01}}),
        credit(B={"hazard_rate": 0.06}),
        model(volatility=0.1, fx={"USD": {"volatility": 0.2}}),
        event("counterparty_defaulted", counterparty="A"),
    )
    claim = round(1_800_000 - 800_000 * math.exp(-0.01), 2)
    recovered = f"{(claim - 30_000) / 4:.2f}"
    risky.post(
        event("closed_out", netting_set="A-1", close_out_amount=str(claim), recovered=recovered)
    )
    posted, stressed = risky.balances(), only(document)
    assert stressed["cet1"] < before["cet1"] - 700_000
    for name in ("cm", "rc", "rm", "ec", "cet1", "uc", "cl", "distributable", "creditor_wealth"):
        assert stressed[name] == posted[name], name
    assert stressed["accounts"] == posted["accounts"]
    ahead = risky.report("dividends")["run_off"]["policies"]["sustainable"]
    assert stressed["sustainable"]["paid"] == ahead["dividends"]["mean"]


@pytest.mark.slow
def test_its_events_can_be_posted_and_a_default_may_await_close_out(risky):
    risky.post(model(volatility=0.1, common_shocks=[{"names": ["A", "B"], "hazard_rate": 0.02}]))
    risky.post(deal(), deal("S1", swap(), netting_set="B-1"))
    document = risky.stress(shocks("X,credit_spread,B,,,0.5,", "X,default,A,,,,"))
    stressed = only(document)
    assert "X: Common shocks were scaled down" in document["notices"][-1]
    assert stressed["balance_sheet"]["assets"]["closeout"] == 100_000
    assert stressed["accounts"]["liabilities:rc:cva:A-1"] == -60_000
    risky.post(*stressed["events"])
    assert risky.balances()["accounts"] == stressed["accounts"]


@pytest.mark.slow
def test_an_eightfold_spread_costs_eight_times_the_mva_and_stops_the_dividend(book):
    """With no default and no volatility, margin of a million costs the spread for a year."""
    at_par = deal(product=forward(eur=900_000), upfront="50000")
    book.post(market(a=0), at_par, margin("initial_posted", "1000000"), event("day_closed"))
    document = book.stress("own-spread-x8")
    base, stressed = document["base"], only(document)
    assert float(base["distributable"]) == pytest.approx(50_000 - 12_000, abs=0.1)
    assert base["sustainable"]["within_a_year"] == pytest.approx(38_000, abs=0.1)
    assert float(stressed["balance_sheet"]["liabilities"]["uncleared_mva"]) == pytest.approx(
        96_000, abs=0.1
    )
    assert float(stressed["cet1"] - base["cet1"]) == pytest.approx(-84_000, abs=0.1)
    assert stressed["cet1"] + stressed["cl"] == base["cet1"] + base["cl"]
    assert (stressed["distributable"], stressed["sustainable"]["in_all"]) == (0, 0)


@pytest.mark.slow
def test_cash_that_a_loss_overdraws_is_flagged(xva, book, write):
    """A claim of 30 million is lost, against 20 million of capital."""
    book.post(market(a=0, bank=0), deal(product=forward(usd=100_000_000, eur=60_000_000)))
    write("s.csv", f"{HEADER}\nX,default,A,,,,0")
    assert "X: cash is overdrawn by 10,000,000" in xva("stress", "s.csv").stdout


@pytest.mark.slow
def test_the_largest_client_is_that_of_the_shocked_market(book):
    book.post(deal(), deal("I1", index_swap(), netting_set="B-1"))
    rows = "X,largest_default,,,,,0", "Y,largest_default,,,,,0", "Y,fx,USD,,-15%,,"
    document = book.stress(shocks(*rows, "Z,default,A,,,,", "Z,largest_default,,,,,"))
    x, y, z = document["scenarios"]
    assert [[d["name"] for d in s["defaults"]] for s in (x, y, z)] == [["A"], ["B"], ["A", "B"]]
    base = document["base"]
    assert x["cet1"] - base["cet1"] == -100_000 + base["rc"] - x["rc"]


@pytest.mark.slow
def test_names_reach_index_curves_single_quotes_and_proxies_once(book):
    curves = {"EUR-6M": {"zero_rates": {"1Y": 0.01, "5Y": 0.02}}}
    book.post(event("market_observed", curves=curves), credit(B={"proxy": "A"}), deal())
    rows = "X,rate,eur,,1%,,", "Y,rate,EUR,5y,-50bp,,", "Z,credit_spread,*,,60bp,,"
    document = book.stress(shocks(*rows))
    x, y, z = (
        {(q["factor"], q["tenor"]): round(q["stressed"], 12) for q in scenario["quotes"]}
        for scenario in document["scenarios"]
    )
    assert x == {("rate:EUR", None): 0.01, ("rate:EUR-6M", "1Y"): 0.02, ("rate:EUR-6M", "5Y"): 0.03}
    assert y == {("rate:EUR-6M", "5Y"): 0.015}
    assert z == {("credit:A", None): 0.06}
    assert "Y: No live deal depends on rate:EUR-6M." in document["notices"]


@pytest.mark.slow
def test_a_shock_shows_the_variation_margin_that_it_will_bring(book):
    book.post(amended(csa={}), deal(), margin("variation", "100000"))
    document = book.stress({"scenario": "X", "shock": "fx", "name": "USD", "by": -0.2})
    assert document["base"]["variation_calls"] == 0
    assert only(document)["variation_calls"] == -180_000


@pytest.mark.slow
def test_the_default_of_a_reference_name_settles_its_swaps(book):
    terms = {"kind": "cds", "reference": "B", "currency": "EUR", "notional": 1_000_000}
    terms |= {"spread": 0, "direction": "buy_protection", "start": DAY, "maturity": "2026-12-20"}
    book.post(deal(product=terms))
    x, y = book.stress(shocks("X,default,B,,,,", "Y,default,B,,,,10%"))["scenarios"]
    assert (x["cm"], y["cm"]) == (600_000, 900_000)


@pytest.mark.parametrize(
    ("row", "field", "words"),
    [
        ("X,fx,UDS,,5%,,", "name", "no FX rate for UDS. Use one of: USD."),
        ("X,asset,idx,,5%,,", "name", "Did you mean IDX?"),
        ("X,fx,EUR,,5%,,", "name", "the book's own currency"),
        ("X,fx,,,5%,,", "name", "or * for every one"),
        ("X,rates,EUR,,1%,,", "shock", "Did you mean rate?"),
        ("X,credit_volatility,*,,,2,", "shock", "no credit volatility"),
        ("X,rate,EUR,5Y,1%,,", "tenor", "no quote at 5Y in rate:EUR"),
        ("X,rate,EUR,,200,,", "by", "+20,000%. Write its unit"),
        ("X,rate,EUR,,-60%,,", "by", "between -0.5 and 1"),
        ("X,fx,USD,,-100%,,", "by", "-100%"),
        ("X,fx,USD,,,0,", "times", "a level above zero"),
        ("X,fx,USD,,,,", "by", "no size"),
        ("X,fx,USD,,5%,2,", "by", "two sizes"),
        ("X,fx,USD,,5%,,40%", "recovery", "takes none"),
        ("X,fx,USD,,lots,,", "by", "not a number"),
        ("X,default,C,,,,", "name", "C is no client"),
        ("X,default,BANK,,,,", "name", "is the bank"),
        ("X,default,A,,,,40", "recovery", "outside 0 to 1"),
        ("X,largest_default,,,,,", "shock", "no live client"),
        ("x,own_spread,,,,2,", "shock", "has this shock already"),
        ("base,own_spread,,,,2,", "scenario", "the book with no shock"),
        (",own_spread,,,,2,", "scenario", "missing"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(book, row, field, words):
    with pytest.raises(Refusal) as refused:
        book.stress(shocks("X,own_spread,,,,8,", row))
    [problem] = refused.value.problems
    assert (problem.source, problem.line, problem.field) == ("shocks.csv", 3, field)
    assert words in str(problem)


def test_quotes_that_no_curve_meets_are_put_down_to_their_row(book):
    book.post(credit(A={"cds_spreads": {"1Y": 0.01, "5Y": 0.012}}))
    with pytest.raises(Refusal) as refused:
        book.stress(shocks("X,own_spread,,,,8,", "X,credit_spread,A,1Y,,20,"))
    [problem] = refused.value.problems
    assert problem.line == 3
    assert "cannot be valued (credit.A.cds_spreads.5Y)" in problem.cause


@pytest.mark.parametrize("spreads", [{"1Y": 0.005, "10Y": 0.03, "30Y": 0.04}, {"5Y": 0.2}])
@pytest.mark.slow
def test_a_shipped_scenario_multiplies_hazard_rates_if_no_curve_meets_the_spreads(book, spreads):
    book.post(credit(BANK={"cds_spreads": spreads}))
    with pytest.raises(Refusal):
        book.stress(shocks("X,own_spread,,,,8,"))
    document = book.stress("own-spread-x8")
    assert "the hazard rates were moved instead" in document["notices"][-1]
    quotes = only(document)["quotes"]
    assert [q["stressed"] / q["base"] for q in quotes] == [8] * len(spreads)
    assert quotes[0]["base"] == pytest.approx(next(iter(spreads.values())) / 0.6, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["own-spread"], "own-spread: There is no such file, and no shipped scenario"),
        (["none.csv"], "none.csv: The file cannot be read"),
        (["events.jsonl"], "This is an event, not a shock. Give it with --events."),
        (["crisis", "crisis.csv"], "has a scenario called crisis too"),
        (["--worst", 3], "--worst: It is for a reverse stress."),
        (["--reverse", "crisis"], "--reverse: It finds its own scenarios"),
        (["--reverse", "--horizon", "nan"], "--horizon: nan years"),
        (["--reverse", "--worst", 0], "--worst: 0 is not"),
        (["--events", "crisis.csv"], "which are not posted. Give it to xva stress."),
        (["crisis.csv", "--out", "./crisis.csv"], "--out: ./crisis.csv is read as input"),
        (["--events", "crisis.csv", "--out", "crisis.csv"], "the report would replace it"),
        (["--events", "events.jsonl"], "The bank has defaulted"),
    ],
)
def test_a_bad_call_is_refused(xva, book, write, arguments, words):
    write("events.jsonl", json_lines(event("bank_defaulted", recovery=0.4)))
    write("crisis.csv", f"{HEADER}\ncrisis,own_spread,,,,2,")
    assert words in xva("stress", *arguments, code=1).stderr


def test_a_spreadsheet_is_read_and_no_row_is_taken_for_a_total(xva, book, write):
    text = "Stress tests;Q1\n\nScenario;Shock;Name;By (bp);Times\nTotal loss;Own spread;;;1,5x\n"
    write("s.csv", f"{text}Total loss;RATE;usd;+25;\n", "utf-16")
    scenario = only(xva("stress", "s.csv", "--json").json())
    assert [(s["by"], s["times"]) for s in scenario["shocks"]] == [(None, 1.5), (0.0025, None)]


def test_the_shipped_scenarios_run_on_a_book_that_has_nothing_to_move(folder):
    document = Book("none.db").stress(events=opened())
    assert [s["name"] for s in document["scenarios"]] == [n for n in shipped() if n != "cover-two"]
    assert {s["cet1"] for s in document["scenarios"]} == {Decimal(20_000_000)}
    assert "fx-up: Its fx shock was left out. The book has no FX rate." in document["notices"]
    assert list(folder.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [["fx-up", "own-spread-x8"], ["crisis"], ["--reverse"]])
def test_every_medium(xva, write, folder, chosen):
    write("book.jsonl", json_lines(*setup(volatility=0.1, paths=64), deal()))
    command = "stress", *chosen, "--events", "book.jsonl"
    wanted = "Fall in CET1" if "--reverse" in chosen else "Distributable now"
    assert wanted in xva(*command).stdout
    for name in ("out.html", "out.xlsx"):
        assert xva(*command, "--out", name, "--json").json()["path"] == name
    assert wanted in (folder / "out.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_name_stays_text_in_the_page(book, folder):
    book.stress(shocks("<b>X</b>,own_spread,,,,2,"), out="out.html")
    assert "<b>X" not in (folder / "out.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_reverse_stress_adds_up_and_records_nothing(xva, book):
    book.post(market(bank=0), deal())
    before = book.balances()
    [worst] = xva("stress", "--reverse", "--worst", 1, "--json").json()["depletion"]["worst"]
    assert worst["default_losses"] == pytest.approx(60_000)
    assert worst["reserve_change"] == pytest.approx(-float(before["rc"]), abs=0.01)
    assert worst["funding_costs"] == pytest.approx(0, abs=0.01)
    assert worst["defaults"][0]["date"] == worst["date"] <= "2027-01-05"
    assert book.balances() == before


def test_the_reverse_stress_of_an_empty_book(xva, book):
    assert "no live deal" in xva("stress", "--reverse").stdout
