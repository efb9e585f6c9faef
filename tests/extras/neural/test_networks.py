"""The neural learner on laws that are known, judged on samples that it has not seen."""

from statistics import NormalDist

import numpy as np
import pytest
import torch

from engine.compute.backend import cpu
from engine.learning import losses
from engine.learning.learner import Learner
from engine.learning.neural import Neural

MILLION = 1e6
ROUNDS = 0.2, 0.1


def states(seed, samples=16_384):
    """Two factors, a noise, and features in money that are only the constant and the factors."""
    x, y, noise = np.random.default_rng(seed).normal(size=(3, samples))
    return x, y, noise, MILLION * np.stack([np.ones(samples), x, y])[None]


def distance(found, true):
    return np.sqrt(np.mean((found - true) ** 2) / np.mean(true**2))


def mean_error(learner, key, seed):
    x, y, noise, features = states(seed)
    true = MILLION * (np.maximum(x, y) + np.abs(x))
    fitted = learner.given(key, features).mean("y", (true + MILLION * noise)[None, None])
    return distance(fitted[0, 0], true)


def test_it_learns_a_mean_that_is_not_linear_in_the_features():
    errors = []
    for learner in (Learner(cpu()), Learner(cpu(), method=Neural)):
        mean_error(learner, ("series", 0), seed=1)
        errors.append(mean_error(learner, ("series", 0), seed=2))
    assert errors[0] > 0.4
    assert errors[1] < 0.08


def test_each_date_starts_from_the_later_one():
    learner = Learner(cpu(), method=Neural)
    for date in reversed(range(12)):
        mean_error(learner, ("series", date), seed=date)
    later, earlier = (learner.estimates[("series", d), "y", "networks"][0] for d in (1, 0))
    assert (later.dates, earlier.dates) == (11, 12)
    assert 0 < distance(earlier.parameters, later.parameters) < 0.3
    assert mean_error(learner, ("series", 0), seed=99) < 0.08


def test_it_makes_little_of_noise_and_keeps_the_overall_mean():
    _, _, noise, features = states(3, 2048)
    labels = MILLION * (5 + noise)
    fitted = Learner(cpu(), method=Neural).given("key", features).mean("y", labels[None, None])
    assert fitted.mean() == pytest.approx(labels.mean(), rel=1e-9)
    # Least squares on three features has a mean squared error of 3 / 2,048 of the noise's.
    assert np.mean((fitted / MILLION - 5) ** 2) < 4 * 3 / 2048


def test_it_learns_a_quantile_and_the_shortfall_beyond_it():
    level, learner = 0.975, Learner(cpu(), method=Neural)
    z = NormalDist().inv_cdf(level)
    for seed in (4, 5):
        x, y, noise, features = states(seed, 65_536)
        deviation = MILLION * np.sqrt(0.25 + x * x + 0.5 * y * y)
        loss, given = (deviation * noise)[None], learner.given("key", features)
        flat = np.full(loss.shape, MILLION)
        quantile = given.quantile("var", loss, level, 2 * flat, flat / 2)
        label = quantile + np.maximum(loss - quantile, 0) / (1 - level)
        shortfall = given.mean("es", label[None])
    assert distance(quantile[0], z * deviation) < 0.07
    assert (loss > quantile).mean() == pytest.approx(1 - level, abs=0.003)
    assert distance(shortfall[0, 0], NormalDist().pdf(z) / (1 - level) * deviation) < 0.07


def skewed(seed):
    """A move whose skew depends on its deviation, and its true quantile at a normal deviation."""
    x, _, noise, _ = states(seed, 65_536)
    deviation, skew = MILLION * np.exp(0.4 * x), 0.2 + 0.15 * np.tanh(x)

    def quantile(z):
        return deviation * np.expm1(skew * z) / skew

    features = np.stack([deviation, np.full(len(x), MILLION)])[None]
    return features, quantile(noise)[None], quantile


def test_one_network_gives_margin_at_every_level_and_on_both_sides():
    learner = Learner(cpu(), method=Neural)
    features, move, _ = skewed(6)
    learner.given("gap", features).law(move, 0.5)
    kept = set(learner.estimates)
    features, move, true = skewed(7)
    for level in (0.01, 0.1, 0.75, 0.9, 0.975, 0.99):
        found = learner.given("gap", features).law(0 * move, level)
        assert distance(found[0], true(NormalDist().inv_cdf(level))) < 0.06
    assert set(learner.estimates) == kept

    z, deviation = NormalDist().inv_cdf(0.99), features[:, 0]
    for sign in (1.0, -1.0):
        terms = sign * move, 0.99, sign, z * deviation, deviation / 2, ROUNDS
        margin = learner.given("gap", features).margin(*terms)
        assert distance(margin[0], sign * true(sign * z)) < 0.04


def test_levels_never_cross_and_an_untrained_law_is_normal():
    deviations = torch.linspace(-5, 5, 41, dtype=torch.float64)
    outputs = torch.tensor(3 * np.random.default_rng(8).normal(size=(losses.LAW_OUTPUTS, 200)))
    assert (losses.law(outputs, deviations).diff(dim=0) > 0).all()
    assert losses.law(0 * outputs, deviations)[:, 0].tolist() == pytest.approx(deviations.tolist())


def test_where_nothing_is_at_stake_every_fit_is_zero():
    given, zeros = (
        Learner(cpu(), method=Neural).given("key", np.zeros((1, 2, 64))),
        np.zeros((1, 64)),
    )
    assert not given.mean("y", zeros[None]).any()
    assert not given.quantile("q", zeros, 0.9, zeros, zeros).any()
    assert not given.margin(zeros, 0.9, 1.0, zeros, zeros, ROUNDS).any()
