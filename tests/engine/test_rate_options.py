"""Today's values of caps, floors and swaptions, against QuantLib and by parity."""

import random

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from pydantic import ValidationError

from engine.curves.evaluation_date import evaluation_date
from engine.errors import Refusal
from engine.market import ZeroCurve
from tests.engine.books import TODAY, swap, with_market
from tests.engine.rate_options import cap, holding, swaption, values, yearly

ACTUAL, NONE, HALF = ql.Actual365Fixed(), ql.NullCalendar(), ql.Period("6M")


@pytest.fixture(autouse=True)
def _today():
    with evaluation_date(TODAY):
        yield


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date.from_date(TODAY), rate, ACTUAL))


def schedule_and_index(product, curve):
    start, end = map(ql.Date.from_date, (product.start, product.maturity))
    rules = NONE, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    index = ql.IborIndex("Test", HALF, 0, ql.EURCurrency(), *rules[:2], False, ACTUAL, curve)
    return ql.Schedule(start, end, HALF, *rules), index


def their_swaption(product, curve, engine):
    dates, index = schedule_and_index(product, curve)
    side = ql.Swap.Payer if product.direction == "pay_fixed" else ql.Swap.Receiver
    fixed = dates, product.fixed_rate, ACTUAL
    underlying = ql.VanillaSwap(
        side, product.notional, *fixed, dates, index, product.spread, ACTUAL
    )
    if product.expiry:
        exercise = ql.EuropeanExercise(ql.Date.from_date(product.expiry))
    else:
        exercise = ql.BermudanExercise(list(map(ql.Date.from_date, product.exercise_dates)))
    option = ql.Swaption(underlying, exercise)
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("seed", range(8))
def test_europeans_equal_quantlibs_closed_forms(seed):
    rng = random.Random(seed)
    a, sigma, rate = rng.uniform(0.001, 0.3), rng.uniform(0.004, 0.02), rng.uniform(0.005, 0.05)
    strike, direction = rate + rng.uniform(-0.004, 0.01), rng.choice(["pay_fixed", "receive_fixed"])
    option = swaption(fixed_rate=strike, direction=direction, expiry="2028-01-20")
    products = option, cap(strike=strike), cap("floor", strike=strike, position="sold")
    model, (dates, index) = (
        ql.HullWhite(flat(rate), a, sigma),
        schedule_and_index(cap(), flat(rate)),
    )
    expected = [their_swaption(option, flat(rate), ql.JamshidianSwaptionEngine(model))]
    for kind, sign in (ql.Cap, 1), (ql.Floor, -1):
        theirs = kind(ql.IborLeg([10e6], dates, index), [strike])
        theirs.setPricingEngine(ql.AnalyticCapFloorEngine(model))
        expected.append(sign * theirs.NPV())
    ours = values(holding(*products, reversion=a, volatility=sigma, rate=rate))
    assert ours == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("direction", "rate"), [("pay_fixed", 0.02), ("receive_fixed", -0.01)])
def test_a_bermudan_equals_quantlibs_finite_differences(direction, rate):
    option = swaption(
        direction=direction, fixed_rate=rate, exercise_dates=yearly(2028, 2032, "02-10")
    )
    engine = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(flat(rate), 0.05, 0.01), 200, 200)
    expected = their_swaption(option, flat(rate), engine)
    assert values(holding(option, rate=rate)) == pytest.approx([expected], rel=2e-3)


@pytest.mark.parametrize("dates", [None, yearly(2028, 2032)], ids=["European", "Bermudan"])
def test_a_projection_curve_and_piecewise_volatility_equal_quantlibs_gaussian_model(dates):
    option = swaption(fixed_rate=0.027, spread=0.001, exercise_dates=dates)
    steps = {"2027-03-01": 0.006, "2029-09-01": 0.012, "2040-01-01": 0.008}
    portfolio = holding(option, volatility=steps)
    portfolio = with_market(portfolio, curves={"EUR-6M": ZeroCurve(zero_rate=0.025)})
    quotes = [ql.QuoteHandle(ql.SimpleQuote(x)) for x in (*steps.values(), 0.05)]
    model = ql.Gsr(
        flat(0.02), [ql.DateParser.parseISO(d) for d in steps][:2], quotes[:3], quotes[3:], 10
    )
    expected = their_swaption(option, flat(0.025), ql.Gaussian1dSwaptionEngine(model, 128))
    assert values(portfolio) == pytest.approx([expected], rel=1e-3)


@pytest.mark.parametrize(
    ("reversion", "volatility"), [(0.05, 0.01), (0, 0.01), (0.05, 0), (5, 0.2)]
)
@pytest.mark.parametrize("strike", [-0.012, 0.01])
def test_parity_holds_at_negative_rates(reversion, volatility, strike):
    terms = {"start": "2028-01-05", "maturity": "2031-01-05"}
    fixed = terms | {"fixed_rate": strike}
    products = (
        swap(**fixed),
        swaption(**fixed),
        swaption(**fixed, direction="receive_fixed", position="sold", settlement="cash"),
        cap(**terms, strike=strike),
        cap("floor", **terms, strike=strike, position="sold"),
    )
    portfolio = holding(*products, reversion=reversion, volatility=volatility, rate=-0.01)
    forward, payer, receiver, capped, floored = values(portfolio)
    assert [payer + receiver, capped + floored] == pytest.approx([forward] * 2, abs=1e-3)
    assert min(payer, capped) >= max(forward, 0) - 1e-3
    if not volatility:
        assert [payer, capped] == pytest.approx([max(forward, 0)] * 2, abs=1e-3)


def test_with_no_volatility_a_bermudan_is_its_best_swap():
    dates, curve = yearly(2028, 2032), ZeroCurve(zero_rates={"4Y": 0.01, "8Y": 0.025})
    swaps = [swap(start=start, maturity="2033-02-17") for start in dates]
    portfolio = holding(swaption(exercise_dates=dates), *swaps, volatility=0)
    bermudan, *forwards = values(with_market(portfolio, curves={"EUR": curve}))
    assert bermudan == pytest.approx(max(forwards), rel=1e-9)
    assert max(forwards) == forwards[2]


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"exercise_dates": ["2029-02-17", "2028-02-17"]}, "not after 2029-02-17"),
        ({"exercise_dates": ["2029-02-17"], "expiry": "2028-02-17"}, "either expiry"),
        ({"exercise_dates": ["2031-02-17"], "notionals": {"2030-02-17": 0}}, "No notional"),
        ({"expiry": "2028-02-18"}, "first period starts"),
        ({"exercise_dates": ["2028-02-17", "2032-08-18"]}, "last period starts"),
    ],
)
def test_exercise_dates_that_make_no_sense_are_refused(terms, said):
    with pytest.raises((Refusal, ValidationError), match=said):
        swaption(**terms).legs()


@pytest.mark.parametrize("seed", range(4))
def test_long_options_at_any_strike_and_volatility_equal_a_quadrature(seed):
    rng, u = random.Random(seed), np.linspace(-25, 25, 5001)[:, None]
    a, sigma = (0.03, 0.06) if seed == 0 else (rng.uniform(0.01, 0.3), rng.uniform(0.001, 0.08))
    terms = {"start": "2029-10-09", "maturity": "2056-10-09", "notional": 1, "expiry": "2029-10-05"}
    options = [
        swaption(**terms, fixed_rate=strike, direction=direction)
        for strike in (-0.0273, *(rng.uniform(-0.05, 0.1) for _ in range(6)))
        for direction in ("pay_fixed", "receive_fixed")
    ]
    days = [day.to_date() for day in schedule_and_index(options[0], flat(0.02))[0]]
    expiry, *times = ((day - TODAY).days / 365 for day in (options[0].expiry, *days))
    deviation = sigma * np.sqrt(-np.expm1(-2 * a * expiry) / (2 * a))
    s = -np.expm1(-a * (np.array(times) - expiry)) / a * deviation
    bonds = np.exp(-0.02 * np.array(times) - (u + s) ** 2 / 2) / np.sqrt(2 * np.pi)
    floating, annuity = bonds[:, 0] - bonds[:, -1], bonds[:, 1:] @ np.diff(times)
    sides = {"pay_fixed": 1, "receive_fixed": -1}
    swaps = (sides[o.direction] * (floating - o.fixed_rate * annuity) for o in options)
    expected = [0.01 * np.maximum(worth, 0).sum() for worth in swaps]
    assert values(holding(*options, reversion=a, volatility=sigma)) == pytest.approx(
        expected, abs=2e-5
    )
