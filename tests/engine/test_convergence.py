import json
import re
import time
from itertools import count

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.simulation.draws import BATCHES
from engine.simulation.grid import Grid
from engine.validation import convergence_runs
from engine.validation.convergence import convergence_section
from engine.validation.convergence_errors import Errors
from engine.validation.convergence_grids import SharedDraws
from engine.validation.convergence_runs import Settings, Study, Trials, step_ladder
from engine.validation.fitted import Fitted
from engine.validation.picard import picard_section
from engine.validation.verdict import failures, judge
from engine.valuation import value_portfolio
from tests.engine import lattice
from tests.engine.books import book, day, forward, netting_set, with_model

OWN, ONE = Settings(1024, 2, 8), np.ones(1)


@pytest.mark.parametrize(("steps", "finest"), [(1, 8), (3, 24), (5, 7), (26, 52)])
def test_every_grid_has_a_brownian_motion_and_it_is_the_same_one(steps, finest):
    draws = SharedDraws(cpu(), seed=steps, paths=8192, finest=finest)
    grids = [Grid.through(730, each) for each in (steps, finest)]
    normals = [draws.brownian("fx:USD", grid) for grid in grids]
    coarse, fine = (
        np.cumsum(z * np.sqrt(np.diff(grid.times))[:, None], axis=0)
        for z, grid in zip(normals, grids, strict=True)
    )
    assert np.cov(normals[0]) == pytest.approx(np.eye(len(coarse)), abs=0.07)
    shared = np.minimum.outer(*(grid.times[1:] for grid in grids))
    assert coarse @ fine.T / draws.paths == pytest.approx(shared, abs=0.04)
    assert coarse[-1] == pytest.approx(fine[-1], abs=1e-9)


def test_every_step_has_a_ladder_that_the_model_accepts():
    for steps in range(1, 366):
        ladder = step_ladder(steps)
        assert steps in ladder
        assert 1 <= ladder[0] < ladder[-1] <= 365


def study(*, by_sample=0.0, by_step=0.0, hidden=0.0):
    """One figure of 100. Its variance is (64 + 1024 / draws) / paths, and seeds add `hidden`."""

    def trials(paths, steps, draws):
        mean = 100 + by_sample / paths + by_step / steps
        noise = np.resize([1, -1], BATCHES) * ((BATCHES - 1) * (64 + 1024 / draws) / paths) ** 0.5
        seeds = np.resize([1, -1], 8) * (7 / 8 * hidden / paths) ** 0.5
        return Trials((mean + seeds[:, None] + noise)[:, None], 0.3 + paths * (16 + draws) * 1e-5)

    return Study(
        OWN,
        OWN,
        {paths: trials(paths, 2, 8) for paths in (256, 1024, 4096)},
        {steps: trials(1024, steps, 8) for steps in (2, 4, 16)},
        {draws: trials(1024, 2, draws) for draws in (1, 4, 8, 32)},
        192 / 1024 * ONE,
    )


def test_known_laws_are_found_again():
    errors = Errors(study(by_sample=512, by_step=-3))
    assert errors.sample_bias(1024).estimate == pytest.approx(0.5)
    assert errors.step_bias(2).estimate == pytest.approx(-1.5)
    assert errors.variance(65536, 2) == pytest.approx(576 / 65536)
    assert errors.seconds(10_000, 4) == pytest.approx(2.3)
    # (a + b / draws) (c + d draws) is least at the root of b c / (a d).
    assert errors.best_draws(ONE) == (1024 * 16 / 64) ** 0.5
    assert errors.unreported(1024) == 0


def test_the_paths_needed_are_those_of_hand_arithmetic():
    found = {s[1:]: s.paths for s in Errors(study(by_step=-0.8)).enough(0.25 * ONE)}
    # At 8 steps 0.15 is left for noise: 1.96² x 128 / 0.15² is 21,854 paths. At 2 none is left.
    assert found[8, 16] == 32768
    assert found[4, 16] == 262144
    assert (2, 16) not in found
    assert not list(Errors(study(by_step=-100)).enough(0.25 * ONE))


def test_noise_that_the_batches_miss_is_counted():
    errors = Errors(study(hidden=1920))
    assert errors.unreported(1024) == pytest.approx((1920 - 192) / 1024)
    assert errors.variance(16384, 8) == pytest.approx(1920 / 16384)


def certain_debts(**model):
    sets = (netting_set(name, forward(1e6 / 0.9, 1e-6, 730)) for name in "ABC")
    terms = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 256, "steps_per_year": 2}
    return book(*sets, hazards=dict.fromkeys("ABC", 0.03), **terms | model)


@pytest.mark.slow
def test_the_advised_settings_reach_the_accuracy_asked_for(monkeypatch):
    monkeypatch.setattr(Errors, "_fit_time", lambda _: np.array([0.1, 8e-5, 1e-5]))
    portfolio = certain_debts(default_draws=1)
    section = convergence_section(Fitted(portfolio, accuracy=0.02))
    advised = json.loads(
        "{" + re.search(r'"paths".*"default_draws": \d+', section.notes[0])[0] + "}"
    )
    exact = lattice.solve(
        clients=3, owed=1e6, years=2, hazard=0.03, recovery=0.4, spread=0.012, hurdle=0.1,
        level=0.975,
    )  # fmt: skip

    def widest_error(seed, **terms):
        valuation = value_portfolio(with_model(portfolio, seed=seed, **terms))
        return max(abs(getattr(valuation, name) / value - 1) for name, value in exact.items())

    assert max(widest_error(seed) for seed in range(3)) > 0.02
    assert max(widest_error(seed, **advised) for seed in range(3)) < 0.02


@pytest.mark.slow
def test_a_coarse_step_fails_and_its_bias_is_measured():
    # The client owes for 60 days between two payments, which a yearly grid nets.
    deals = forward(1e6 / 0.9, 1e-6, 830), forward(-1e6 / 0.9, -1e-6, 770)
    deals += (forward(-0.3e6 / 0.9, -1e-6, 1000),)
    terms = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 64}
    coarse = Fitted(book(netting_set("A", *deals), steps_per_year=1, **terms))
    section = convergence_section(coarse)
    exact = 0.6 * 0.7e6 * (np.exp(-0.02 * 770 / 365) - np.exp(-0.02 * 830 / 365))
    (bias,) = (b for b in section.biases if (b.figure, b.source) == ("cva", "time_step"))
    assert "CVA against no time step" in {line.name for line in failures(section.lines)}
    assert bias.estimate == pytest.approx(coarse.valuation.cva - exact, rel=0.3)


@pytest.mark.slow
def test_no_line_depends_on_the_clock(monkeypatch):
    monkeypatch.setattr(convergence_runs, "_MANY_SETS", 0)  # The shorter study of a large book.
    fitted = Fitted(book(netting_set("A", forward(1e6, 0.8e6, 60)), paths=64), accuracy=0.5)
    timed = convergence_section(fitted)
    monkeypatch.setattr(time, "process_time", (float(n * n) for n in count()).__next__)
    slowing = convergence_section(fitted)
    assert (timed.lines, timed.biases) == (slowing.lines, slowing.biases)
    assert timed.tables != slowing.tables
    assert not failures(timed.lines)


@pytest.mark.slow
def test_a_book_with_only_a_set_in_close_out():
    closing = netting_set("A", forward(1e6, 0.8e6), margin_period_days=10, defaulted_on=day(-2))
    fitted = Fitted(book(closing, paths=256))
    lines = [*picard_section(fitted).lines, *convergence_section(fitted).lines]
    assert "CVA against endless paths" in {line.name for line in lines}
    assert {judge(line, len(lines)).result for line in lines} == {"pass"}
