import numpy as np
import pytest
from pydantic import ValidationError

from engine.errors import Refusal
from engine.market import Credit, Market, ZeroCurve, check_pillars
from engine.model import Model
from tests.engine.books import STILL, TODAY, day


def test_forwards_are_flat_between_pillars_and_beyond_them():
    curve = ZeroCurve(zero_rates={"2Y": 0.03, "1Y": 0.02}).forwards(TODAY)
    years = np.array([-1, 0.5, 1, 1.5, 2, 5])
    assert curve.integral(years) == pytest.approx([0, 0.01, 0.02, 0.04, 0.06, 0.18])


def test_dated_pillars_fall_away_as_they_pass():
    credit = Credit(hazard_rates={"2026-02-04": 0.01, "2027-01-05": 0.05}, recovery=0.4)
    year = np.ones(1)
    assert credit.hazards(TODAY).integral(year) == pytest.approx((30 * 0.01 + 335 * 0.05) / 365)
    assert credit.hazards(day(100)).integral(year) == pytest.approx(0.05)
    assert credit.hazards(day(999)).integral(year) == pytest.approx(0.05)


def test_two_quotes_for_one_date_are_refused():
    with pytest.raises(Refusal, match="12M and 1Y"):
        check_pillars({"12M": 0.02, "1Y": 0.03}, TODAY)


def test_a_tenor_that_rolls_on_to_a_dated_pillar_is_averaged_with_it():
    curve = ZeroCurve(zero_rates={"1Y": 0.02, "2027-01-06": 0.03})
    assert curve.forwards(day(1)).integral(np.ones(1)) == pytest.approx(0.025)


@pytest.mark.parametrize("terms", [{}, {"zero_rate": 0.01, "zero_rates": {"1Y": 0.01}}])
def test_a_curve_is_flat_or_by_pillar(terms):
    with pytest.raises(ValidationError, match="either zero_rate"):
        ZeroCurve(**terms)


def test_what_a_newer_market_omits_is_carried_forward():
    older = Market(fx={"USD": 0.9, "GBP": 1.2}, fixings={"EUR-6M": {day(-1): 0.01}})
    merged = older.updated(Market(fx={"USD": 0.8}, fixings={"EUR-6M": {TODAY: 0.02}}))
    assert merged.fx == {"USD": 0.8, "GBP": 1.2}
    assert merged.fixings == {"EUR-6M": {day(-1): 0.01, TODAY: 0.02}}
    assert merged.digest != older.digest


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([("EUR", "USD", -0.8), ("EUR", "GBP", -0.7), ("USD", "GBP", -0.6)], "semi-definite"),
        ([("EUR", "JPY", 0.1)], "'rate:JPY' is not among"),
        ([("EUR", "EUR", 0.1)], "with itself"),
        ([("EUR", "USD", 0.1), ("USD", "EUR", 0.2)], "given twice"),
    ],
)
def test_impossible_correlations_are_refused(pairs, words):
    correlations = [{"between": [f"rate:{a}", f"rate:{b}"], "value": v} for a, b, v in pairs]
    with pytest.raises(ValidationError, match=words):
        Model(rates=dict.fromkeys(["EUR", "USD", "GBP"], STILL), correlations=correlations)
