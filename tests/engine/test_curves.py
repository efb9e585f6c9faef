"""Each quoted instrument, booked as our own product, must be worth nothing on the curve."""

import datetime as dt
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from engine.caching.keys import client_key, setting_key
from engine.clean import clean_values
from engine.curves import credit as credit_bootstrap
from engine.curves.checks import check_quotes
from engine.curves.tenors import fra_months
from engine.market import Credit, Market, ZeroCurve
from engine.portfolio import Portfolio
from engine.products import schedule
from engine.products.conventions import USUAL_OIS, USUAL_SWAPS
from engine.products.fra import Fra
from engine.products.overnight_swap import OvernightSwap
from engine.products.swap import Swap
from engine.risk.moves import Move, moved
from engine.terms import pillar_date
from tests.engine.books import TODAY, book, day, forward, netting_set, with_market

MILLION, CENT = 1e6, 0.01
YEARS = np.array([0.5, 1, 3, 7])


def market_on(today, currency, curves, **credit):
    market = Market(curves=curves, credit=credit)
    portfolio = Portfolio(today, "BANK", currency, 0.1, 0.975, market)
    check_quotes(portfolio.curves, curves, credit)
    return portfolio


def spot(today, calendar, days):
    first = np.array([schedule.adjusted(today, calendar, "following")])
    return dt.date.fromordinal(int(schedule.business_days_after(first, days, calendar)[0]))


def instruments(name, curve, today):
    """A deposit is the FRA over its own period."""
    currency, index = name[:3], {"index": name} if name[3:] else {}
    usual = USUAL_SWAPS[currency]
    for kind, quotes in curve.instruments().items():
        for tenor, rate in quotes.items():
            start = spot(today, usual.calendar, usual.fixing_days)
            product, terms = Fra, {"maturity": None, **index}
            if kind == "fra_rates":
                start, terms["maturity"] = (pillar_date(f"{m}M", start) for m in fra_months(tenor))
            elif kind == "ois_rates":
                product = OvernightSwap
                start = spot(today, USUAL_OIS[currency].calendar, USUAL_OIS[currency].spot_days)
            elif kind == "swap_rates":
                product = Swap
                terms |= {"float_frequency": name[4:]} if index else {}
            terms["maturity"] = terms["maturity"] or pillar_date(tenor, start)
            terms |= {"currency": currency, "notional": MILLION, "direction": "pay_fixed"}
            yield product(fixed_rate=rate, start=start, **terms)


def worst_value(portfolio):
    products = [
        product
        for name, curve in portfolio.market.curves.items()
        for product in instruments(name, curve, portfolio.date)
    ]
    return max(map(abs, clean_values(netting_set("A", *products), portfolio).values()))


def random_curves(currency, level, rng):
    def quotes(*tenors, over=0.0):
        return {t: level + over + 5e-4 * n + rng.uniform(0, 3e-4) for n, t in enumerate(tenors)}

    long = {"swap_rates": quotes("2Y", "30M", "5Y", "30Y", over=0.003)}
    if currency not in USUAL_OIS:
        return {currency: ZeroCurve(deposit_rates=quotes("1W", "3M"), **long)}
    ois = quotes("2W", "3M", "1Y", "18M", "2Y", "10Y", "40Y")
    return {
        currency: ZeroCurve(deposit_rates=quotes("1W"), ois_rates=ois),
        f"{currency}-3M": ZeroCurve(
            deposit_rates=quotes("3M"), fra_rates=quotes("3Mx6M", "9Mx12M"), **long
        ),
        f"{currency}-6M": ZeroCurve(**long),
        f"{currency}-OTHER": ZeroCurve(ois_rates=quotes("1Y", "5Y", over=0.001)),
    }


@pytest.mark.parametrize(("seed", "currency"), list(enumerate(USUAL_SWAPS)))
def test_each_instrument_is_worth_nothing(seed, currency):
    rng = np.random.default_rng(seed)
    for level in (-0.009, 0.04):
        today = day(int(rng.integers(0, 1500)))
        curves = random_curves(currency, level, rng)
        assert worst_value(market_on(today, currency, curves)) < CENT, today


@pytest.mark.parametrize("today", ["2026-02-25", "2026-04-03", "2026-05-27", "2028-02-25"])
def test_also_from_a_holiday_or_a_months_end(today):
    curves = random_curves("EUR", 0.02, np.random.default_rng(0))
    assert worst_value(market_on(dt.date.fromisoformat(today), "EUR", curves)) < CENT


def test_a_short_curve_by_hand():
    deposits = {"ON": 0.018, "TN": 0.019, "6M": 0.02}
    curve = ZeroCurve(deposit_rates=deposits, ois_rates={"1Y": 0.021}, swap_rates={"2Y": 0.025})
    found = market_on(TODAY, "EUR", {"EUR": curve}).discount_curve("EUR")
    # Monday 5 January: spot is 2 days away, and 7 July and the next two 7 Januaries follow.
    at_spot = 1 / (1 + 0.018 / 360) / (1 + 0.019 / 360)
    half, one = at_spot / (1 + 0.02 * 181 / 360), at_spot / (1 + 0.021 * 365 / 360)
    two = (at_spot - 0.025 * one) / 1.025
    days = np.array([2, 183, 275, 367, 732])
    expected = [at_spot, half, math.sqrt(half * one), one, two]
    assert found.decay(days / 365) == pytest.approx(expected, abs=1e-12)


def test_a_flat_spread_gives_the_credit_triangle():
    credit = Credit(cds_spreads={"1Y": 0.012, "5Y": 0.012}, recovery=0.4)
    found = market_on(TODAY, "EUR", {"EUR": ZeroCurve(zero_rate=0)}, A=credit).hazard_curve("A")
    # The premium accrues on ACT/360, and for one day more than the protection's 349 days.
    assert found.rates == pytest.approx(0.012 * 365 / 360 / 0.6, rel=1 / 349)
    assert found.times * 365 == pytest.approx([350, 1810])


def test_carried_quotes_are_the_same_par_rates_on_the_later_day():
    portfolio = market_on(TODAY, "EUR", random_curves("EUR", 0.02, np.random.default_rng(1)))
    assert worst_value(replace(portfolio, date=day(200))) < CENT


def dependent_curves(rate=0.02):
    curves = {
        "EUR": ZeroCurve(ois_rates={"1Y": rate, "10Y": rate}),
        "EUR-6M": ZeroCurve(swap_rates={"2Y": 0.01, "10Y": 0.04}),
        "EUR-3M": ZeroCurve(zero_rates={"1Y": 0.03}),
    }
    credit = {
        "BBB": Credit(cds_spreads={"1Y": 0.005, "10Y": 0.03}, recovery=0.4),
        "A": Credit(proxy="BBB", hazard_scale=1.5, hazard_add_on=0.001, recovery=0.2),
    }
    return with_market(book(netting_set("A", forward(1e6, 9e5))), curves=curves, credit=credit)


def test_a_new_discount_curve_moves_what_is_bootstrapped_on_it():
    low, high = dependent_curves(), dependent_curves(0.08)
    # Heavier discounting weighs the cheap early years more, so the later ones must be dearer.
    assert high.hazard_curve("BBB").rates[-1] > low.hazard_curve("BBB").rates[-1] + 1e-4
    projected = [p.projection_curve("EUR-6M", "EUR").rates[-1] for p in (low, high)]
    assert projected[1] > projected[0] + 1e-4
    assert high.projection_curve("EUR-3M", "EUR").integral(YEARS) == pytest.approx(0.03 * YEARS)
    assert high.projection_curve("EUR-1M", "EUR") is high.discount_curve("EUR")


def test_a_proxy_scales_its_source_and_is_cached_by_it():
    portfolio = with_market(dependent_curves(), credit={"BANK": Credit(proxy="AA", recovery=0.4)})

    def quoting(bbb, aa):
        rates = {"BBB": bbb, "AA": aa}
        credit = {name: Credit(hazard_rate=rate, recovery=0.4) for name, rate in rates.items()}
        return with_market(portfolio, credit=credit)

    def keys(quoted):
        return setting_key(quoted, "cpu"), client_key("", quoted.netting_sets.values(), quoted)

    assert quoting(0.02, 0.01).hazard_curve("A").at(YEARS) == pytest.approx(0.031)
    setting, client = keys(quoting(0.02, 0.01))
    assert [key in (setting, client) for key in keys(quoting(0.03, 0.01))] == [True, False]
    assert [key in (setting, client) for key in keys(quoting(0.02, 0.02))] == [False, True]


def test_threads_bootstrap_each_curve_once_and_restore_the_evaluation_date(monkeypatch):
    fitted, fit = [], credit_bootstrap.fit_hazards

    def counted(credit, discount, today):
        fitted.append(today)
        return fit(credit, discount, today)

    def last_pillar(offset):
        portfolio = replace(dependent_curves(0.0123), date=day(offset))
        return portfolio.date + dt.timedelta(round(portfolio.hazard_curve("A").times[-1] * 365))

    monkeypatch.setattr(credit_bootstrap, "fit_hazards", counted)
    before = ql.Settings.instance().evaluationDate
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(last_pillar, [0, 100] * 6))
    assert found == [dt.date(2035, 12, 20), dt.date(2036, 6, 20)] * 6
    assert sorted(fitted) == [day(0), day(100)]
    assert ql.Settings.instance().evaluationDate == before


@pytest.mark.parametrize(
    "terms",
    [
        {"hazard_rate": 0.02},
        {"hazard_rates": {"1Y": 0.01, "5Y": 0.03}},
        {"cds_spreads": {"1Y": 0.01, "5Y": 0.01}},
        {"proxy": "BBB", "hazard_scale": 2},
    ],
)
def test_a_basis_point_of_spread_is_much_the_same_hazard_however_credit_is_given(terms):
    book = with_market(dependent_curves(), credit={"A": Credit(recovery=0.4, **terms)})
    before, after = (
        own.hazard_curve("A").at(YEARS) for own in (book, moved(book, Move("credit:A", by=1e-4)))
    )
    assert after - before == pytest.approx(1e-4 / 0.6, rel=0.015)  # ACT/360 makes 1.4% of it.
