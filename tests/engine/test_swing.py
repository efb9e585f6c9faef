"""Capital where the move of MVA, and not a default, makes the tail."""

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.csa import Csa
from engine.exposure.swing import Swing
from engine.learning.learner import Learner
from engine.validation.fitted import Fitted
from engine.validation.nested_book import Plan, nested_book
from tests.engine.rate_options import holding, swaption

PATHS = 32_768


def swing_of(loss, features):
    swing = Swing(Learner(cpu()), "set", np.array([2, 2, 2]), PATHS)
    return swing.of(slice(1, 2), features[None], loss[None])[0]


def test_the_swing_of_a_normal_loss_is_its_deviation():
    random = np.random.default_rng(1)
    deviation = random.uniform(100, 300, PATHS)
    features = np.stack([np.full(PATHS, 200.0), deviation])
    found = swing_of(deviation * random.standard_normal(PATHS), features)
    assert found == pytest.approx(deviation, rel=0.05)


def test_the_swing_of_an_exercise_is_the_rise_that_it_brings():
    random = np.random.default_rng(2)
    held = 1000 * random.uniform(0.1, 0.9, PATHS)
    loss = 1000 * (1000 * random.random(PATHS) < held) - held
    found = swing_of(loss, np.stack([np.full(PATHS, 500.0), held]))
    # A normal's shortfall at 97.5% is 2.338 deviations.
    assert 2.338 * found == pytest.approx(1000 - held, abs=50)


@pytest.mark.slow
def test_capital_of_a_margined_swaption_is_near_nested_monte_carlo():
    csa = Csa(posted_im_level=0.99, received_im_level=0.99)
    fitted = Fitted(holding(swaption(), days=14, csa=csa, paths=4096), at=[1, 2])
    # The second date is six weeks before the expiry.
    for node, tolerance in zip(fitted.nodes, (0.05, 0.25), strict=True):
        ec = nested_book(fitted, node, Plan(64, 128, 2, 4), [(0, 0), (0, 0)]).ec
        assert ec.learned.mean() == pytest.approx(ec.nested.value.mean(), rel=tolerance)
