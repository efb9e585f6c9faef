from statistics import NormalDist

import numpy as np
import pytest
from pydantic import ValidationError

from engine.compute.backend import cpu
from engine.errors import Refusal
from engine.gathering import gather_afresh
from engine.learning.choice import with_learner
from engine.learning.constant import Constant
from engine.learning.learner import Learner
from engine.model import Model
from engine.run import Run
from tests.engine.books import mixed_book

RNG = np.random.default_rng(3)


def test_means_are_least_squares_even_with_repeated_and_empty_features():
    x, labels = RNG.normal(size=(2, 5, 3001)), RNG.normal(size=(2, 3, 3001))
    features = np.concatenate([x, 2 * x[:, :1], 0 * x[:, :1]], axis=1)
    fitted = Learner(cpu()).given("key", features).mean("y", labels)
    for group in range(2):
        weights = np.linalg.lstsq(x[group].T, labels[group].T)[0]
        assert fitted[group] == pytest.approx(weights.T @ x[group], abs=1e-7)


@pytest.mark.parametrize("level", [0.75, 0.99])
def test_quantiles_of_a_normal_whose_spread_varies(level):
    spread = RNG.uniform(1, 3, (1, 100_000))
    label, features = 2 + spread * RNG.normal(size=spread.shape), np.stack([spread**0, spread], 1)
    given = Learner(cpu()).given("key", features)
    fitted = given.quantile("y", label, level, guess=2.2 * spread, scale=0.5 * spread)
    assert fitted == pytest.approx(2 + spread * NormalDist().inv_cdf(level), rel=0.02)


def test_a_learner_given_estimates_applies_them_and_fits_nothing():
    x, first = RNG.normal(size=(1, 1, 100)), Learner(cpu())
    first.given("key", x).mean("y", 3 * x)
    again = Learner(cpu(), first.estimates).given("key", x + 1).mean("y", 0 * x)
    assert again == pytest.approx(3 * (x + 1))


def test_the_constant_learner_gives_plain_means_and_quantiles():
    x = np.arange(101.0)[None]
    given = Learner(cpu(), method=Constant).given("key", x[None])
    assert given.mean("y", 2 * x[None]) == pytest.approx(100)
    assert given.quantile("q", x, 0.9, guess=x, scale=x) == pytest.approx(90)


def test_no_guess_reaches_the_constant_learners_capital():
    portfolio = with_learner(mixed_book(paths=64), "constant")
    assert portfolio.digest != mixed_book(paths=64).digest
    books = list(gather_afresh(Run(portfolio, cpu())).sweep()[1])
    assert books[-2].shortfall.capital.min() > 0
    for book in books:
        assert np.ptp(book.shortfall.capital) == np.ptp(book.shortfall.quantile) == 0


def test_only_validation_can_choose_the_constant_learner():
    assert "learner" not in Model().model_dump_json()
    with pytest.raises(ValidationError, match="'regression' or 'neural'"):
        Model(learner="constant")
    with pytest.raises(Refusal, match="--learner: There is no learner 'forest'"):
        with_learner(mixed_book(), "forest")
