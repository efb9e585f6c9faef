"""Paths that share a past: equal up to their node, independent after it, and of the usual law."""

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.shocks import shocks_of
from engine.simulation.branches import BranchedDraws
from engine.simulation.grid import Grid
from engine.simulation.intensities import Intensity, default_cells
from tests.engine.books import book, forward, netting_set

GRID, NODE, STATES = Grid.through(1825, 2), 24, 16_384
DRAWS = BranchedDraws(cpu(), 11, 2 * STATES, past_seed=12, states=STATES, node=NODE)
NOISE = 4.5 / STATES**0.5


def test_steps_are_shared_up_to_the_node_and_independent_after_it():
    steps = DRAWS.brownian("rate:EUR", GRID)
    first, second = steps[:, :STATES], steps[:, STATES:]
    assert (first[:NODE] == second[:NODE]).all()
    apart = np.vstack([first, second[NODE:]])
    assert len(apart) > len(steps)
    assert abs(apart.mean(axis=1)).max() < NOISE
    assert abs(np.cov(apart) - np.eye(len(apart))).max() < 2**0.5 * NOISE


def test_another_seed_continues_the_same_states():
    other = BranchedDraws(cpu(), 13, STATES, past_seed=12, states=STATES, node=NODE)
    steps, more = DRAWS.brownian("a", GRID)[:, :STATES], other.brownian("a", GRID)
    assert (steps[:NODE] == more[:NODE]).all()
    assert abs((steps[NODE:] * more[NODE:]).mean(axis=1)).max() < NOISE


def test_defaults_are_shared_up_to_the_node_and_drawn_again_for_the_living():
    (shock,) = shocks_of("A", book(netting_set("A", forward(1e6, 9e5))))
    intensity = Intensity(0.3 * GRID.lengths, np.zeros((1, DRAWS.paths)))
    first, second = np.split(default_cells(shock, intensity, DRAWS, GRID, 2), 2, axis=1)
    dead = first <= 2 * NODE
    assert (first[dead] == second[dead]).all()
    assert (second[~dead] > 2 * NODE).all()
    for node in (NODE - 4, NODE, NODE + 1, GRID.nodes - 1):
        one, both = (np.exp(-0.3 * GRID.times[n]) for n in (node, min(node, NODE)))
        assert (second > 2 * node).mean() == pytest.approx(one, abs=NOISE / 2)
        together = (first > 2 * node) & (second > 2 * node)
        assert together.mean() == pytest.approx(one * one / both, abs=NOISE / 2)


def test_states_that_a_mask_cannot_find_are_refused():
    with pytest.raises(ValueError, match="power of two"):
        BranchedDraws(cpu(), 1, 96, past_seed=2, states=48, node=1)
