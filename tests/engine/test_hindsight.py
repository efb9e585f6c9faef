"""Fits soon after today, where the state has hardly moved and a label holds years of noise."""

import math

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.learning.hindsight import Hindsight, blocks_backwards
from engine.learning.learner import Learner
from engine.runoff import project_run_off
from engine.simulation.grid import Grid
from tests.engine.books import book, forward, mixed_book, netting_set


@pytest.mark.parametrize("seed", range(20))
def test_blocks_hold_each_node_once_and_today_alone(seed):
    steps, nodes, most = np.random.default_rng(seed).integers((1, 2, 1), (60, 90, 40)).tolist()
    blocks = list(blocks_backwards(Grid(steps, nodes).times, most))
    assert [node for block in reversed(blocks) for node in block] == list(range(nodes - 1))
    assert max(map(len, blocks)) <= most
    assert blocks[-1] == range(1)


@pytest.mark.parametrize("most", [1, 32])
def test_the_error_of_a_brownian_motions_mean_shrinks_with_its_movement(most):
    times, rng, learner = Grid.through(1825, 2).times, np.random.default_rng(1), Learner(cpu())
    steps = rng.normal(size=(len(times), 2048)) * np.sqrt(np.diff(times, prepend=0))[:, None]
    motion = steps.cumsum(axis=0)
    end, series = motion[-1] - motion[-1].mean(), Hindsight(learner, "set", "end", times)
    for block in blocks_backwards(times, most):
        state = motion[block]
        features = np.stack([state**0, state, np.maximum(state, 0), state**2], axis=1)
        given = learner.given(("set", block.start), features)
        fitted = series.mean(given, block.start, np.tile(end, (len(block), 1, 1)))[:, 0]
        # A plain fit is out by sqrt(5 x 3 / 2048) = 0.09, and six hours move the state by 0.026.
        errors = np.sqrt(((fitted - state) ** 2).mean(axis=1))
        assert (errors <= 0.2 * np.sqrt(times[block]) + 1e-12).all()


def test_the_run_off_starts_from_one_point():
    ahead = project_run_off(mixed_book(paths=256), cet1=2e7, paid_in=1e7)
    for band in (ahead.rc, ahead.rm, ahead.ec):
        assert band.quantiles[0.01][0] == pytest.approx(band.quantiles[0.99][0], rel=1e-4)


def test_early_bands_are_as_wide_as_the_market_makes_them():
    """The client owes dollars and the bank funds itself for nothing, so CVA is lognormal."""
    owed = netting_set("A", forward(10e6, 1))
    ahead = project_run_off(
        book(owed, hazards={"A": 0.002, "BANK": 0}, paths=1024), cet1=2e7, paid_in=1e7
    )
    for node in range(1, 12):
        ratio = ahead.rc.quantiles[0.95][node] / ahead.rc.quantiles[0.05][node]
        expected = 2 * 1.645 * 0.15 * math.sqrt(ahead.years[node])
        assert math.log(ratio) == pytest.approx(expected, rel=0.2)
