"""CSAs, against closed forms and against a plain simulation of every daily call."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from pydantic import ValidationError

from engine.csa import Csa
from engine.margin_calls import margin_due
from engine.portfolio import Margin
from engine.valuation import value_portfolio
from tests.engine.books import book, day, forward, netting_set

NORMAL = NormalDist()
DOLLARS, VOLATILITY, DAYS = 90e6, 0.15, 730
YEARS_ALIVE = -math.expm1(-0.02 * 2) / 0.02


def secured(csa, days=14, euros=90e6, margin=None, **terms):
    """A forward under zero rates, so that its value is a lognormal less a constant."""
    client = netting_set(
        "A",
        forward(100e6, euros, DAYS),
        margin_period_days=days,
        csa=csa,
        margin=margin or Margin(),
    )
    return book(client, **{"zero_rates": (0, 0), "paths": 8192} | terms)


def due(portfolio):
    return margin_due(portfolio.netting_sets["A-1"], portfolio)


def gap_quantile(level, sign, days=14):
    """Of the gain or the loss over a margin period, per euro of the dollar leg."""
    spread = VOLATILITY * math.sqrt(days / 365)
    return sign * math.expm1(sign * spread * NORMAL.inv_cdf(level) - spread**2 / 2)


def gap_beyond(margin, sign, days=14):
    """The mean gain or loss beyond a margin, per euro of the dollar leg."""
    spread, strike = VOLATILITY * math.sqrt(days / 365), 1 + sign * margin
    d = -math.log(strike) / spread + spread / 2
    return sign * (NORMAL.cdf(sign * d) - strike * NORMAL.cdf(sign * (d - spread)))


def daily_calls_cva(csa, days, euros):
    """CVA with the rule applied day by day, on paths of its own."""
    rng, paths, step = np.random.default_rng(5), 20_000, VOLATILITY / math.sqrt(365)
    client = math.inf if csa.one_way == "bank_posts" else csa.threshold
    bank = math.inf if csa.one_way == "client_posts" else csa.threshold
    leg, held, cva = np.full(paths, DOLLARS), np.zeros(paths), 0.0
    for today in range(1, DAYS + 1):
        half = rng.normal(size=paths // 2)
        leg *= np.exp(step * np.concatenate([half, -half]) - step**2 / 2)
        if today % csa.call_frequency_days == 0:
            covered = leg - euros + csa.independent_amount
            required = np.maximum(covered - client, 0) - np.maximum(-covered - bank, 0)
            held = np.where(np.abs(required - held) >= csa.minimum_transfer, required, held)
        closed = leg * np.exp(step * math.sqrt(days) * rng.normal(size=paths) - step**2 * days / 2)
        odds = 0.02 / 365 * math.exp(-0.02 * today / 365)
        cva += 0.6 * odds * np.maximum(closed - euros - held, 0).mean()
    return cva


@pytest.mark.parametrize(
    ("terms", "days"),
    [
        ({"threshold": 4e6}, 14),
        ({"one_way": "client_posts"}, 14),
        ({"one_way": "bank_posts"}, 14),
        ({"independent_amount": 2e6}, 14),
        ({"independent_amount": -2e6}, 0),
        ({"minimum_transfer": 5e6}, 2),
        ({"minimum_transfer": 1.5e6}, 0),
        ({"call_frequency_days": 7}, 5),
        ({"threshold": 1e6, "minimum_transfer": 5e5, "call_frequency_days": 2}, 10),
    ],
)
def test_variation_margin_rules_match_daily_calls(terms, days):
    csa = Csa(**terms)
    cva = value_portfolio(secured(csa, days)).cva
    assert cva == pytest.approx(daily_calls_cva(csa, days, 90e6), rel=0.03)


def test_initial_margin_leaves_the_residual_gap_and_costs_its_funding():
    posted, received = gap_quantile(0.99, -1), gap_quantile(0.8, 1)
    margin = Margin({}, {"EUR": DOLLARS * posted}, {"EUR": DOLLARS * received})
    csa = Csa(posted_im_level=0.99, received_im_level=0.8)
    result = value_portfolio(secured(csa, margin=margin))
    both_alive = -math.expm1(-0.04 * 2) / 0.04
    assert result.cva == pytest.approx(
        0.012 * YEARS_ALIVE * DOLLARS * gap_beyond(received, 1), rel=0.02
    )
    assert (
        result.mva == result.mda == pytest.approx(0.012 * YEARS_ALIVE * DOLLARS * posted, rel=0.01)
    )
    assert result.ftd_dva == pytest.approx(
        0.012 * both_alive * DOLLARS * gap_beyond(posted, -1), rel=0.08
    )
    assert result.netting_sets["A-1"].funded_margin == pytest.approx(DOLLARS * posted)


def test_a_specialist_lender_charges_only_for_the_margin_that_a_default_would_use():
    csa, posted = Csa(posted_im_level=0.85, im_funding="specialist_lender"), gap_quantile(0.85, -1)
    result = value_portfolio(secured(csa, margin=Margin({}, {"EUR": DOLLARS * posted})))
    used = DOLLARS * (gap_beyond(0, -1) - gap_beyond(posted, -1))
    assert result.mva == result.mda == pytest.approx(0.012 * YEARS_ALIVE * used, rel=0.015)
    assert result.netting_sets["A-1"].funded_margin == pytest.approx(used, rel=0.04)


def test_margin_lowers_capital_and_funding():
    open_, variation, initial = (
        value_portfolio(secured(csa, euros=70e6, margin=Margin({"EUR": 20e6} if csa else {})))
        for csa in (None, Csa(), Csa(received_im_level=0.99))
    )
    assert open_.kva > 5 * variation.kva > 25 * initial.kva > 0
    assert open_.fva > 100 * variation.fva


def test_capital_under_a_csa_is_the_shortfall_of_the_gap():
    # The chance of a default is under the tail's, so every gap loss is in the tail.
    result = value_portfolio(secured(Csa(), hazards={"A": 0.01}, es_level=0.95))
    expected_loss = 0.6 * -math.expm1(-0.01) * DOLLARS * gap_beyond(0, 1)
    assert result.ec == pytest.approx(expected_loss / 0.05 - expected_loss, rel=0.05)


def test_the_actual_balance_holds_until_the_next_call():
    certain = {"euros": 80e6, "fx_volatility": 0, "paths": 256}
    for days in (1, 7, 20):
        csa = Csa(call_frequency_days=days)
        short = value_portfolio(secured(csa, margin=Margin({"EUR": 4e6}), **certain))
        assert short.cva == pytest.approx(0.6 * 6e6 * -math.expm1(-0.02 * days / 365), rel=1e-3)
        assert value_portfolio(secured(csa, margin=Margin({"EUR": 10e6}), **certain)).cva < 0.01


@pytest.mark.parametrize(
    ("shortfall", "call"), [(99_999, 0), (100_000, 100_000), (-100_000, -100_000)]
)
def test_a_shortfall_moves_in_full_or_not_at_all(shortfall, call):
    margin, csa = Margin({"EUR": 10e6 - shortfall}), Csa(minimum_transfer=100_000)
    portfolio = secured(csa, euros=80e6, margin=margin, fx_volatility=0, paths=256)
    assert due(portfolio).variation_call == pytest.approx(call)
    years = 1 / 365 if call else YEARS_ALIVE
    assert value_portfolio(portfolio).cva == pytest.approx(
        0.012 * years * max(shortfall, 0), rel=1e-3, abs=0.01
    )


def test_todays_call_takes_thresholds_in_the_csas_currency():
    csa = Csa(threshold=1e6, bank_threshold=0, independent_amount=500_000, currency="USD")
    owed = due(secured(csa, euros=80e6, margin=Margin({"USD": 2e6})))
    assert (owed.variation_required, owed.variation_call) == pytest.approx((9.55e6, 7.75e6))
    assert due(secured(csa, euros=95e6)).variation_required == pytest.approx(-4.55e6)
    assert owed.initial_posted_required is None


def test_todays_initial_margin_is_the_quantile_of_the_gap():
    owed = due(secured(Csa(posted_im_level=0.99, received_im_level=0.75)))
    assert owed.initial_posted_required == pytest.approx(DOLLARS * gap_quantile(0.99, -1), rel=0.01)
    assert owed.initial_received_required == pytest.approx(
        DOLLARS * gap_quantile(0.75, 1), rel=0.01
    )


def test_margin_goes_back_when_the_deals_are_gone_and_freezes_on_a_default():
    terms = {"csa": Csa(minimum_transfer=1e6, posted_im_level=0.99), "margin": Margin({"EUR": 500})}
    emptied = due(book(netting_set("A", **terms)))
    assert (emptied.variation_call, emptied.initial_posted_required) == (-500, 0)
    frozen = due(book(netting_set("A", forward(9e6, 1e6), defaulted_on=day(0), **terms)))
    assert (frozen.variation_call, frozen.variation_required) == (0, None)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"posted_im_level": 0.5}, "posted_im_level"),
        ({"received_im_level": 1}, "received_im_level"),
        ({"threshold": -1}, "threshold"),
        ({"minimum_transfer": -1}, "minimum_transfer"),
        ({"variation_margin": False, "threshold": 5}, "threshold cannot apply"),
    ],
)
def test_impossible_terms_are_refused_by_name(terms, words):
    with pytest.raises(ValidationError, match=words):
        Csa(**terms)
