"""Known volatilities are recovered from QuantLib's prices, and the book's deals reprice them."""

import csv
import datetime as dt
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from api.files.tables import KINDS
from engine.curves.evaluation_date import evaluation_date
from tests.api.files.reading import workbook
from tests.support import DAY, deal, event, json_lines, market, model, netting_set, opened, setup
from xva import Book, Refusal, Upload, value

TODAY, YEAR = ql.Date(5, 1, 2026), ql.Actual365Fixed()
SIGMAS = {1: 0.006, 3: 0.011, 6: 0.004, 10: 0.009}
HEADER = "date,kind,name,expiry,tenor,volatility\n"


@pytest.fixture(autouse=True)
def _today():
    with evaluation_date(dt.date.fromisoformat(DAY)):
        yield


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, YEAR))


def quote(kind, name, expiry, volatility, /, **terms):
    own = {"kind": kind, "name": name, "expiry": expiry, "volatility": volatility}
    return {"date": DAY} | own | terms


def swaption(expiry="1Y", volatility=0.007, **terms):
    return quote("swaption", "EUR", expiry, volatility, **{"tenor": "5Y"} | terms)


def fit(*quotes, events=None, **options):
    return Book("unused.db").calibrate(*quotes, events=events or setup(0.02, 0.1), **options)


def pillars(document, section, name):
    return document["event"][section][name]["volatilities"]


def worth(product, *events):
    return value(*events, deal(product=product), paths=64)["mtm"]


def gsr_swaptions(offset, projection):
    """Co-terminal payers: each one's terms as a deal, its price, its forward and its annuity."""
    expiries = [ql.TARGET().adjust(TODAY + ql.Period(years, ql.Years)) for years in SIGMAS]
    handles = [ql.QuoteHandle(ql.SimpleQuote(level)) for level in (*SIGMAS.values(), 0.03)]
    gsr = ql.Gsr(flat(0.02), expiries[:-1], handles[:-1], handles[-1:], 20.0)
    engine = ql.Gaussian1dSwaptionEngine(gsr, 512, 8.0, True, False, flat(0.02))
    for years, expiry in zip(SIGMAS, expiries, strict=True):
        start = ql.TARGET().advance(expiry, 2, ql.Days)
        end = start + ql.Period(12 - years, ql.Years)

        def payer(rate, start=start, end=end):
            rules = ql.TARGET(), ql.ModifiedFollowing, ql.ModifiedFollowing
            fixed, floating = (
                ql.Schedule(start, end, ql.Period(p), *rules, ql.DateGeneration.Backward, False)
                for p in ("1Y", "6M")
            )
            legs = fixed, rate, ql.Thirty360(ql.Thirty360.BondBasis), floating
            index = ql.Euribor6M(flat(projection))
            swap = ql.VanillaSwap(ql.Swap.Payer, 1, *legs, index, 0, ql.Actual360())
            swap.setPricingEngine(ql.DiscountingSwapEngine(flat(0.02)))
            return swap

        forward, annuity = payer(0.02).fairRate(), -payer(0.02).fixedLegBPS() * 1e4
        option = ql.Swaption(payer(forward + offset), ql.EuropeanExercise(expiry))
        option.setPricingEngine(engine)
        terms = {"expiry": expiry.ISO(), "start": start.ISO(), "maturity": end.ISO()}
        yield years, terms | {"fixed_rate": forward + offset}, option.NPV(), forward, annuity


@pytest.mark.parametrize(
    ("shift", "offset", "projection"), [(None, 0, 0.02), (0.02, 0.005, 0.02), (None, -0.004, 0.024)]
)
def test_swaptions_give_back_the_volatilities_of_quantlibs_gsr(folder, shift, offset, projection):
    options, quotes = list(gsr_swaptions(offset, projection)), []
    for years, terms, price, forward, annuity in options:
        time = YEAR.yearFraction(TODAY, ql.DateParser.parseISO(terms["expiry"]))
        option = ql.Option.Call, terms["fixed_rate"], forward
        own = {"tenor": f"{12 - years}Y"} | ({"strike": terms["fixed_rate"]} if offset else {})
        if shift:
            deviation = ql.blackFormulaImpliedStdDev(*option, price, annuity, shift, 0.2, 1e-12)
            volatility = deviation / math.sqrt(time)
            own |= {"volatility_type": "lognormal", "shift": shift}
        else:
            volatility = ql.bachelierBlackFormulaImpliedVol(*option, time, price / annuity)
        quotes.append(swaption(f"{years}Y", volatility, **own))
    events = [*setup(0.02, 0.1)]
    if projection != 0.02:
        events.append(event("market_observed", curves={"EUR-6M": {"zero_rate": projection}}))
    result = fit(*quotes, events=events)
    expected = {option[1]["expiry"]: SIGMAS[option[0]] for option in options}
    assert pillars(result, "rates", "EUR") == pytest.approx(expected, rel=1e-3)
    assert [row["fit"] for row in result["quotes"]] == ["met"] * 4

    usual = {"kind": "swaption", "position": "bought", "settlement": "physical", "notional": 1e6}
    usual |= {"currency": "EUR", "direction": "pay_fixed"}
    for _, terms, price, _, _ in options[1::2]:
        assert worth(usual | terms, *events, result["event"]) == pytest.approx(
            1e6 * price, rel=1e-6
        )


@pytest.mark.parametrize("rho", [-0.6, 0.5])
def test_equity_volatility_is_net_of_the_rates_as_in_black_scholes_hull_white(folder, rho):
    own = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, YEAR))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.BlackScholesMertonProcess(spot, flat(0), flat(0.02), own)
    engine = ql.AnalyticBSMHullWhiteEngine(rho, process, ql.HullWhite(flat(0.02), 0.03, 0.01))
    quotes, prices = [], {}
    for years in (1, 5, 20):
        expiry, payoff = TODAY + 365 * years, ql.PlainVanillaPayoff(ql.Option.Call, 110)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        option.setPricingEngine(engine)
        prices[expiry.ISO()] = option.NPV()
        implied = option.impliedVolatility(option.NPV(), process, 1e-12)
        quotes.append(quote("equity_option", "IDX", expiry.ISO(), implied, strike=110))
    pairs = [{"between": ["rate:EUR", "asset:IDX"], "value": rho}]
    events = setup(0.02, 0.1, correlations=pairs, assets={"IDX": {"volatility": 0.5}})
    result = fit(*quotes, events=events)
    assert abs(quotes[-1]["volatility"] - 0.2) > 0.01
    assert pillars(result, "assets", "IDX") == pytest.approx(dict.fromkeys(prices, 0.2), rel=1e-7)

    call = {"kind": "equity_option", "position": "bought", "option_type": "call", "asset": "IDX"}
    call |= {"currency": "EUR", "quantity": 1, "strike": 110, "expiry": expiry.ISO()}
    assert worth(call, *events, result["event"]) == pytest.approx(option.NPV(), rel=1e-7)


def test_fx_volatility_is_net_of_both_currencies_rates(folder):
    """With no mean reversion, a bond's volatility is the rate's times the years left."""
    rates = {"EUR": 0.008, "USD": 0.012}
    links = {
        ("rate:EUR", "rate:USD"): 0.5,
        ("rate:EUR", "fx:USD"): 0.3,
        ("rate:USD", "fx:USD"): -0.2,
    }
    events = setup(
        rates={c: {"mean_reversion": 0, "volatility": level} for c, level in rates.items()},
        correlations=[{"between": pair, "value": rho} for pair, rho in links.items()],
    )
    both, cross = 0.008**2 + 0.012**2 - 0.008 * 0.012, 0.3 * 0.008 + 0.2 * 0.012
    near = 0.12**2 * 2 + cross * 0.12 * 4 + both * 8 / 3
    far = 0.12**2 * 2 + 0.07**2 * 8 + cross * (0.12 * 36 + 0.07 * 64) + both * 1000 / 3
    days = [(TODAY + 365 * years).ISO() for years in (2, 10)]
    volatilities = math.sqrt(near / 2), math.sqrt(far / 10)
    quotes = map(quote, ["fx_option"] * 2, ["USD", "EUR/USD"], days, volatilities)
    result = fit(*quotes, events=events)
    assert list(pillars(result, "fx", "USD").values()) == pytest.approx([0.12, 0.07], rel=1e-7)

    call = {"kind": "fx_option", "position": "bought", "call_currency": "USD", "call_amount": 1}
    call |= {"put_currency": "EUR", "put_amount": 0.95, "expiry": days[1]}
    black = ql.blackFormula(ql.Option.Call, 0.95, 0.9, math.sqrt(far))
    assert worth(call, *events, result["event"]) == pytest.approx(black, rel=1e-7)


def test_a_quote_out_of_reach_is_named_and_the_next_is_still_met(xva, book, write):
    rows = {"2027-01-05": 0.2, "2028-01-05": 0.1, "2029-01-04": 0.2, "2029-01-05": 1.0}
    write("q.csv", HEADER + "".join(f"{DAY},fx_option,USD,{d},,{v}\n" for d, v in rows.items()))
    result = xva("calibrate", "q.csv", "--json", "--out", "m.jsonl", code=1).json()
    assert json.loads(Path("m.jsonl").read_text()) == result["event"]
    assert [row["fit"] for row in result["quotes"]] == ["met", "too_low", "met", "too_high"]
    assert list(pillars(result, "fx", "USD").values()) == pytest.approx([0.2, 0, 0.08**0.5, 2])
    assert result["quotes"][1]["error"] == pytest.approx(0.02**0.5 - 0.1)
    printed = xva("calibrate", "q.csv", code=1).stdout
    assert "2 of the 4 quotes cannot be met" in printed
    assert "USD fx_option 2028-01-05 at 10.000%: No volatility of zero or more" in printed


def test_swaptions_out_of_reach_and_those_that_share_an_expiry(folder):
    quotes = swaption(), swaption(tenor="20Y"), swaption("2Y", 0.003), swaption("5Y")
    rows = fit(*quotes)["quotes"]
    assert [row["fit"] for row in rows] == ["shared", "shared", "too_low", "met"]
    assert rows[0]["error"] > 0 > rows[1]["error"]
    assert rows[2]["pillar_volatility"] == 0
    [row] = fit(swaption(volatility=0.05), mean_reversion=5)["quotes"]
    assert (row["fit"], row["pillar_volatility"]) == ("too_high", 0.2)


@pytest.mark.parametrize("seed", range(3))
def test_any_plausible_swaption_alone_is_met(folder, seed):
    draw = np.random.default_rng(seed)
    for _ in range(6):
        months, volatility = int(draw.integers(1, 240)), draw.uniform(0.001, 0.02)
        strike = 0.02 + draw.uniform(-4, 4) * volatility * math.sqrt(months / 12)
        given = swaption(f"{months}M", volatility, tenor=f"{draw.integers(1, 30)}Y", strike=strike)
        [row] = fit(given, mean_reversion=draw.choice([0, 0.03, 0.15]))["quotes"]
        assert row["fit"] == "met" or (row["fit"], row["pillar_volatility"]) == ("too_high", 0.2)


def test_the_event_keeps_every_other_term_and_posts_after_a_close(xva, book, write):
    shock = {"names": ["A", "B"], "hazard_rate": 0.001}
    terms = {"seed": 9, "default_draws": 2, "common_shocks": [shock]}
    terms |= {"credit": {"A": {"mean_reversion": 0.5, "volatility": 0.1}}}
    terms |= {"correlations": [{"between": ["rate:EUR", "credit:A"], "value": 0.3}]}
    given = model(volatility=0.1, **terms)
    book.post(given)
    book.close(DAY)
    head = book.balances()["hash"]
    write("q.jsonl", json_lines(swaption()))
    result = xva("calibrate", "q.jsonl", "--mean-reversion", "EUR=0.1", "--out", "m.jsonl")
    assert "fx:USD, asset:IDX is kept" in result.stderr
    assert book.balances()["hash"] == head
    text = Path("m.jsonl").read_text()
    written = json.loads(text)
    assert written["rates"].pop("EUR")["mean_reversion"] == 0.1
    del given["rates"]["EUR"]
    assert {key: written[key] for key in given} == given | {"date": "2026-01-06"}
    assert "name is taken" in xva("calibrate", "q.jsonl", "--out", "m.jsonl", code=1).stderr
    assert Path("m.jsonl").read_text() == text
    xva("post", "m.jsonl")
    xva("verify")


def test_events_follow_the_book_or_stand_in_for_it(book, write):
    later = swaption(volatility=0.3, volatility_type="lognormal") | {"date": "2026-01-06"}
    with pytest.raises(Refusal, match=r"forward swap rate is -?0\.0000%"):
        book.calibrate(later)
    on_top = book.calibrate(later, events=write("m.jsonl", json_lines(market("2026-01-06", 0.02))))
    no_model = [opened(), market(rate=0.02), netting_set("A"), deal()]
    alone = fit(later, events=no_model, mean_reversion=0.03)
    assert pillars(alone, "rates", "EUR") == pillars(on_top, "rates", "EUR")
    assert (on_top["market_age_days"], alone["market_age_days"]["curves.EUR"]) == ({}, 1)
    assert not Path("unused.db").exists()
    with pytest.raises(Refusal, match="no mean reversion for EUR"):
        fit(later, events=no_model)


def test_the_template_is_fitted_as_csv_or_xlsx_and_never_posted(xva, book, write):
    [header] = csv.reader(io.StringIO(xva("template", "volatilities").stdout))
    rows = [header, *([e.get(name, "") for name in header] for e in KINDS["volatilities"].examples)]
    result = book.calibrate(write("t.csv", "".join(";".join(row) + "\n" for row in rows)))
    assert [row["volatility"] for row in result["quotes"]] == [0.0072, 0.21, 0.095]
    assert book.calibrate(Upload("t.xlsx", workbook(rows))) == result
    assert "Give it to xva calibrate" in xva("post", "t.csv", code=1).stderr
    xva("template", "volatilities", "--out", "empty.xlsx")
    assert "holds no quote" in xva("calibrate", "empty.xlsx", code=1).stderr


@pytest.mark.parametrize(
    ("bad", "field", "words"),
    [
        (swaption(volatility=0.25), "volatility", "2,500 bp"),
        (swaption(volatility=0), "volatility", "greater than or equal to 0.00001"),
        (swaption(volatility=0.008), "volatility", "another volatility"),
        (swaption(tenor=None), "tenor", "missing"),
        (swaption(tenor="2026-06-01"), "tenor", "would run from"),
        (swaption(shift=0.02), "shift", "normal volatility has no shift"),
        (swaption(strike=2.5), "strike", "2.5% is 0.025"),
        (swaption(strike=0.5), "strike", "so far from the forward"),
        (swaption(index="USD-3M"), "index", "not a term index of EUR"),
        (swaption(DAY), "expiry", "after the quote's date"),
        (swaption(name="GBP"), "name", "do not hold GBP"),
        (swaption(date="2026-01-06"), "date", "one day's quotes"),
        (quote("fx_option", "USD/GBP", "1Y", 0.1), "name", "against the book's"),
        (quote("fx_option", "USD", "1Y", 12), "volatility", "fractions"),
        (quote("fx_option", "USD", "1Y", 0.1, tenor="1Y"), "tenor", "Only a swaption"),
        (quote("equity_option", "DAX", "1Y", 0.1), "name", "do not hold DAX"),
        (market(), "type", "--events"),
    ],
)
def test_a_bad_quote_is_refused_by_place_and_field(folder, bad, field, words):
    with pytest.raises(Refusal) as refused:
        fit(swaption(), bad, out="m.jsonl")
    [problem] = refused.value.problems
    assert (problem.source, problem.field) == ("quote 2", field)
    assert words in str(problem)
    assert not Path("m.jsonl").exists()


@pytest.mark.parametrize("given", [-1, float("nan"), {"USD": 0.03}])
def test_a_bad_mean_reversion_is_refused(folder, given):
    with pytest.raises(Refusal, match=r"^--mean-reversion: "):
        fit(swaption(), mean_reversion=given)
