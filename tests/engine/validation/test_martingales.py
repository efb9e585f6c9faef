"""Each test passes on the engine as it is, and fails once a drift is planted in what it tests."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from engine.csa import Csa
from engine.exposure import client
from engine.learning.choice import with_learner
from engine.learning.linear import Regression
from engine.simulation.drivers import UNIT, MarketPaths
from engine.validation import gains
from engine.validation.fitted import Fitted
from engine.validation.martingales import martingale_section
from engine.validation.term_structures import term_structure_section
from engine.validation.verdict import failures
from tests.engine import asset_options, rate_options
from tests.engine.books import book, cds, forward, index_swap, mixed_book, netting_set, swap

MOVING = {"mean_reversion": 0.05, "volatility": 0.01}


def small_book(**model):
    terms = {"paths": 1024, "steps_per_year": 2, "rates": {"EUR": MOVING, "USD": MOVING}}
    return book(netting_set("A", forward(10e6, 8e6, 730)), **terms | model)


def failed(portfolio, section=martingale_section):
    return {line.name for line in failures(section(Fitted(portfolio)).lines)}


def test_a_sound_engine_passes():
    assert failed(small_book()) == set()


@pytest.mark.parametrize(
    ("currency", "drift", "name"),
    [("EUR", 0.0002, "Discount factor of EUR"), ("USD", 0.003, "Discounted FX rate of USD")],
)
def test_a_drift_in_a_currency_fails(monkeypatch, currency, drift, name):
    simulate = MarketPaths.__init__

    def drifting(market, *terms):
        simulate(market, *terms)
        for driver, row in market.row.items():
            if driver.currency == currency:
                market.states[row, UNIT] *= np.exp(drift * market.grid.times)[:, None]

    monkeypatch.setattr(MarketPaths, "__init__", drifting)
    assert name in failed(small_book())


def test_a_drift_in_survival_fails(monkeypatch):
    odds = client.default_odds
    monkeypatch.setattr(client, "default_odds", lambda *terms: 1.01 * odds(*terms))
    assert "Default of A, by its intensity" in failed(small_book())


@pytest.mark.slow
def test_defaults_that_are_drawn_late_fail(monkeypatch):
    cells = client.default_cells
    monkeypatch.setattr(client, "default_cells", lambda *terms: cells(*terms) + 2)
    names = failed(small_book())
    assert "Default of A, as drawn" in names
    assert "Default of A, by its intensity" not in names


def test_a_drift_in_clean_values_fails(monkeypatch):
    values = gains.values_after

    def drifting(world, *terms):
        return values(world, *terms) + 100_000 * world.grid.times[:, None, None]

    monkeypatch.setattr(gains, "values_after", drifting)
    assert failed(small_book()) == {"Value plus flows of A-1"}


def test_reserves_that_are_a_fifth_short_fail(monkeypatch):
    mean = Regression.mean
    monkeypatch.setattr(Regression, "mean", lambda *terms: 0.8 * mean(*terms))
    assert "Trading loss, defaults averaged" in failed(small_book())


@pytest.mark.slow
def test_reserves_that_ignore_the_state_fail():
    names = failed(with_learner(small_book(), "constant"))
    assert "Loss to come, where the book needs most funding" in names


def margined(*products):
    csa = Csa(posted_im_level=0.99, received_im_level=0.99)
    return netting_set("A", *products, margin_period_days=14, csa=csa)


@pytest.mark.slow
def test_margin_has_its_closed_form_pathwise_and_a_heavier_tail_unconditionally():
    """A dollar is lognormal, so IM is a fixed share of the dollars, whose mean is today's."""
    portfolio = book(margined(forward(1e6, 0.9e6, 1460)), zero_rates=(0, 0), fx_volatility=0.3)
    section = term_structure_section(Fitted(portfolio, at=[3]))
    rows = {name: values for name, *values in section.tables[0].rows}
    deviation = 0.3 * (14 / 365) ** 0.5
    rise = 0.9e6 * np.expm1(NormalDist().inv_cdf(0.99) * deviation - deviation**2 / 2)
    assert rows["IM received: mean of pathwise"] == pytest.approx([rise, rise], rel=0.05)
    assert rows["IM received: unconditional"][0] == pytest.approx(rise, rel=0.1)
    assert rows["IM received: unconditional"][1] > 1.2 * rise
    assert failures(section.lines) == []


@pytest.mark.slow
def test_capital_is_the_same_both_ways_where_there_is_one_state():
    """The client owes a sure million, and defaults in a year more often than the tail's 2.5%."""
    still = {"zero_rates": (0, 0), "fx_volatility": 0, "hazards": {"A": 0.05, "BANK": 0}}
    section = term_structure_section(Fitted(book(netting_set("A", forward(10e6, 8e6)), **still)))
    pathwise, single = (row[1] for row in section.tables[0].rows)
    # The loss at default, less the CVA that was held for it.
    assert [pathwise, single] == pytest.approx([600_000 * np.exp(-0.25)] * 2, rel=0.01)


@pytest.mark.slow
def test_margin_or_capital_that_is_too_high_fails(monkeypatch):
    margin = Regression.margin
    monkeypatch.setattr(Regression, "margin", lambda *terms: 2 * margin(*terms))
    portfolio = book(margined(forward(1e6, 0.9e6, 730)), paths=2048)
    assert "Mean IM posted, against the shortfall" in failed(portfolio, term_structure_section)
    fitted = Fitted(small_book(hazards={"A": 0.05}))
    fresh = fitted.fresh_on(4096)
    fitted.fresh_on = lambda paths: replace(fresh, ec=2 * fresh.ec)
    lines = failures(term_structure_section(fitted).lines)
    assert {line.name for line in lines} == {
        "EC, against fresh paths",
        "Mean EC, against the unconditional",
    }


def test_fresh_paths_are_as_many_as_fit_in_memory(monkeypatch):
    fitted = Fitted(small_book(default_draws=64))
    own = 1024 * fitted.run.bytes_per_path(fitted.portfolio.model, len(fitted.times))
    monkeypatch.setattr(fitted.backend, "memory_bytes", own)
    assert 64 <= fitted.fresh.run.world.paths < 512


def every_family(**model):
    sets = (
        netting_set("A", swap(maturity="2029-01-05"), index_swap(maturity="2028-01-05")),
        netting_set("B", asset_options.fx_option(), asset_options.equity_option("put", 365, 730)),
        netting_set("C", rate_options.swaption(), rate_options.cap()),
        netting_set("D", cds()),
    )
    credit = {"R": {"mean_reversion": 0.5, "volatility": 0.1}}
    terms = {"rates": {"EUR": MOVING, "USD": MOVING}, "credit": credit, "steps_per_year": 2}
    return book(*sets, hazards={"R": 0.02}, **terms | model)


@pytest.mark.slow
@pytest.mark.parametrize("make", [mixed_book, every_family])
def test_a_sound_engine_raises_no_alarm_on_other_seeds(make):
    for seed in range(1, 5):
        fitted = Fitted(make(paths=1024, seed=seed))
        lines = [*martingale_section(fitted).lines, *term_structure_section(fitted).lines]
        assert len(lines) > 30
        assert failures(lines) == []
