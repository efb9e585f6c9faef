"""Stochastic intensities against Mekkaoui, Pricing and hedging of XVAs (2024), recomputed."""

import math

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.exposure.collateral import exposure_of
from engine.market import Asset, Credit
from engine.measures import exposure_measures
from engine.products.equity_forward import EquityForward
from engine.products.equity_option import EquityOption
from engine.results import standard_error
from engine.run import Run
from engine.simulation.draws import batch_means
from engine.simulation.intensities import default_odds
from engine.valuation import value_portfolio
from tests.engine.books import book, day, forward, netting_set, swap, with_market

SPEED, LEVEL, VOLATILITY = 0.35, 0.12, 0.12
STOCK = {"position": "bought", "asset": "IDX", "quantity": 1, "strike": 100, "expiry": day(365)}
CALL_CVA = {-0.8: 0.546, 0: 0.6376, 0.8: 0.735}
FORWARD_CVA = {-0.8: 0.370, 0: 0.462, 0.8: 0.561}


def survival(years):
    root = math.sqrt(SPEED**2 + 2 * VOLATILITY**2)
    below = 2 * root + (SPEED + root) * math.expm1(root * years)
    power = 2 * SPEED * LEVEL / VOLATILITY**2
    level = (2 * root * math.exp((SPEED + root) * years / 2) / below) ** power
    return level * math.exp(-2 * math.expm1(root * years) / below * LEVEL)


def with_cir(name, factor, rho, product, years, **terms):
    """One name has the reference's intensity, and quotes its survival curve. The other is safe."""
    days = np.linspace(0, 365 * years, 12 * years + 1).round().astype(int)
    rates = -365 * np.diff([math.log(survival(d / 365)) for d in days]) / np.diff(days)
    pillars = {day(int(d)).isoformat(): rate for d, rate in zip(days[1:], rates, strict=True)}
    portfolio = book(
        netting_set("A", product),
        hazards={"A": 0, "BANK": 0},
        credit={name: {"mean_reversion": SPEED, "volatility": VOLATILITY}},
        correlations=[{"between": [f"credit:{name}", factor], "value": rho}],
        **{"paths": 16384, "steps_per_year": 12, "zero_rates": (0.03, 0)} | terms,
    )
    stock = {"IDX": Asset(currency="EUR", spot=100)}
    return with_market(
        portfolio, credit={name: Credit(hazard_rates=pillars, recovery=0.4)}, assets=stock
    )


def dollar_forward(name, rho, sign=1):
    """A dollar that earns no interest is a stock that pays no dividend."""
    product = forward(sign * 100 / 0.9, sign * 100, 365)
    return with_cir(name, "fx:USD", rho, product, 1, fx_volatility=0.2)


def reference_swap(direction, rho):
    terms = {"fixed_frequency": "1Y", "float_frequency": "1Y", "notional": 1e4, "fixed_rate": 0.01}
    product = swap(start=day(365), maturity="2036-01-05", direction=direction, **terms)
    rates = {"EUR": {"mean_reversion": 0.5, "volatility": 0.03}}
    return with_cir("BANK", "rate:EUR", rho, product, 10, rates=rates, zero_rates=(0.01, 0))


def banks_survival(world):
    """[node, path]"""
    lives = 1 - default_odds(world.bank_intensity, world.draws, world.grid)
    return np.cumprod(lives.reshape(-1, world.paths), axis=0)[::2]


@pytest.mark.parametrize("rho", [-0.99, 0, 0.9])
def test_survival_fits_the_quote_at_any_correlation(rho):
    world = Run(reference_swap("pay_fixed", rho), cpu()).world
    alive, times = banks_survival(world), world.grid.times.tolist()
    for years, expected in {1: 0.887118, 5: 0.555090}.items():
        assert survival(years) == pytest.approx(expected, abs=1e-6)
        batches = batch_means(cpu(), alive[times.index(years)])
        assert abs(batches.mean() - expected) < 3 * standard_error(batches.tolist())


def test_a_risky_bond_gains_the_covariance_of_rate_and_intensity():
    rates = {"EUR": {"mean_reversion": 0.03, "volatility": 0.01}}
    terms = {
        "credit": {"BANK": {"mean_reversion": 0.5, "volatility": 0.1}},
        "correlations": [{"between": ["credit:BANK", "rate:EUR"], "value": 0.5}],
    }
    portfolio = book(netting_set("A", swap(maturity=day(1825))), rates=rates, paths=32768, **terms)
    world = Run(portfolio, cpu()).world
    node = world.grid.times.tolist().index(5)
    alive, cash = banks_survival(world)[node], world.cash("EUR", world.grid)[node]
    u = (np.arange(500) + 0.5) / 100
    reaches = np.expm1(-0.03 * u) / 0.03 * np.expm1(-0.5 * u) / 0.5
    # The mean of the root of the intensity is a little under the root of its mean.
    to_first_order = 0.5 * 0.01 * 0.1 * math.sqrt(0.02) * reaches.sum() / 100
    gain = (alive * cash).mean() / alive.mean() / cash.mean() - 1
    assert 0.9 * to_first_order < gain < to_first_order


@pytest.mark.parametrize("rho", CALL_CVA)
def test_cva_of_a_call(rho):
    """Figure 4.1."""
    call = EquityOption(option_type="call", currency="EUR", **STOCK)
    cva = value_portfolio(with_cir("A", "asset:IDX", rho, call, 1)).cva
    assert cva == pytest.approx(CALL_CVA[rho], rel=0.02)


@pytest.mark.parametrize("rho", FORWARD_CVA)
def test_cva_of_a_forward(rho):
    """Figure 4.2."""
    cva = value_portfolio(with_cir("A", "asset:IDX", rho, EquityForward(**STOCK), 1)).cva
    assert cva == pytest.approx(FORWARD_CVA[rho], rel=0.03)


@pytest.mark.parametrize("rho", [-0.8, 0.8])
def test_the_same_integral_is_the_banks_fca_and_its_dva(rho):
    fca = exposure_measures(dollar_forward("BANK", rho))["A-1"].fca
    dva = value_portfolio(dollar_forward("BANK", rho, sign=-1)).dva
    assert [fca, dva] == pytest.approx([FORWARD_CVA[rho]] * 2, rel=0.03)


def test_fva_meets_a_daily_euler_scheme():
    """The books assume that the bank survives, and pay its spread as it stands on each path."""
    rng, paths, step, rho = np.random.default_rng(1), 100_000, 1 / 365, 0.8
    stock, intensity, fva = np.full(paths, 100.0), np.full(paths, LEVEL), 0.0
    for _ in range(365):
        first, second = (np.append(z, -z) for z in rng.normal(size=(2, paths // 2)) * step**0.5)
        stock *= np.exp(0.2 * first - 0.02 * step)
        noise = VOLATILITY * np.sqrt(intensity) * (rho * first + math.sqrt(1 - rho**2) * second)
        intensity = np.abs(intensity + SPEED * (LEVEL - intensity) * step + noise)
        fva += 0.6 * step * np.mean(intensity * np.maximum(stock - 100 * math.exp(-0.03), 0))
    assert value_portfolio(dollar_forward("BANK", rho)).fva_gross == pytest.approx(fva, rel=0.015)


def fva_at_the_mean_spread(direction, rho):
    """The measure of section 3c: only the bank's survival moves with the market."""
    run = Run(reference_swap(direction, rho), cpu())
    need = exposure_of(run.world, run.positions["A-1"], run.learner("client:A")).need
    funded = np.maximum(need, 0) * banks_survival(run.world)[:, None]
    return 0.6 * LEVEL * float((funded.mean(axis=2) * run.world.grid.lengths).sum())


def test_fva_of_a_swap_and_its_ratios():
    payer, receiver = (fva_at_the_mean_spread(side, 0) for side in ("pay_fixed", "receive_fixed"))
    assert payer == pytest.approx(81.5, rel=0.03)
    assert fva_at_the_mean_spread("receive_fixed", 0.99) / receiver == pytest.approx(1.09, abs=0.02)
    assert fva_at_the_mean_spread("pay_fixed", 0.9) / payer == pytest.approx(0.93, abs=0.02)
