"""The house's weighted scenarios, against plain simulation and the laws that they must obey."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from engine.ccp.capital import Estimates, economic_capital, tail_samples
from engine.ccp.fund_shares import normalised, shortfall_shares
from engine.ccp.losses import simulate_year
from engine.ccp.terms import ClearingHouse
from engine.errors import Refusal

approx = pytest.approx


def house_of(positions, hazards, common, days=30, volatility=0.3, im_level=0.8):
    members = {
        f"M{at}": {"position": float(position), "own_hazard_rates": {"1Y": float(hazard)}}
        for at, (position, hazard) in enumerate(zip(positions, hazards, strict=True))
    }
    return ClearingHouse.model_validate(
        {
            "hurdle_rate": 0.1,
            "market": {"zero_rate": 0.05, "drift": 0.05, "volatility": volatility},
            "swap": {"maturity": "3Y", "frequency": "6M", "leg_value": 6},
            "rules": {"im_level": im_level, "margin_period_days": days, "call_frequency_days": 0},
            "members": members,
            "common_shocks": [{"names": ["M0", "M1"], "hazard_rate": common}],
        }
    )


def test_capital_after_a_year_against_a_plain_walk():
    """The index walks in steps of one margin period. A default moves to the start of its step."""
    positions, own, paths, step = np.array([2, 1, -3]), np.array([0.1, 0.2, 0.15]), 150_000, 1 / 72
    random, width = np.random.default_rng(3), 0.3 * step**0.5
    times = random.exponential(1 / own, (paths, 3))
    times[:, :2] = np.minimum(times[:, :2], random.exponential(1 / 0.08, (paths, 1)))
    hazards, fixings = own + np.array([0.08, 0.08, 0]), np.arange(6) / 2
    side = np.sign(positions)
    margin = side * (1 - np.exp(-side * width * norm.ppf(0.8) - width**2 / 2))
    moves = np.exp(width * norm.ppf((np.arange(20_000) + 0.5) / 20_000) - width**2 / 2)[:, None]
    beyond = np.maximum(side * (1 - moves) - margin, 0).mean(axis=0)

    def cva(years, index):
        # The drift offsets the discounting, so each of the six periods is worth 1.
        periods = -np.expm1(-np.outer(np.maximum(fixings - years, 0), hazards)).sum(axis=0)
        return index * ((times > years) @ (abs(positions) * beyond * periods))

    index = np.exp(0.3 * random.standard_normal(paths) - 0.045)
    loss, steps = -cva(1, index), np.floor(times / step)
    for number in range(72, 144):
        move = np.exp(width * random.standard_normal(paths) - width**2 / 2)
        path, member = np.nonzero(steps == number)
        gap = np.maximum(side[member] * (1 - move[path]) - margin[member], 0)
        np.add.at(loss, path, abs(positions[member]) * (5 - number // 36) * index[path] * gap)
        index *= move
    tail = np.sort((loss + cva(2, index)) * np.exp(0.05))[-paths // 40 :]
    error = np.sqrt((tail.var() + (tail.mean() - tail[0]) ** 2) / len(tail))

    house = house_of(positions, own, 0.08, days=5)
    found = economic_capital(simulate_year(house, 1.0, 50_000, random), [house.positions], 0.975)
    assert found.values[0] == approx(tail.mean(), abs=4 * np.hypot(error, found.errors[0]))
    assert error < 0.02 * tail.mean()


@pytest.mark.parametrize("seed", range(8))
def test_each_loss_is_a_martingale_and_weights_have_mean_one(seed):
    random = np.random.default_rng(seed)
    positions = random.integers(1, 9, random.integers(1, 5))
    house = house_of(
        [*positions, -positions.sum()],
        10 ** random.uniform(-2, 0.3, len(positions) + 1),
        common=random.uniform(0, 0.3),
        days=int(random.choice([1, 30, 200])),
        volatility=random.uniform(0.1, 0.8),
        im_level=random.uniform(0.55, 0.999),
    )
    year = simulate_year(house, random.integers(5) / 2, 20_000, random)
    means = Estimates.of(np.vstack([year.long.T, year.short.T, np.ones(20_000)]) * year.weights)
    means.values[-1] -= 1
    assert (abs(means.values) < 4.5 * means.errors).all()


def test_shortfall_of_a_small_weighted_sample():
    loss, weights = np.array([1.0, 10, 4, -2]), np.array([1, 0.2, 0.8, 2])
    assert tail_samples(loss, weights, 0.9).mean() == approx((10 + 4) / 2)
    assert tail_samples(loss, weights, 0.99).mean() == approx(10)


@pytest.mark.parametrize("order", [1, -1])
def test_shortfall_holds_if_the_first_paths_are_unlike_the_rest(order):
    loss = np.arange(50_000.0)[::order]
    assert tail_samples(loss, np.ones(50_000), 0.9).mean() == approx(47_499.5)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_shortfall_shares_are_the_best_split_of_the_fund(alpha):
    house = house_of([2, 1, -3], [0.1, 0.2, 0.15], 0.08)
    year = simulate_year(house, 0.0, 4000, np.random.default_rng(1))
    losses = year.by_member(house.positions)
    losses /= tail_samples(losses.sum(axis=1), year.weights, 0.99).mean()

    def left(two):
        x, y, z = np.maximum(losses - [*two, 1 - two.sum()], 0).T
        return year.weights @ ((x * x + y * y + z * z) / 2 + alpha * (x * y + x * z + y * z))

    best = minimize(left, [0.3, 0.3], method="Nelder-Mead", options={"xatol": 1e-6}).x
    found = shortfall_shares(year, house.positions, 0.99, alpha).values
    assert found == approx([*best, 1 - best.sum()], abs=0.001)


def test_the_examples_best_split_asks_nothing_of_six_members():
    text = files("api.ccp").joinpath("example.toml").read_text(encoding="utf-8")
    house = ClearingHouse.model_validate(tomllib.loads(text))
    year = simulate_year(house, 0.0, 5000, np.random.default_rng(1))
    losses = year.by_member(house.positions)
    losses /= tail_samples(losses.sum(axis=1), year.weights, 0.99).mean()

    def left(shares):
        over = np.maximum(losses - shares, 0)
        return year.weights @ ((over**2).sum(axis=1) + over.sum(axis=1) ** 2) / 4

    whole = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = minimize(left, np.full(9, 1 / 9), bounds=[(0, 1)] * 9, constraints=whole, tol=1e-10).x
    assert best[:6] == approx(0, abs=1e-6)
    assert shortfall_shares(year, house.positions, 0.99, 0.5).values == approx(best, abs=0.002)


@pytest.mark.parametrize(("weights", "error"), [([1, -1], 0), ([1, -3], 0), ([1, -0.9], 0.1)])
def test_a_sum_that_is_not_clearly_positive_gives_no_shares(weights, error):
    with pytest.raises(Refusal, match="not clearly above zero"):
        normalised(Estimates(np.array(weights, float), error**2 * np.eye(2)))
