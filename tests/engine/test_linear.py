"""Overnight, basis and cross-currency swaps, FRAs and FX swaps, in closed form."""

import datetime as dt
import math
import pickle
import random
from dataclasses import replace

import pytest

from engine.clean import annuity, clean_values, implied_fixings, payments_due
from engine.errors import Refusal
from engine.portfolio import Deal
from ledger.validation import parse_event
from tests.engine.books import TODAY, book, day, netting_set, swap
from tests.engine.linear_cases import CASES, case, on_the_market, product
from tests.support import deal

OIS = {"kind": "ois", "currency": "EUR", "notional": 1e6, "direction": "pay_fixed"}
OIS |= {"fixed_rate": 0.02, "start": "2026-01-05", "maturity": "2028-01-05"}
FRA = OIS | {"kind": "fra", "start": "2026-04-07", "maturity": "2026-07-07"}
LIFE = {"start": "2026-01-07", "maturity": "2028-01-07"}
BASIS = LIFE | {"kind": "basis_swap", "currency": "EUR", "notional": 1e6}
BASIS |= {"pay": {"index": "EUR-3M"}, "receive": {"index": "EUR-6M"}}
EUROS, DOLLARS = ({"currency": currency, "notional": 1e6} for currency in ("EUR", "USD"))
CROSS = LIFE | {"kind": "cross_currency_swap", "pay": EUROS | {"fixed_rate": 0.02}}
CROSS |= {"receive": DOLLARS | {"fixed_rate": 0.04, "frequency": "1Y"}}
FX_SWAP = LIFE | {"kind": "fx_swap", "buy_currency": "USD", "buy_amount": 1e6}
FX_SWAP |= {"sell_currency": "EUR", "sell_amount": 9e5}


def value(*products, market=lambda portfolio: portfolio, **terms):
    client = netting_set("A", *products)
    return list(clean_values(client, market(book(client, **terms))).values())


@pytest.mark.parametrize("name", CASES)
def test_a_million_is_worth_what_quantlib_says_to_the_cent(name):
    terms, expected, _ = case(name)
    assert value(terms, market=on_the_market) == [pytest.approx(expected, abs=0.005)]
    assert Deal.read(Deal("D", terms).text).product == terms


def test_deals_of_every_kind_keep_their_values_in_one_netting_set():
    products, expected, _ = zip(*map(case, CASES), strict=True)
    assert value(*products, market=on_the_market) == pytest.approx(expected, abs=0.005)


def test_an_overnight_coupon_compounds_each_fixing_over_its_nights():
    """On any dates, adjusted or not, against a loop over the calendar."""
    rng = random.Random(7)
    rates = {day(n): rng.uniform(-0.01, 0.05) for n in range(-10, 130)}
    for _ in range(40):
        first = rng.randrange(30)
        last = first + rng.randrange(1, 90)
        dates = {"start": day(first), "maturity": day(last), "payment_lag": 0, "fixed_rate": 0}
        client = netting_set(
            "A", product(OIS | dates | {"calendar": "none", "fixing_calendar": "weekends"})
        )
        nights = [day(n - max(day(n).weekday() - 4, 0)) for n in range(first, last)]
        growth = math.prod(1 + rates[d] * nights.count(d) / 360 for d in set(nights))
        portfolio = replace(book(client, fixings={"EUR-ON": rates}), date=day(last))
        (paid,) = payments_due(client, portfolio, TODAY)
        assert paid.amount == pytest.approx(1e6 * (growth - 1), abs=1e-6)


def test_todays_overnight_rate_is_implied_once_and_a_quote_moves_one_night():
    client = netting_set("A", product(OIS), product(OIS | {"fixed_rate": 0.03}))
    implied = math.expm1(0.02 / 365) * 360
    assert implied_fixings(client, book(client)) == [("", "EUR-ON", TODAY, pytest.approx(implied))]
    (moved,), (before,) = (
        value(product(OIS), fixings={"EUR-ON": {TODAY: 0.03}}),
        value(product(OIS)),
    )
    # It compounds through the other 364 nights, and is paid a day after them.
    assert moved - before == pytest.approx(1e6 * (0.03 - implied) / 360 * math.exp(-0.04 / 365))


def test_missing_overnight_fixings_are_one_problem_for_all_deals_and_days():
    seasoned = [product(OIS | {"start": start}) for start in ("2025-12-01", "2025-12-22")]
    with pytest.raises(Refusal) as refused:
        value(product(OIS), *seasoned, fixings={"EUR-ON": {dt.date(2025, 12, 2): 0.02}})
    (problem,) = pickle.loads(pickle.dumps(refused.value)).problems
    # December has 21 TARGET days, and the 2nd of January follows.
    assert problem.cause.startswith(
        "Deal A-1/2 and 1 other need the EUR-ON fixings of 2025-12-01, 2025-12-03 and "
        "19 more days up to 2026-01-02,"
    )


@pytest.mark.parametrize(("fixing_days", "fixed", "paid"), [(2, 86, 92), (0, 92, 93)])
def test_an_fra_settles_its_discounted_interest_at_the_start(fixing_days, fixed, paid):
    client = netting_set("A", product(FRA | {"fixing_days": fixing_days}))
    portfolio = replace(book(client, fixings={"EUR-3M": {day(fixed): 0.05}}), date=day(100))
    amount = pytest.approx(1e6 * 0.03 * 91 / 360 / (1 + 0.05 * 91 / 360))
    assert payments_due(client, portfolio, TODAY) == [("A-1/1", day(paid), "EUR", amount)]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (OIS | {"notionals": {"2027-01-05": 5e5}}, 1.5e6 * 365 / 360),
        (FRA, 1e6 * 91 / 360),
        (BASIS, 1e6 * 730 / 360),
        (CROSS, 0.9 * 2e6),
        (FX_SWAP | {"rebuy_amount": 8e5}, 0.9 * 2e6),
    ],
)
def test_annuities_at_zero_rates(terms, expected):
    assert annuity(Deal("D", product(terms)), book(zero_rates=(0, 0))) == pytest.approx(expected)


def test_a_swap_that_uses_no_new_term_is_stored_without_them():
    assert list(swap().model_dump())[-1] == "end_of_month"


@pytest.mark.parametrize(
    ("terms", "field", "words"),
    [
        (OIS | {"currency": "MXN"}, "", "no usual overnight conventions"),
        (OIS | {"float_day_count": "30/360"}, ".float_day_count", "ACT/360"),
        (OIS | {"index": "USD-SOFR"}, ".index", "not an index of EUR"),
        (OIS | {"kind": "swap", "index": "EUR-ESTR"}, ".index", "kind ois"),
        (OIS | {"notionals": {"2027-01-05": -1}}, ".notionals.2027-01-05", "-1"),
        (OIS | {"spreads": {"2027-01-05": 25}}, ".spreads.2027-01-05", "fractions"),
        (OIS | {"notionals": {"2027-02-05": 1}}, ".notionals", "would never apply"),
        (OIS | {"fixed_rates": {"2026-01-05": 0.03}}, ".fixed_rates", "not after the start"),
        (FRA | {"maturity": "2026-04-07"}, ".maturity", "not after the start"),
        (BASIS | {"pay": {}}, ".pay", "names no index"),
        (BASIS | {"pay": {"index": "PRIME"}}, ".pay.frequency", "missing"),
        (BASIS | {"pay": {"index": "EUR-3M", "sprad": 0}}, ".pay.sprad", "Did you mean spread"),
        (BASIS | {"pay": {"index": "EUR-ON", "fixing_days": 5}}, ".pay", "lookback"),
        (BASIS | {"pay": {"index": "EUR-ON", "day_count": "30/360"}}, ".pay", "not compounded"),
        (CROSS | {"pay": EUROS}, ".pay", "has no rate"),
        (CROSS | {"pay": CROSS["pay"] | {"index": "EUR-3M"}}, ".pay", "has no index"),
        (CROSS | {"pay": CROSS["receive"]}, ".receive", "sides are in USD"),
        (CROSS | {"pay": CROSS["pay"] | {"fx_reset": True}}, ".pay", "resets with the FX rate"),
        (FX_SWAP, "", "rebuy_amount"),
    ],
)
def test_bad_terms_are_refused_by_field(terms, field, words):
    with pytest.raises(Refusal, match=words) as refused:
        parse_event(deal("D", terms, id="d")).product.legs()
    assert [problem.field for problem in refused.value.problems] == [f"product{field}"]
