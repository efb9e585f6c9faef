"""Twin Monte Carlo, against errors that are known in closed form."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from engine.learning.choice import with_learner
from engine.validation.fitted import Fitted
from engine.validation.twin import twin_errors, twin_section
from engine.validation.twin_estimator import TwinError, twin_moments
from engine.validation.verdict import failures
from tests.engine.books import book, forward, netting_set


def squares(seed, states, futures, draws=1):
    """A state x, and labels of mean x^2. Their noise has variance 4 by path and 9 by draw."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(states)
    market, defaults = (rng.standard_normal((futures, n, states)) for n in (1, draws))
    return np.broadcast_to(x, defaults.shape), x * x + 2 * market + 3 * defaults


def test_two_futures_give_the_twin_formula():
    fit, (y0, y1) = np.full((2, 1, 2), [2.0, 5.0]), np.array([[1.0, 9.0], [4.0, 6.0]])
    found = TwinError.of(twin_moments(fit, np.stack([y0, y1])[:, None], 1), 0.0)
    # 4 - 10 + 4 = -2 and 25 - 75 + 54 = 4; the products of the labels are 4 and 54.
    assert found.size**2 == pytest.approx(29)
    assert found.square * found.size**2 == pytest.approx(1)


@pytest.mark.parametrize("futures", [2, 16])
def test_a_known_error_is_found_with_an_honest_bar(futures):
    # The fit 1 + x / 2 misses x^2 by a mean square of 2 + 1/4, and x^2 has a mean square of 3.
    samples = (squares(seed, 4096 // futures * 4, futures) for seed in range(100))
    found = [TwinError.of(twin_moments(1 + x / 2, y, 1), 0.0) for x, y in samples]
    errors, bars = np.array([(each.error, each.standard_error()) for each in found]).T
    assert errors.mean() == pytest.approx(math.sqrt(2.25 / 3), abs=4 * errors.std() / 10)
    assert errors.std() / bars.mean() == pytest.approx(1, abs=0.25)


def test_a_perfect_fit_has_no_error_however_noisy_its_labels():
    x, y = squares(1, 4096, 16, draws=2)
    found = TwinError.of(twin_moments(x * x, y, 6), 0.0)
    assert abs(found.square) < 4 * found.square_error < 0.05
    assert abs(found.bias) < 4 * found.bias_error
    assert found.noise * found.size**2 == pytest.approx(4 + 9 / 6, rel=0.03)


def test_a_figure_near_zero_is_set_against_the_least_size():
    found = TwinError.of(twin_moments(np.full((2, 1, 8), 3.0), np.zeros((2, 1, 8)), 1), 100.0)
    assert (found.error, found.bias, found.floored) == (pytest.approx(0.03), 0.03, True)


@pytest.mark.parametrize("square", [-0.01, 0.0, 0.02, 0.05, 0.06, 1.0])
def test_the_root_fails_only_where_the_square_would(square):
    found = TwinError(1.0, square, 0.01, 0.0, 0.0, 0.0, 256, False)
    assert (found.error - 0.12 > 4 * found.standard_error(0.12)) == (square - 0.12**2 > 4 * 0.01)


def one_forward(learner=None):
    """At the money on 9m, at zero rates, so its exposure is a Black call."""
    terms = {"hazards": {"A": 0.1}, "zero_rates": (0, 0), "paths": 2048, "steps_per_year": 2}
    return Fitted(with_learner(book(netting_set("A", forward(10e6, 9e6)), **terms), learner))


@pytest.mark.slow
def test_the_error_of_a_constant_cva_is_that_of_the_closed_form():
    fitted = one_forward("constant")
    node = fitted.nodes[1]
    now, (z, weights) = fitted.times[node], np.polynomial.hermite_e.hermegauss(81)
    spot = np.exp(0.15 * now**0.5 * z - 0.15**2 * now / 2)[:, None]
    step = (5 - now) / 500
    ahead = step * (np.arange(500) + 0.5)
    width = 0.15 * ahead**0.5
    d = np.log(spot) / width + width / 2
    cva = 0.6 * 9e6 * (spot * ndtr(d) - ndtr(d - width)) @ (0.1 * np.exp(-0.1 * ahead) * step)
    mean, square = (weights @ cva**power / weights.sum() for power in (1, 2))

    found = twin_errors(fitted, node, rounds=8).figures["reserve"]
    assert found.standard_error() < 0.012
    assert found.error == pytest.approx(
        math.sqrt(1 - mean**2 / square), abs=4 * found.standard_error()
    )
    assert found.size == pytest.approx(math.sqrt(math.exp(-0.1 * now) * square), rel=0.1)


@pytest.mark.slow
def test_the_regression_passes_where_the_constant_fails():
    sound, poor = (twin_section(one_forward(learner)) for learner in (None, "constant"))
    assert len(sound.lines) == 12
    assert not failures(sound.lines)
    assert {"Error of CVA", "Error of FVA", "Error of EC"} <= {
        line.name for line in failures(poor.lines)
    }
