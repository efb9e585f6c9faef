"""A credit default swap's terms and today's value."""

import datetime as dt
import random
from dataclasses import replace

import pytest
import QuantLib as ql  # noqa: N813
from pydantic import ValidationError

from engine.checks import check_portfolio
from engine.clean import annuity, clean_values
from engine.curves.evaluation_date import evaluation_date
from engine.errors import Refusal
from engine.market import Credit, ZeroCurve
from tests.engine.books import TODAY, book, cds, netting_set, with_market

HAZARDS = {"2027-06-01": 0.01, "2029-02-01": 0.05, "2045-01-01": 0.03}


def value(product, today=TODAY, **quotes):
    portfolio = with_market(book(netting_set("A", product), hazards={"R": 0.02}), **quotes)
    portfolio = replace(portfolio, date=today)
    return clean_values(portfolio.netting_sets["A-1"], portfolio)["A-1/1"]


def by_quantlib(product, today, rate, recovery):
    now, start, maturity = map(ql.Date.from_date, (today, product.start, product.maturity))
    rules = ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
    side = ql.Protection.Buyer if product.direction == "buy_protection" else ql.Protection.Seller
    with evaluation_date(today):
        schedule = ql.Schedule(start, maturity, ql.Period("3M"), *rules)
        terms = side, product.notional, product.spread, schedule, ql.Following, ql.Actual360()
        swap = ql.CreditDefaultSwap(
            *terms, True, True, start, ql.FaceValueClaim(), ql.Actual360(True), True, start, 3
        )
        dates = [now, *(ql.Date(day, "%Y-%m-%d") for day in HAZARDS)]
        hazards = ql.HazardRateCurve(dates, [0.01, *HAZARDS.values()], ql.Actual365Fixed())
        discount = ql.YieldTermStructureHandle(ql.FlatForward(now, rate, ql.Actual365Fixed()))
        survival = ql.DefaultProbabilityTermStructureHandle(hazards)
        swap.setPricingEngine(ql.MidPointCdsEngine(survival, recovery, discount))
        return swap.NPV()


@pytest.mark.parametrize("seed", range(40))
def test_value_agrees_with_quantlibs_midpoint_engine(seed):
    rng = random.Random(seed)
    today = TODAY + dt.timedelta(days=rng.randrange(340))
    start = today - dt.timedelta(days=rng.choice([0, 0, 1, 2, 40, 900]))
    product = cds(
        start=start,
        maturity=dt.date(rng.randrange(2027, 2037), rng.choice([3, 6, 9, 12]), 20),
        direction=rng.choice(["buy_protection", "sell_protection"]),
        spread=rng.choice([0.0025, 0.01, 0.05]),
    )
    rate, recovery = rng.uniform(-0.01, 0.06), rng.uniform(0, 0.8)
    quotes = {
        "curves": {"EUR": ZeroCurve(zero_rate=rate)},
        "credit": {"R": Credit(hazard_rates=HAZARDS, recovery=recovery)},
    }
    expected = by_quantlib(product, today, rate, recovery)
    assert value(product, today, **quotes) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("start", ["2026-01-05", "2026-03-19", "2026-03-20", "2027-02-01"])
def test_the_buyer_pays_for_each_day_after_the_start(start):
    """With no hazard and no interest, the coupons less the rebate are 100 a day."""
    product = cds(start=start, spread=0.036)
    quotes = {
        "curves": {"EUR": ZeroCurve(zero_rate=0)},
        "credit": {"R": Credit(hazard_rate=0, recovery=0.4)},
    }
    assert value(product, **quotes) == pytest.approx(-100 * (product.maturity - product.start).days)


def test_its_annuity_runs_on_its_coupons():
    portfolio = book(netting_set("A", cds(start="2025-12-22")), zero_rates=(0, 0))
    days = (dt.date(2030, 12, 21) - dt.date(2025, 12, 22)).days
    deal = portfolio.netting_sets["A-1"].deals["A-1/1"]
    assert annuity(deal, portfolio) == pytest.approx(1e6 * days / 360)


@pytest.mark.parametrize(
    ("name", "fault"),
    [("BANK", "the bank itself"), ("A", "counterparty of A-1"), ("Z", "no credit")],
)
def test_a_reference_that_cannot_be_one_is_refused(name, fault):
    with pytest.raises(Refusal, match=fault) as refused:
        check_portfolio(book(netting_set("A", cds(reference=name))))
    assert [problem.field for problem in refused.value.problems] == ["product.reference"]


@pytest.mark.parametrize(
    "terms",
    [{"spread": 100}, {"spread": -0.01}, {"maturity": TODAY}, {"direction": "pay_fixed"}],
    ids=str,
)
def test_bad_terms_are_refused_by_field(terms):
    with pytest.raises(ValidationError) as refused:
        cds(**terms)
    assert [error["loc"] for error in refused.value.errors()] == [tuple(terms)]
