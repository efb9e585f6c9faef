"""The estimate of memory, against what a valuation takes."""

import tracemalloc

import pytest

from engine.compute.backend import backend_named
from engine.valuation import value_portfolio
from tests.engine.cleared import mixed_cleared_book
from tests.ledger.test_business_days import folded
from tests.support import DAY, amended, deal, event, model, setup
from xva import Refusal


def assert_refused_at_its_peak(portfolio, monkeypatch):
    value_portfolio(portfolio)  # The kernels load, which is no part of the peak.
    tracemalloc.start()
    try:
        value_portfolio(portfolio)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(backend_named("auto"), "memory_bytes", peak)
    with pytest.raises(Refusal, match="GB of memory"):
        value_portfolio(portfolio)


def test_a_set_with_many_reference_names_is_refused_where_its_peak_would_not_fit(monkeypatch):
    names = [f"N{number}" for number in range(20)]
    cds = {"kind": "cds", "currency": "EUR", "notional": 1_000_000, "spread": 0.01}
    cds |= {"direction": "buy_protection", "start": DAY, "maturity": "2030-12-20"}
    moving = {name: {"mean_reversion": 0.5, "volatility": 0.1} for name in names}
    portfolio = folded(
        *setup(),
        event("market_observed", credit={n: {"hazard_rate": 0.02, "recovery": 0.4} for n in names}),
        model(volatility=0.1, paths=1024, steps_per_year=4, credit=moving),
        amended(margin_period_days=10),
        *(deal(name, cds | {"reference": name}) for name in names),
    ).portfolio()
    assert_refused_at_its_peak(portfolio, monkeypatch)


def test_so_is_a_book_with_a_clearing_service(monkeypatch):
    assert_refused_at_its_peak(mixed_cleared_book(), monkeypatch)
