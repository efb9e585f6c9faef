"""Today's values and payments, against QuantLib's own pricer and hand arithmetic."""

import datetime as dt
import math
import random
from dataclasses import replace
from typing import get_args

import pytest
import QuantLib as ql  # noqa: N813
from pydantic import ValidationError

from engine.clean import Payment, clean_values, implied_fixings, payments_due
from engine.errors import Refusal
from engine.market import ZeroCurve
from engine.measures import exposure_measures
from engine.products.conventions import CALENDARS, USUAL_SWAPS, Adjustment, Stub
from engine.products.swap import Swap
from engine.valuation import value_portfolio
from tests.engine.books import TODAY, book, day, forward, netting_set, swap, with_market, with_model

PILLARS = {"2026-07-05": 0.021, "2028-01-05": 0.024, "2036-01-05": 0.031, "2066-01-05": 0.027}
COUNTERS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}


def value(portfolio):
    (only,) = portfolio.netting_sets.values()
    return sum(clean_values(only, portfolio).values())


def ends(product):
    return [str(dt.date.fromordinal(d)) for d in product.legs()[0].pay]


def quantlib_value(terms, calendar, fixing):
    with ql.SavedSettings():
        today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
        dates = [today, *map(ql.DateParser.parseISO, PILLARS)]
        factors = [
            math.exp(-r * (d - today) / 365)
            for d, r in zip(dates, [0, *PILLARS.values()], strict=True)
        ]
        curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))
        floating = COUNTERS[terms.float_day_count]
        index = ql.IborIndex(
            "Test", ql.Period(terms.float_frequency), terms.fixing_days, ql.EURCurrency(),
            calendar, ql.ModifiedFollowing, False, floating, curve,
        )  # fmt: skip
        past = [d for d in (today - n for n in range(400)) if index.isValidFixingDate(d)]
        index.addFixings(past, [fixing] * len(past))
        rule = ql.DateGeneration.Backward if "front" in terms.stub else ql.DateGeneration.Forward
        fixed_dates, float_dates = (
            ql.MakeSchedule(
                ql.Date.from_date(terms.start), ql.Date.from_date(terms.maturity), ql.Period(tenor),
                calendar=calendar, convention=ql.ModifiedFollowing, rule=rule,
            )
            for tenor in (terms.fixed_frequency, terms.float_frequency)
        )  # fmt: skip
        side = ql.Swap.Payer if terms.direction == "pay_fixed" else ql.Swap.Receiver
        priced = ql.VanillaSwap(
            side, terms.notional, fixed_dates, terms.fixed_rate, COUNTERS[terms.fixed_day_count],
            float_dates, index, terms.spread, floating,
        )  # fmt: skip
        priced.setPricingEngine(ql.DiscountingSwapEngine(curve))
        npv = priced.NPV()
        index.clearFixings()
        return npv


@pytest.mark.parametrize(
    ("terms", "calendar"),
    [
        ({"start": "2026-01-09", "maturity": "2041-01-09"}, ql.TARGET()),
        ({"start": "2024-05-31", "maturity": "2031-08-29", "spread": 0.0015}, ql.TARGET()),
        ({"start": "2025-12-24", "maturity": "2033-03-01", "stub": "short_back"}, ql.TARGET()),
        (
            # The last period is two days long.
            {"start": "2026-04-09", "maturity": "2036-04-11", "stub": "short_back",
             "float_frequency": "3M", "calendar": "New York", "direction": "receive_fixed"},
            ql.UnitedStates(ql.UnitedStates.FederalReserve),
        ),
        (
            {"start": "2025-02-03", "maturity": "2055-02-03", "calendar": "TARGET+London",
             "fixed_day_count": "ACT/ACT", "fixing_days": 0},
            ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
        ),
    ],
)  # fmt: skip
def test_a_swap_is_worth_what_quantlib_says_to_the_cent(terms, calendar):
    usual = {"currency": "EUR", "notional": 1e6, "direction": "pay_fixed", "fixed_rate": 0.026}
    product = Swap(**usual | terms)
    fixings = {"EUR": {day(-n): 0.0234 for n in range(400)}}
    portfolio = book(netting_set("A", product), fixings=fixings)
    portfolio = with_market(portfolio, curves={"EUR": ZeroCurve(zero_rates=PILLARS)})
    assert value(portfolio) == pytest.approx(quantlib_value(product, calendar, 0.0234), abs=0.005)


@pytest.mark.parametrize(
    ("stub", "expected"),
    [
        ("short_front", ["2026-03-05", "2026-09-05", "2027-03-05"]),
        ("long_front", ["2026-09-05", "2027-03-05"]),
        ("short_back", ["2026-07-05", "2027-01-05", "2027-03-05"]),
        ("long_back", ["2026-07-05", "2027-03-05"]),
    ],
)
def test_stubs(stub, expected):
    assert ends(swap(maturity="2027-03-05", stub=stub)) == expected
    assert ends(swap(maturity="2027-01-05", stub=stub)) == ["2026-07-05", "2027-01-05"]


@pytest.mark.parametrize("calendar", sorted(set(CALENDARS) - {"none"}))
def test_every_calendar_moves_a_sunday(calendar):
    assert ends(swap(maturity="2026-03-15", calendar=calendar)) == ["2026-03-16"]


@pytest.mark.parametrize("currency", USUAL_SWAPS)
def test_a_swap_states_the_conventions_that_it_omitted(currency):
    terms = {"notional": 1, "direction": "pay_fixed", "fixed_rate": 0, "start": TODAY}
    product = Swap(currency=currency, maturity="2027-01-05", **terms)
    assert Swap.model_validate_json(product.model_dump_json(exclude_unset=True)) == product
    assert ends(product)[-1] == "2027-01-05"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"maturity": TODAY}, "not after the start"),
        ({"fixed_rate": 2.5}, "2.5% is 0.025"),
        ({"notional": float("nan")}, "finite"),
        ({"notional": True}, "not numbers"),
        ({"calendar": "Mars"}, "not a calendar"),
        ({"start": 20260105}, "YYYY-MM-DD"),
    ],
)
def test_impossible_terms_are_refused(terms, words):
    with pytest.raises(ValidationError, match=words):
        swap(**terms)


def test_a_forward_and_its_mirror_sum_to_zero_in_the_books_currency():
    portfolio = book(netting_set("A", forward(1e6, 0.8e6, 365), forward(-1e6, -0.8e6, 365)))
    bought, sold = clean_values(portfolio.netting_sets["A-1"], portfolio).values()
    assert bought == -sold == pytest.approx(0.9e6 * math.exp(-0.03) - 0.8e6 * math.exp(-0.02))


def test_todays_fixing_moves_only_its_own_coupon():
    client = netting_set("A", swap())
    implied, accrual = math.expm1(0.02 * 181 / 365) * 365 / 181, 181 / 365
    (fixing,) = implied_fixings(client, book(client))
    assert fixing == ("A-1/1", "EUR-6M", TODAY, pytest.approx(implied))
    quoted = book(client, fixings={"EUR-6M": {TODAY: 0.03}})
    moved = 1e7 * accrual * (0.03 - implied) * math.exp(-0.02 * accrual)
    assert value(quoted) - value(book(client)) == pytest.approx(moved)
    assert implied_fixings(client, quoted) == []


def test_a_day_old_swap_without_its_fixing_is_refused_by_deal_index_and_date():
    with pytest.raises(Refusal, match=r"A-1/1 needs the EUR-6M fixing of 2026-01-04"):
        value(book(netting_set("A", swap(start=day(-1), maturity="2030-01-04"))))


def test_the_last_flow_is_counted_once_in_cash():
    client = netting_set("A", swap(maturity="2026-07-05"))
    portfolio = replace(book(client, fixings={"EUR-6M": {TODAY: 0.03}}), date=day(181))
    coupon = pytest.approx(1e7 * 0.01 * 181 / 365)
    assert payments_due(client, portfolio, TODAY) == [Payment("A-1/1", day(181), "EUR", coupon)]
    assert payments_due(client, portfolio, day(181)) == []
    assert value(portfolio) == 0
    assert value_portfolio(with_model(portfolio, paths=64)).cva == 0


def test_a_tiny_stub_has_a_finite_value():
    dates = {"start": "2013-04-09", "maturity": "2023-04-11", "stub": "short_back"}
    product = swap(**dates, float_frequency="3M", calendar="New York", fixed_rate=0)
    floating = product.legs()[1]
    assert floating.end[-1] - floating.start[-1] == 1
    portfolio = replace(book(netting_set("A", product)), date=dt.date(2013, 4, 9))
    assert value(portfolio) == pytest.approx(-1e7 * math.expm1(-0.02 * 3654 / 365))


def test_a_fixing_between_grid_dates_comes_from_the_path():
    dates = {"start": "2026-03-20", "maturity": "2026-09-20"}
    rates = {"EUR": {"mean_reversion": 0, "volatility": 0.01}}
    portfolio = book(netting_set("A", swap(**dates)), rates=rates, steps_per_year=2)
    measures = exposure_measures(portfolio)["A-1"]
    # Once it has fixed, the exposure is that of an option at the money on the rate of 20 March.
    option = 1e7 * 184 / 365 * 0.01 * math.sqrt(74 / 365 / (2 * math.pi))
    summer = measures.years.index(183 / 365)
    assert (measures.epe[summer] + measures.ene[summer]) / 2 == pytest.approx(option, rel=0.03)


def test_a_deal_that_cannot_be_scheduled_stops_the_valuation_by_name():
    weekend = swap(start="2026-01-10", maturity="2026-01-11", calendar="TARGET")
    with pytest.raises(Refusal, match="Deal A-1/2 cannot be scheduled"):
        value_portfolio(book(netting_set("A", swap(), weekend)))


def test_any_dates_give_rising_periods_or_a_refusal():
    rng, refused = random.Random(4), 0
    for _ in range(3000):
        start = day(rng.randrange(800))
        product = swap(
            start=start,
            maturity=start + dt.timedelta(days=rng.choice([1, 2, 3, 29, 31, 33, 91, 366])),
            calendar=rng.choice(["TARGET", "Tokyo", "none"]),
            adjustment=rng.choice(get_args(Adjustment)),
            stub=rng.choice(get_args(Stub)),
            end_of_month=rng.random() < 0.5,
            float_frequency="1M",
        )
        try:
            floating = product.legs()[1]
        except Refusal:
            refused += 1
        else:
            assert len(floating.end) > 0
            assert (floating.end > floating.start).all(), product
    assert 0 < refused < 300
