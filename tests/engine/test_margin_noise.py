"""Standard errors hold the noise of fitting initial margin."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from engine.compute.backend import backend_named
from engine.csa import Csa
from engine.learning.influence import fit_noise
from engine.results import standard_error
from engine.run import Run
from engine.simulation.draws import BATCHES
from tests.engine.asset_options import equity_option
from tests.engine.books import book, forward, netting_set

NORMAL = NormalDist()


@pytest.mark.parametrize("level", [None, 0.75, 0.99])
def test_the_noise_of_a_fit_to_a_normal_is_the_textbook_one(level):
    """A sample quantile has the variance p (1 - p) / (n density²), and a mean 1 / n."""
    rng, shape = np.random.default_rng(3), (4, 5003)
    z = NORMAL.inv_cdf(level or 0.5)
    variance = level * (1 - level) / NORMAL.pdf(z) ** 2 if level else 1.0
    ones, squares = np.ones(shape), []
    for _ in range(100):
        fit = np.ones((2, *shape)), 5 + rng.normal(size=shape), (5 + z) * ones, ones / 2
        noise = fit_noise(backend_named("cpu"), *fit, level, np.zeros((4, BATCHES)))
        assert noise.mean(axis=1) == pytest.approx(0, abs=1e-12)
        squares.append(standard_error(noise[0].tolist()) ** 2)
    assert math.sqrt(np.mean(squares)) == pytest.approx(math.sqrt(variance / ones.size), rel=0.1)


def batches(seed, *products, **terms):
    csa = Csa(posted_im_level=0.99, received_im_level=0.75, **terms)
    client = netting_set("A", *products, margin_period_days=14, csa=csa)
    run = Run(book(client, paths=512, steps_per_year=2, seed=seed), backend_named("cpu"))
    return run.profile("client:A").sets["A-1"].batches


def spread_over_error(runs):
    runs = np.array(runs)
    return runs.mean(axis=1).std(ddof=1) / math.sqrt(runs.var(axis=1, ddof=1).mean() / BATCHES)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"im_funding": "specialist_lender"}])
def test_errors_match_the_spread_over_seeds_for_a_set_and_for_a_new_deal(terms):
    held, new = forward(10e6, 9e6, 400), equity_option("call", 200, quantity=2e4)
    pairs = [(batches(s, held, **terms), batches(s, held, new, **terms)) for s in range(40)]
    for name in ("cva", "mva", "ftd_cva", "ftd_dva"):
        before, after = (np.array([pair[k][name] for pair in pairs]) for k in (0, 1))
        for runs in (before, after, after - before):
            assert 1 / 1.5 < spread_over_error(runs) < 1.5, name
