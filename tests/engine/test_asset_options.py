"""Today's values of FX options, equity forwards and equity options, and their terms."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from pydantic import ValidationError

from engine.checks import check_portfolio
from engine.clean import annuity
from engine.contingent.assets import bermudan, regression
from engine.curves.evaluation_date import evaluation_date
from engine.errors import Refusal
from engine.market import Credit
from engine.valuation import value_portfolio
from tests.engine.asset_options import (
    MOVING,
    TYPES,
    equity_forward,
    equity_option,
    flat,
    fx_option,
    holding,
    lognormal,
    priced,
    value,
)
from tests.engine.books import TODAY, day, forward, with_market, with_model, with_sets

THIRTEEN = [round(365 * step / 13) for step in range(1, 14)]


@pytest.fixture(autouse=True)
def _today():
    with evaluation_date(TODAY):
        yield


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_fx_options_match_quantlib_with_and_without_the_books_currency(settlement):
    plain = ql.AnalyticEuropeanEngine(lognormal(0.9, 0.02, 0.03, 0.15))
    expected = 100 * priced("call", 0.88, [730], plain)
    assert value(holding(fx_option(settlement=settlement))) == pytest.approx(expected, rel=1e-9)

    pair = {"call_amount": 130, "put_currency": "GBP", "put_amount": 100, "position": "sold"}
    volatility = math.sqrt(0.15**2 + 0.1**2 - 2 * 0.4 * 0.15 * 0.1)
    cross = ql.AnalyticEuropeanEngine(lognormal(1.15 / 0.9, 0.03, 0.04, volatility))
    portfolio = holding(
        fx_option(settlement=settlement, **pair),
        correlations=[{"between": ["fx:USD", "fx:GBP"], "value": 0.4}],
    )
    assert value(portfolio) == pytest.approx(-90 * priced("put", 1.3, [730], cross), rel=1e-9)


def test_an_fx_option_carries_the_risk_of_both_rates_until_its_payment():
    left = 11 - (np.arange(10_000) + 0.5) / 1000  # From each moment before the expiry.
    euro, dollar = 0.012 * -np.expm1(-0.05 * left) / 0.05, 0.015 * left
    rates = euro**2 + dollar**2 - 2 * 0.5 * euro * dollar + 2 * 0.3 * dollar * 0.15
    deviation = math.sqrt((0.15**2 + rates).mean() * 10)
    expected = ql.blackFormula(
        ql.Option.Call, 88 * math.exp(-0.22), 90 * math.exp(-0.33), deviation
    )
    option = fx_option(3650, payment_date=day(4015))
    assert value(holding(option, **MOVING)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("option_type", TYPES)
@pytest.mark.parametrize(("days", "strike"), [(7, 101), (400, 80), (5475, 150)])
def test_europeans_match_quantlib_under_hull_white(option_type, days, strike):
    rates = ql.HullWhite(flat(-0.005), 0.05, 0.012)
    engine = ql.AnalyticBSMHullWhiteEngine(0.3, lognormal(100, -0.005, 0.01, 0.2), rates)
    portfolio = holding(equity_option(option_type, days, strike=strike), rate=-0.005, **MOVING)
    assert value(portfolio) == pytest.approx(priced(option_type, strike, [days], engine), rel=1e-6)


def test_a_forward_is_quantlibs_call_less_its_put_a_day_later():
    engine = ql.AnalyticEuropeanEngine(lognormal(100, 0.03, 0.01, 0.2))
    call, put = (priced(option_type, 95, [900], engine) for option_type in TYPES)
    sold = equity_forward(900, asset="US", strike=95, quantity=1e4, position="sold")
    expected = -0.9 * 1e4 * (call - put) * math.exp(-0.03 / 365)
    assert value(holding(sold)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("option_type", "carry", "days", "expected"),
    [
        ("put", 0, THIRTEEN, 6.368),
        ("put", 0, [365], 6.004),
        ("call", 0, THIRTEEN, 9.925),
        ("call", 0.1, THIRTEEN, 5.625),
    ],
)
def test_the_reference_bermudans(option_type, carry, days, expected):
    portfolio = holding(equity_option(option_type, *days), rate=0.04, carry=carry)
    assert value(portfolio) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_bermudans_match_quantlibs_finite_differences(seed):
    draw, option_type = np.random.default_rng(seed), ("call", "put")[seed % 2]
    rate, carry, volatility, strike = draw.uniform((-0.01, 0, 0.08, 80), (0.08, 0.08, 0.6, 120))
    days = sorted({*draw.integers(1, draw.integers(200, 3650), draw.integers(2, 30)).tolist()})
    engine = ql.FdBlackScholesVanillaEngine(lognormal(100, rate, carry, volatility), 300, 400, 4)
    option = equity_option(option_type, *days, strike=strike)
    portfolio = holding(option, rate=rate, carry=carry, volatility=volatility)
    assert value(portfolio) == pytest.approx(priced(option_type, strike, days, engine), rel=0.01)


@pytest.mark.parametrize("first", [0, 1, 200])
@pytest.mark.parametrize(("option_type", "strike"), [("put", 130), ("call", 60), ("put", 50)])
def test_with_no_volatility_a_bermudan_is_worth_its_best_date(option_type, strike, first):
    years = np.array(days := [first, 730, 3650, 9000]) / 365
    calls = 100 * np.exp(-0.03 * years) - strike * np.exp(-0.06 * years)
    best = max(0, *(calls if option_type == "call" else -calls))
    option = equity_option(option_type, *days, strike=strike)
    assert value(holding(option, rate=0.06, carry=0.03, volatility=0)) == pytest.approx(
        best, abs=1e-6
    )


def test_on_its_last_day_an_option_is_worth_what_the_fixing_pays_and_then_nothing():
    portfolio = holding(equity_option("put", -90, 0, strike=110), equity_option("call", -1))
    assert value(portfolio) == pytest.approx(10)
    for fixing in 104, 0:
        fixed = with_market(portfolio, fixings={"IDX": {TODAY: fixing}})
        assert value(fixed) == pytest.approx(110 - fixing)


@pytest.mark.parametrize("days", [0, 3])
def test_a_delivery_that_is_sure_needs_a_forwards_capital_while_it_awaits_close_out(days):
    def capital(product):
        portfolio = holding(product, terms={"margin_period_days": 14}, paths=1024)
        defaulted = replace(portfolio.netting_sets["A-1"], defaulted_on=day(-4))
        return value_portfolio(with_sets(portfolio, defaulted)).ec

    assert capital(fx_option(days, put_amount=70)) == pytest.approx(
        capital(forward(100, 70, days)), rel=0.01
    )


def test_a_rule_is_fitted_again_only_when_its_own_market_moves(monkeypatch):
    portfolio = holding(equity_option("put", 100, 200, 300), **MOVING)
    first = value(portfolio)
    bermudan._fit.cache_clear()
    assert value(with_model(portfolio, seed=9, paths=64)) == first
    monkeypatch.setattr(bermudan, "fitted", None)
    credit = {"A": Credit(hazard_rate=0.3, recovery=0.1)}
    assert value(with_market(portfolio, fx={"USD": 2.0}, credit=credit)) == first
    with pytest.raises(TypeError):
        value(with_model(portfolio, assets={n: {"volatility": 0.3} for n in ("IDX", "US")}))


def test_a_fit_and_its_conditional_mean_follow_a_known_function():
    states, (uu, uw, ww) = regression.sample(), (0.3, -0.2, 0.5)
    table = regression.fitted(np.maximum(states.u, 0) + states.u * states.w + states.w**2)
    (mean,) = regression.expected(table[None], *np.array([[uu], [uw], [ww]]))
    u, w = np.array([-0.8, 0.03, 1.1]), np.array([1.0, -2.0, 0.4])
    step = NormalDist(0, math.sqrt(uu))
    hinge = np.array([x * step.cdf(x) + uu * step.pdf(x) for x in u])
    expected = hinge + u * w + uw + w**2 + ww
    assert regression.looked_up(mean, u, w) == pytest.approx(expected, abs=2e-3)


def test_a_running_spread_accrues_until_the_last_date():
    products = fx_option(730), forward(100, 88, 730), equity_forward(729), equity_option("put", 730)
    portfolio = holding(*products)
    found = [annuity(deal, portfolio) for deal in portfolio.netting_sets["A-1"].deals.values()]
    assert found == pytest.approx([180 * math.exp(-0.06)] * 2 + [200 * math.exp(-0.04)] * 2)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: fx_option(put_currency="USD"), "put_currency\n.*both the call and the put"),
        (lambda: fx_option(payment_date=day(729)), "payment_date\n.*before the expiry"),
        (lambda: fx_option(settlement_currency="EUR"), "settlement_currency\n.*for cash"),
        (lambda: fx_option(settlement="cash", settlement_currency="GBP"), "use USD or EUR"),
        (lambda: fx_option(call_amount=-1), "call_amount"),
        (lambda: equity_forward(9, payment_date=day(9)), "payment_date\n.*not after the expiry"),
        (lambda: equity_option("put", 9, strike=0), "strike"),
        (lambda: equity_option("put", 9, 9), "exercise_dates\n.*each date once"),
        (lambda: equity_option("put", 9, 20, expiry=day(20)), "give either expiry"),
        (lambda: equity_option("put", 9, expiry=None), "give either expiry"),
        (lambda: equity_option("straddle", 9), "option_type"),
    ],
)
def test_bad_terms_are_refused_by_field(build, words):
    with pytest.raises(ValidationError, match=words):
        build()


def test_an_option_in_another_currency_than_its_assets_is_refused():
    with pytest.raises(Refusal, match="is in EUR, and US is quoted in USD"):
        check_portfolio(holding(equity_option("call", 90, asset="US", currency="EUR")))


def test_the_references_impossible_correlations_of_three_assets_are_refused():
    pairs = {"XY": -0.8, "XZ": -0.7, "YZ": -0.6}
    correlations = [{"between": [f"asset:{n}" for n in p], "value": v} for p, v in pairs.items()]
    with pytest.raises(ValidationError, match="not positive semi-definite"):
        holding(assets={name: {"volatility": 0.2} for name in "XYZ"}, correlations=correlations)
