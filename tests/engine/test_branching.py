"""Paths that share a past: equal up to their node, independent after it, and of the usual law."""

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.csa import Csa
from engine.exposure.collateral import exposure_of
from engine.gathering import gather_afresh
from engine.run import Run
from engine.shocks import shocks_of
from engine.simulation.branches import BranchedDraws
from engine.simulation.grid import AFTER, Grid
from engine.simulation.intensities import Intensity, default_cells
from engine.validation.branching import branch
from engine.valuation import value_gathered
from tests.engine.asset_options import equity_option
from tests.engine.books import book, cds, forward, netting_set, swap
from tests.engine.rate_options import swaption, yearly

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


@pytest.fixture(scope="module")
def fitted():
    """Every kind of draw that lies between two nodes, or that the state remembers."""
    cir, calls = {"mean_reversion": 0.5, "volatility": 0.1}, {"minimum_transfer": 50_000}
    csa = Csa(**calls, posted_im_level=0.99, received_im_level=0.9)
    rates = {"mean_reversion": 0.05, "volatilities": {"2027-03-03": 0.01, "2029-03-03": 0.006}}
    bermudan = swaption(exercise_dates=yearly(2028, 2030), maturity="2031-02-17")
    put = equity_option("put", 400, 580, 1300, quantity=10_000, strike=130)
    portfolio = book(
        netting_set("A", bermudan, put, cds(), margin_period_days=14),
        netting_set("B", swap(maturity="2030-01-05"), csa=csa, margin_period_days=14),
        netting_set("C", forward(10e6, 8e6)),
        hazards={"A": 0.1, "R": 0.2},
        paths=1024,
        steps_per_year=2,
        rates={"EUR": rates, "USD": rates},
        credit={"A": cir, "R": cir, "BANK": cir},
        common_shocks=[{"names": ["A", "C", "R"], "hazard_rate": 0.01, **cir}],
        correlations=[{"between": ["credit:A", "rate:EUR"], "value": 0.5}],
    )
    run = Run(portfolio, cpu())
    return run, value_gathered(gather_afresh(run))


@pytest.mark.slow
def test_the_whole_book_is_in_one_state_at_the_node(fitted):
    run, _ = fitted
    node = int(np.searchsorted(run.world.grid.times, 2.5))
    twins = branch(run, node, states=256, continuations=3, past_seed=5, future_seed=6)
    for key, (position,) in twins.run.clients.items():
        exposure = exposure_of(twins.run.world, position, twins.run.learner(key))
        need = twins.by_state(exposure.need[:, AFTER])
        assert np.allclose(need[: node + 1], need[: node + 1, :1], rtol=1e-9, atol=1e-6)
        assert (need[node + 1, 0] != need[node + 1, 1]).mean() > 0.2
    book_at = next(b for b in gather_afresh(twins.run).sweep()[1] if b.node == node)
    for amounts in (*book_at.balances[:2], book_at.shortfall.capital):
        first, *others = twins.by_scenario(amounts)
        assert first.std() > 0
        assert np.allclose(others, first, atol=0.02 * first.mean())


@pytest.mark.slow
def test_branched_paths_keep_the_figures_of_ordinary_ones(fitted):
    run, ordinary = fitted
    twins = branch(run, 24, states=2048, continuations=2, past_seed=5, future_seed=6)
    branched = value_gathered(gather_afresh(twins.run))
    for figure in ("cva", "mva", "ftd_dva", "fva_gross"):
        error = np.hypot(ordinary.standard_errors[figure], branched.standard_errors[figure])
        assert abs(getattr(branched, figure) - getattr(ordinary, figure)) < 4 * error
