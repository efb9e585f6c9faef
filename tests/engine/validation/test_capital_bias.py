"""The learner's bias in KVA, FVA and EC, against errors that are put in on purpose."""

import math
from dataclasses import replace

import numpy as np
import pytest

from engine.capital import shortfall
from engine.capital.fits import BookFits
from engine.learning.choice import with_learner
from engine.validation.capital_bias import capital_biases, excess_share, tail_weights
from engine.validation.fitted import Fitted
from tests.engine.books import book, forward, netting_set


def certain_exposure():
    """A default costs 600,000, and is likelier in a year than the tail."""
    terms = {"zero_rates": (0, 0), "fx_volatility": 0, "hazards": {"A": 0.1, "BANK": 0.0}}
    return book(netting_set("A", forward(2e6, 8e5)), paths=256, steps_per_year=2, **terms)


def market_exposure():
    terms = {"hazards": {"A": 0.01}, "fx_volatility": 0.3, "paths": 1024, "steps_per_year": 2}
    return book(netting_set("A", forward(10e6, 8e6)), **terms)


def test_an_atom_shares_what_is_left_of_the_tail():
    beyond = np.array([5.0] + [0.0] * 30 + [-1.0] * 69)
    weights = tail_weights(np, beyond, 0.975)
    assert weights == pytest.approx([40] + [2] * 30 + [0] * 69)


@pytest.mark.slow
def test_ec_that_is_fitted_a_fifth_too_high_is_taken_out_of_kva_and_fva(monkeypatch):
    sound, fit = Fitted(market_exposure()).valuation, BookFits.shortfall

    def inflated(*terms):
        found = fit(*terms)
        return replace(found, capital=1.2 * found.capital)

    monkeypatch.setattr(BookFits, "shortfall", inflated)
    fitted = Fitted(market_exposure())
    kva, fva, _ = capital_biases(fitted)
    assert kva.estimate == pytest.approx(0.2 * sound.kva, rel=0.25)
    assert kva.standard_error < 0.02 * sound.kva
    assert fva.estimate == pytest.approx(fitted.valuation.fva - sound.fva, rel=0.3)


@pytest.mark.slow
def test_a_var_that_is_too_high_adds_its_distance_above_a_certain_loss(monkeypatch):
    assert excess_share(Fitted(certain_exposure()))[0] == pytest.approx(0, abs=0.005)
    quantile = shortfall._quantile
    monkeypatch.setattr(shortfall, "_quantile", lambda *terms: 1.25 * quantile(*terms))
    # No loss is above the true VaR, so the label is the VaR, of which a fifth is too much.
    assert excess_share(Fitted(certain_exposure()))[0] == pytest.approx(0.2, abs=0.01)


@pytest.mark.slow
def test_reserves_that_ignore_the_state_are_taken_out_of_todays_ec():
    portfolio = market_exposure()
    sound, poor = Fitted(portfolio).valuation, Fitted(with_learner(portfolio, "constant"))
    *_, bias = capital_biases(poor)
    noise = math.hypot(bias.standard_error, sound.standard_errors["ec"])
    assert poor.valuation.ec - bias.estimate == pytest.approx(sound.ec, abs=3 * noise)
    assert poor.valuation.ec < sound.ec - 6 * noise
