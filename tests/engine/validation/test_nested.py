"""The nested benchmark against closed forms, and the lines that it draws from them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from engine.compute.backend import cpu
from engine.csa import Csa
from engine.exposure.initial_margin import Gap
from engine.learning.choice import with_learner
from engine.validation.fitted import Fitted
from engine.validation.nested import lines_of, nested_section
from engine.validation.nested_book import InnerDraws, Plan, fit_errors, nested_book
from engine.validation.nested_estimators import Comparison, Inner, quantile_of, shortfall_of
from engine.validation.nested_margin import nested_margin
from engine.validation.verdict import failures
from tests.engine.books import TODAY, book, forward, netting_set

BOTH_WAYS = {"posted_im_level": 0.99, "received_im_level": 0.95}


@pytest.mark.parametrize(
    ("law", "true"), [("standard_normal", norm.ppf(0.99)), ("standard_exponential", np.log(100))]
)
def test_a_quantile_of_few_samples_is_within_its_doubt(law, true):
    samples = np.sort(getattr(np.random.default_rng(1), law)((20_000, 256)))
    found = quantile_of(samples[:, -5:], 256, 0.99)
    noise = 3 * found.value.std() / 20_000**0.5
    assert abs(found.value.mean() - true) < found.doubt.mean() + noise
    assert found.doubt.mean() < 0.015 * true
    assert np.quantile(samples, 0.99, axis=1).mean() < 0.97 * true


@pytest.mark.parametrize(
    ("law", "true"),
    [("standard_normal", norm.pdf(norm.ppf(0.975)) / 0.025), ("standard_exponential", np.log(40))],
)
def test_a_shortfall_of_few_samples_loses_its_bias_and_its_mean(law, true):
    losses = 7 + getattr(np.random.default_rng(2), law)((8000, 4, 64))
    value, doubt = (part.mean() for part in shortfall_of(losses, 0.975))
    assert value == pytest.approx(true, rel=0.007)
    assert value - doubt < 0.992 * true


def compared(rng, error, noise, states=1024):
    true = np.ones(states)
    first, second = true + noise * rng.standard_normal((2, states))
    whole, *halves = (Inner(v, 0 * true) for v in ((first + second) / 2, first, second))
    return Comparison(true + error * rng.standard_normal(states), whole, halves, 0.01, 0.0, 0.0)


def test_inner_noise_is_no_error_of_the_fit_and_the_bars_match_the_spread():
    rng = np.random.default_rng(3)
    found = [compared(rng, 0.2, 0.4) for _ in range(300)]
    for true, measure in ((0.0, Comparison.mean_gap), (0.04, Comparison.squared_error)):
        estimates, errors = np.array([measure(each) for each in found]).T
        assert estimates.mean() == pytest.approx(true, abs=4 * errors.mean() / 300**0.5)
        assert estimates.std() == pytest.approx(errors.mean(), rel=0.15)
    assert not any(failures(lines_of("X", 1, compared(rng, 0.0, 0.5))) for _ in range(100))
    assert [line.unit for line in failures(lines_of("X", 1, compared(rng, 0.3, 0.5)))] == ["share"]


def test_the_scenarios_of_a_state_share_their_past_defaults_and_fill_each_stratum():
    draws = InnerDraws(cpu(), 1, 4 * 2048, past_seed=2, states=2048, node=3)
    (_, past), (first, future) = draws.lives("A", 8)
    past, chances = past.reshape(32, -1), np.exp(-future.reshape(32, -1))
    assert first == 7
    assert (past == past[0]).all()
    assert past.mean() == pytest.approx(1, abs=0.1)
    assert (np.sort((32 * chances).astype(int), axis=0) == np.arange(32)[:, None]).all()
    others = np.exp(-draws.lives("B", 8)[1][1].reshape(32, -1))
    assert ((chances < 0.2) & (others < 0.3)).mean() == pytest.approx(0.06, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("hazard", [0.01, 0.1])
def test_a_certain_exposure_has_its_closed_form(hazard):
    owed = netting_set("A", forward(2e6, 8e5))
    terms = {"zero_rates": (0, 0), "fx_volatility": 0, "hazards": {"A": hazard, "BANK": 0.0}}
    fitted = Fitted(book(owed, paths=256, **terms), at=[2])
    (node,) = fitted.nodes
    found = nested_book(fitted, node, Plan.of(fitted), fit_errors(fitted)[node])
    alive = found.reserve.nested.value > 0
    assert alive.mean() == pytest.approx(np.exp(-2 * hazard), abs=0.08)
    now, later = (6e5 * (1 - np.exp(-hazard * left)) for left in (3, 2))
    assert found.reserve.nested.value[alive] == pytest.approx(now, rel=0.01)
    in_tail = min((1 - np.exp(-hazard)) / 0.025, 1)
    shortfall = in_tail * 6e5 + (1 - in_tail) * later - now
    assert found.ec.nested.value[alive].mean() == pytest.approx(shortfall, rel=0.03)
    assert not found.ec.nested.value[~alive].any()


@pytest.mark.slow
@pytest.mark.parametrize("days_between_calls", [1, 7])
def test_the_margin_of_a_forward_is_the_lognormal_quantile(days_between_calls):
    csa = Csa(**BOTH_WAYS, call_frequency_days=days_between_calls)
    owed = netting_set("A", forward(1e6, 9e5), csa=csa, margin_period_days=14)
    fitted = Fitted(book(owed, zero_rates=(0, 0), paths=1024), at=[0.1])
    found = nested_margin(fitted, [("client:A", fitted.run.positions["A-1"])])
    deviation = 0.15 * (14 / 365) ** 0.5
    for side, level in (("posted", 0.01), ("received", 0.95)):
        true = 9e5 * abs(np.expm1(deviation * norm.ppf(level) - deviation**2 / 2))
        nested = found.at(side, *fitted.nodes, 1024).nested.value
        assert nested.mean() == pytest.approx(true, rel=0.015)


def two_clients(paths):
    csa, terms = Csa(**BOTH_WAYS), {"fx_volatility": 0.3, "steps_per_year": 2}
    margined = netting_set("B", forward(5e6, 4e6), csa=csa, margin_period_days=14)
    sets = netting_set("A", forward(10e6, 8e6)), margined
    return book(*sets, hazards={"A": 0.05}, paths=paths, **terms)


@pytest.mark.slow
def test_the_regression_passes_and_a_constant_fails_on_every_figure():
    sound, poor = (
        nested_section(Fitted(with_learner(two_clients(1024), name), at=[2]))
        for name in ("regression", "constant")
    )
    figures = {"CVA + MVA", "IM posted", "IM received", "EC"}
    assert failures(sound.lines) == []
    assert {line.name.split(",")[0] for line in failures(poor.lines)} == figures
    assert [plot.title.split(" at ")[0] in figures for plot in sound.plots] == [True] * 4
    assert {bias.figure for bias in sound.biases} == {"cva", "mva", "fva", "kva", "ec"}


@pytest.mark.slow
def test_the_bias_in_mva_is_what_an_inflated_margin_adds_to_it(monkeypatch):
    quantile = Gap.quantile
    monkeypatch.setattr(Gap, "quantile", lambda *terms: 1.2 * quantile(*terms))
    owed = netting_set("A", forward(1e6, 9e5), csa=Csa(**BOTH_WAYS), margin_period_days=14)
    terms = {"zero_rates": (0, 0), "fx_volatility": 0.3, "paths": 1024, "steps_per_year": 2}
    fitted = Fitted(book(owed, **terms))
    effects = nested_margin(fitted, [("client:A", fitted.run.positions["A-1"])]).effects
    cva, mva = effects[:2, 0].mean(axis=1)
    deviation = 0.3 * (14 / 365) ** 0.5
    margin = -9e5 * np.expm1(deviation * norm.ppf(0.01) - deviation**2 / 2)
    true = 0.6 * margin * (1 - np.exp(-0.02 * 5))
    assert mva == pytest.approx(fitted.valuation.mva - true, rel=0.05)
    assert mva == pytest.approx(0.2 * true, rel=0.15)
    assert cva < 0


@pytest.mark.slow
@pytest.mark.parametrize("days", [0, 14])
def test_a_book_with_only_a_set_in_close_out(days):
    closing = netting_set("A", forward(10e6, 8e6), margin_period_days=days)
    fitted = Fitted(book(replace(closing, defaulted_on=TODAY), paths=256))
    section = nested_section(fitted)
    assert failures(section.lines) == []
    assert bool(section.lines) == bool(days)
    # No default is left to draw, so the tail has only the 16 market paths.
    assert ("16 inner paths are too few" if days else "no date") in section.notes[0]
    assert len(section.biases) == (3 if days else 0)
    for bias in section.biases:
        noise = bias.standard_error + fitted.valuation.standard_errors[bias.figure]
        assert abs(bias.estimate) <= 3 * noise
