"""Random numbers, market paths and intensities, against their laws."""

import datetime as dt
import math
from statistics import NormalDist

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.compute.kernel import kernel
from engine.compute.maths import exp, log, normal_quantile
from engine.market import RateCurve
from engine.model import Cir, Model
from engine.shocks import Shock
from engine.simulation.credit_factors import CreditFactors
from engine.simulation.draws import BATCHES, Draws, batch_means, philox, sobol_directions
from engine.simulation.drivers import STATE, UNIT, Driver, MarketPaths
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.intensities import (
    cir_survival_log,
    default_cells,
    default_odds,
    simulate_intensity,
)

DRAWS = Draws(cpu(), seed=7, paths=32768)
GRID = Grid.through(3650, 4)


@kernel()
def _elementary(lo, hi, x, out):
    for p in range(lo, hi):
        out[0, p], out[1, p] = exp(1200 * x[p] - 600), log(x[p])
        out[2, p] = normal_quantile(x[p])


def test_elementary_functions_match_the_standard_library():
    x = np.concatenate([np.random.default_rng(1).random(2000), 10.0 ** -np.arange(1, 11)])
    out = np.empty((3, len(x)))
    cpu().run(_elementary, len(x), x, out)
    assert out[0] == pytest.approx(np.exp(1200 * x - 600), rel=1e-12)
    assert out[1] == pytest.approx(np.log(x), rel=1e-14)
    assert out[2] == pytest.approx([NormalDist().inv_cdf(u) for u in x], rel=2e-9)


def test_philox_gives_its_published_answers():
    def words(*given):
        return [f"{word:08x}" for word in philox(*map(np.uint64, given))]

    assert words(0, 0, 0, 0, 0, 0) == ["6627e8d5", "e169c58d", "bc57ac4c", "9b00dbd8"]
    digits_of_pi = 0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0
    assert words(*digits_of_pi) == ["d16cfe09", "94fdcceb", "5001e420", "24126ea1"]


def test_sobol_directions_are_quantlibs():
    import QuantLib as ql  # noqa: N813

    ours = sobol_directions()[:7]
    generator = ql.SobolRsg(7, 0, ql.SobolRsg.JoeKuoD6)
    point = np.zeros(7, np.uint64)
    for n in range(1, 1024):
        point ^= ours[:, (n & -n).bit_length() - 1]
        assert list(generator.nextSequence().value()) == list(point / 2**32)


@pytest.mark.parametrize("steps_per_year", [1, 2, 3, 4, 5, 7, 12, 52, 365])
def test_the_grid_holds_every_whole_year_and_only_grows_with_the_horizon(steps_per_year):
    short, long = Grid.through(100, steps_per_year), Grid.through(3000, steps_per_year)
    assert long.times[: short.nodes].tolist() == short.times.tolist()
    assert set(range(9)) <= set(long.times.tolist())
    assert 0 < np.diff(long.times).min() <= np.diff(long.times).max() <= 1.25 / steps_per_year


def test_brownian_steps_are_independent_standard_normals_across_steps_and_names():
    steps = np.concatenate([DRAWS.brownian(name, GRID) for name in ("first", "second")])
    limit = 5 / math.sqrt(DRAWS.paths)
    assert np.abs(steps.mean(axis=1)).max() < limit
    assert np.abs(np.cov(steps) - np.eye(len(steps))).max() < 1.4 * limit
    assert (steps**4).mean() == pytest.approx(3, abs=0.03)


def test_draws_do_not_depend_on_the_number_of_paths_or_the_horizon():
    few = Draws(cpu(), seed=7, paths=512).brownian("first", Grid.through(200, 4))
    assert np.array_equal(few, DRAWS.brownian("first", GRID)[: len(few), :512])


def test_thresholds_are_stratified_and_independent_across_names():
    first, second = (-np.expm1(-DRAWS.thresholds(name, 4)) for name in ("A", "B"))
    assert (np.sort((first * 4).astype(int), axis=0).T == [0, 1, 2, 3]).all()
    assert abs((first < 0.02).sum() - 0.02 * first.size) < BATCHES / 2
    both = ((first < 0.1) & (second < 0.1)).sum()
    assert abs(both - 0.01 * first.size) < 4 * math.sqrt(0.01 * first.size)


def test_batch_means_average_to_the_mean_of_any_number_of_paths():
    values = np.random.default_rng(2).random((2, 1001))
    assert batch_means(cpu(), values).mean(axis=1) == pytest.approx(values.mean(axis=1))


@pytest.mark.parametrize("reversion", [0, 0.4])
def test_the_rate_state_and_the_unit_follow_their_continuous_time_law(reversion):
    rates = {"USD": {"mean_reversion": reversion, "volatility": 0.02}}
    pairs = [{"between": ["rate:USD", "fx:USD"], "value": -0.6}]
    model = Model(rates=rates, fx={"USD": {"volatility": 0.1}}, correlations=pairs)
    factors = Factors(model, dt.date(2026, 1, 5))
    driver = Driver.of("USD", "EUR", model, factors)
    paths = MarketPaths(DRAWS, GRID, factors, [driver])
    for days, states in ((0, paths.states), (365, paths.after(365))):
        unit, x = states[0, UNIT, -1].astype(float), states[0, STATE, -1].astype(float)
        years = 10 + days / 365
        u = (np.arange(4000) + 0.5) * years / 4000
        decay = np.exp(-reversion * u)
        span = (1 - decay) / reversion if reversion else u
        variance = years * np.mean((0.02 * span) ** 2 + 0.1**2 + 2 * 0.6 * 0.1 * 0.02 * span)
        covariance = years * np.mean(0.02 * decay * (-0.02 * span - 0.6 * 0.1))
        assert unit.mean() == pytest.approx(1, abs=0.006)
        assert x.var() == pytest.approx(years * np.mean((0.02 * decay) ** 2), rel=0.02)
        assert np.log(unit).var() == pytest.approx(variance, rel=0.02)
        assert -x.mean() == pytest.approx(covariance, rel=0.03)


def test_perfectly_correlated_factors_move_as_one():
    still = {"mean_reversion": 0, "volatility": 0.01}
    pairs = [{"between": ["rate:EUR", "rate:USD"], "value": -1}]
    factors = Factors(
        Model(rates={"EUR": still, "USD": still}, correlations=pairs), dt.date(2026, 1, 5)
    )
    euro, dollar = (
        factors.mixed({name: 1.0}, lambda name: DRAWS.normals("test", name, 1))
        for name in ("rate:EUR", "rate:USD")
    )
    assert np.array_equal(euro, -dollar)


def test_cir_survival_in_closed_form():
    survival = np.exp(
        -cir_survival_log(Cir(mean_reversion=0.35, volatility=0.12), 0.12, np.array([1.0, 5.0]))
    )
    assert survival == pytest.approx([0.887118, 0.555090], abs=1e-6)


@pytest.mark.parametrize("volatility", [0.05, 0.5], ids=["mild", "often near zero"])
def test_a_shifted_cir_intensity_fits_the_quoted_curve(volatility):
    quoted = RateCurve(np.array([2.0, 10.0]), np.array([0.03, 0.07]))
    shock = Shock("A", ("A",), quoted, Cir(mean_reversion=0.4, volatility=volatility))
    intensity = simulate_intensity(shock, CreditFactors(Model(), DRAWS, GRID), GRID)
    odds = default_odds(intensity, DRAWS, GRID).reshape(-1, DRAWS.paths)[:-1]
    alive = default_cells(shock, intensity, DRAWS, GRID, 4) >= len(odds)
    survival = math.exp(-2 * 0.03 - 8 * 0.07)
    assert np.prod(1 - odds, axis=0).mean() == pytest.approx(survival, rel=0.004)
    assert alive.mean() == pytest.approx(survival, rel=0.006)
    assert intensity.moving.min() >= -0.03
    assert intensity.moving[-1].var() == pytest.approx(0.03 * volatility**2 / 0.8, rel=0.1)
