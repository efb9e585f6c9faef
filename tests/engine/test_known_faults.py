"""Faults that other pricers have shipped."""

import math

import pytest

from engine.allocation import allocate
from engine.errors import Refusal
from engine.measures import exposure_measures
from engine.valuation import value_portfolio
from engine.wrong_way import wrong_way_parts
from tests.engine.books import book, day, forward, netting_set, swap


def test_a_swap_deep_in_the_money_has_a_funding_cost_and_no_benefit():
    """One payment of a million, a year away, funded at 100 bp."""
    yearly = {"fixed_frequency": "1Y", "float_frequency": "1Y", "maturity": day(365)}
    client = netting_set("A", swap(direction="receive_fixed", fixed_rate=0.1, **yearly))
    rates = {"EUR": {"mean_reversion": 0.03, "volatility": 0.01}}
    terms = {"hazards": {"BANK": 0.01, "A": 0}, "recovery": 0, "zero_rates": (0, 0), "rates": rates}
    measures = exposure_measures(book(client, paths=256, **terms))["A-1"]
    assert (measures.fca, measures.fba) == (pytest.approx(-1e6 * math.expm1(-0.01), rel=1e-3), 0)


def test_renaming_a_netting_set_moves_none_of_its_figures():
    def shares(name):
        first = netting_set("A", forward(5e6, 4e6, 730), name=name)
        sets = first, netting_set("B", forward(2e6, 1e6, 730), name="B")
        portfolio = book(*sets, hazards={"A": 0.01, "B": 0.05}, paths=256, steps_per_year=1)
        found = allocate(portfolio).netting_sets
        return [value for own in (name, "B") for value in vars(found[own]).values()]

    assert shares("Z") == pytest.approx(shares("A"), rel=1e-9)


@pytest.mark.parametrize(
    "analysis", [value_portfolio, allocate, exposure_measures, wrong_way_parts]
)
def test_a_deal_that_cannot_be_built_is_named_and_never_dropped(analysis):
    sets = (
        netting_set("A", swap()),
        netting_set("B", swap(), swap(start=day(-1), maturity="2027-01-04")),
    )
    with pytest.raises(Refusal) as refusal:
        analysis(book(*sets, paths=64))
    assert [problem.deal for problem in refusal.value.problems] == ["B-1/2"]
