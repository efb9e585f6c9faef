"""Volatilities by pillar: the closed forms against quadrature, and the paths against both."""

import numpy as np
import pytest
from scipy.integrate import quad

from engine.clean import clean_values
from engine.compute.backend import cpu
from engine.exposure.values import _covariances
from engine.model import Model
from engine.simulation.draws import Draws
from engine.simulation.drivers import STATE, UNIT, Driver, MarketPaths, law
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.valuation import value_portfolio
from tests.engine.books import TODAY, book, day, forward, index_swap, netting_set, swap

# By the day of the pillar. None is on the grid, and several share the step from 2 to 2.25 years.
CURVES = {
    "rate:EUR": {200: 0.004, 770: 0.001, 9000: 0.02},
    "rate:USD": {750: 0.0, 800: 0.025, 9000: 0.005},
    "fx:USD": {740: 0.02, 790: 0.3, 9000: 0.05},
    "asset:IDX": {100: 0.1, 737: 0.02, 780: 0.4, 9000: 0.1},
}
RHO = {("rate:EUR", "rate:USD"): 0.7, ("rate:USD", "fx:USD"): -0.5, ("fx:USD", "asset:IDX"): 0.6}


def terms(euro=0.05, dollar=0.2, curves=CURVES):
    own = {
        factor: {"volatilities": {str(day(days)): level for days, level in pillars.items()}}
        for factor, pillars in curves.items()
    }
    reversions = {"EUR": euro, "USD": dollar}
    return {
        "rates": {c: own[f"rate:{c}"] | {"mean_reversion": a} for c, a in reversions.items()},
        "fx": {"USD": own["fx:USD"]},
        "assets": {"IDX": own["asset:IDX"]},
        "correlations": [{"between": pair, "value": rho} for pair, rho in RHO.items()],
    }


def decay(a, end):
    return lambda u: np.exp(-a * (end - u))


def bond(a, end, sign=1):
    return lambda u: sign * (np.expm1(-a * (end - u)) / a if a else u - end)


def one(_):
    return 1.0


def integral(first, second, start, end):
    """Each maps a factor to its weight through time."""

    def level(factor, u):
        return next(size for days, size in CURVES[factor].items() if u <= days / 365)

    def rate(u):
        return sum(
            RHO.get((a, b), RHO.get((b, a), a == b)) * f(u) * g(u) * level(a, u) * level(b, u)
            for a, f in first.items()
            for b, g in second.items()
        )

    pillars = [d / 365 for curve in CURVES.values() for d in curve if start < d / 365 < end]
    return quad(rate, start, end, points=pillars or None, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1e-9, 0.3), (1e-4, 2e-5), (0.05, 0.2), (5, 0)])
def test_moments_between_any_two_times(a, b):
    moments = book(**terms(a, b)).moments
    start, end, due = np.sort(np.random.default_rng(5).uniform(0, 1, (3, 4)) ** 2 * 20, axis=0)
    got = [
        moments.state_variance("EUR", start, end),
        moments.fx_variance("USD", "EUR", start, end, due),
        moments.fx_variance("EUR", "USD", start, end, due),
        moments.asset_variance("IDX", "USD", start, end, due),
        moments.covariance(moments.state("USD", end), moments.bond("EUR", due), start, end),
    ]
    for k, (s, e, t) in enumerate(zip(start, end, due, strict=True)):
        state = {"rate:EUR": decay(a, e)}
        fx = {"fx:USD": one, "rate:USD": bond(b, t), "rate:EUR": bond(a, t, -1)}
        asset = {"asset:IDX": one, "rate:USD": bond(b, t, -1)}
        cross = {"rate:USD": decay(b, e)}, {"rate:EUR": bond(a, t)}
        pairs = (state, state), (fx, fx), (fx, fx), (asset, asset), cross
        expected = [integral(*pair, s, e) for pair in pairs]
        assert [row[k] for row in got] == pytest.approx(expected, rel=1e-8, abs=1e-18)


@pytest.fixture(scope="module")
def paths():
    model = Model(**terms())
    factors = Factors(model, TODAY)
    units = ("EUR", None), ("USD", None), ("USD", "IDX")
    drivers = [Driver.of(c, "EUR", model, factors, asset) for c, asset in units]
    return MarketPaths(Draws(cpu(), seed=3, paths=32768), Grid.through(1095, 4), factors, drivers)


@pytest.mark.parametrize(("years", "days_on"), [(2.25, 0), (3, 0), (2, 14), (2, 75)])
def test_the_paths_have_the_covariances_of_continuous_time(paths, years, days_on):
    node, end = int(np.searchsorted(paths.grid.times, years)), years + days_on / 365
    states = paths.after(days_on)[:, :, node].astype(float)
    samples = np.array([*states[:2, STATE], *np.log(states[:, UNIT])])
    loads = [
        {"rate:EUR": decay(0.05, end)},
        {"rate:USD": decay(0.2, end)},
        {"rate:EUR": bond(0.05, end)},
        {"rate:USD": bond(0.2, end), "fx:USD": one},
        {"fx:USD": one, "asset:IDX": one},
    ]
    expected = np.array([[integral(a, b, 0, end) for a in loads] for b in loads])
    scale = np.outer(*[np.sqrt(np.diag(expected)) + 1e-12] * 2)
    # A variance from these paths has a relative standard error of 0.008.
    assert np.cov(samples) / scale == pytest.approx(expected / scale, abs=0.024)
    for row, driver in enumerate(paths.row):
        own, state = law(driver, paths.grid, days_on), min(row, 1)
        assert own.state_variance[node] == pytest.approx(expected[state, state], rel=1e-9)


@pytest.mark.parametrize("days_on", [0, 75])
def test_discounted_bonds_are_martingales(paths, days_on):
    for driver, row in paths.row.items():
        unit, state = paths.after(days_on)[row, :, -6:].astype(float)
        variance = law(driver, paths.grid, days_on).state_variance[-6:, None]
        prices = unit * np.exp(-8 * state - 32 * variance)
        errors = prices.std(axis=1) / np.sqrt(prices.shape[1])
        assert (np.abs(prices.mean(axis=1) - 1) < 3 * errors).all()


def test_a_level_paid_late_under_volatilities_by_pillar():
    """The delay's convexity, from the covariance of the rate with the level when it is fixed."""
    deal = index_swap(start=day(1095), maturity=day(1460), frequency="1Y", strike=1e-9, quantity=1)
    model = terms(curves=CURVES | {"asset:IDX": CURVES["fx:USD"]})
    model["correlations"] = [{"between": ["rate:EUR", "asset:IDX"], "value": 0.8}]
    portfolio = book(netting_set("A", deal), zero_rates=(0, 0), **model)
    [value] = clean_values(portfolio.netting_sets["A-1"], portfolio).values()
    u = (np.arange(1095) + 0.5) / 365
    rate, own = (
        np.array(list(CURVES[f].values()))[np.searchsorted(list(CURVES[f]), u * 365)]
        for f in ("rate:EUR", "fx:USD")
    )
    covariance = np.sum(rate * decay(0.05, 3)(u) * (0.8 * own - rate * bond(0.05, 3)(u))) / 365
    assert value == pytest.approx(100 * np.exp(0.3 + bond(0.05, 1)(0) * covariance), rel=1e-8)


def test_the_outlook_takes_the_volatility_of_the_days_ahead(paths):
    dollar = type("Table", (), {"source": list(paths.row)[1]})
    pairs, covariances = _covariances([dollar], paths.factors, np.array([1.0, 733 / 365, 3.0]))
    assert pairs.tolist() == [[0, 0], [1, 0], [1, 1]]
    assert covariances[:, 0] == pytest.approx([0.02**2, (0.02**2 + 0.3**2) / 2, 0.05**2])
    assert covariances[2, 1:] == pytest.approx([2 * -0.5 * 0.05 * 0.005, 0.005**2])


def test_pillars_that_have_passed_or_lie_beyond_the_book_change_nothing():
    deals = netting_set("A", swap(maturity=day(700)), forward(1e6, 9e5, 700), margin_period_days=14)
    flat = {factor: {9000: pillars[9000]} for factor, pillars in CURVES.items()}
    far = {factor: {-5: 0.1, 5000: own[9000], 9000: 0.1} for factor, own in flat.items()}
    first, second = (
        value_portfolio(book(deals, paths=256, **terms(curves=curves))) for curves in (flat, far)
    )
    assert second.cva == pytest.approx(first.cva, rel=1e-6)


def test_a_flat_volatility_keeps_its_stored_text():
    model = Model(rates={"EUR": {"mean_reversion": 0, "volatility": 0.01}})
    assert '"rates":{"EUR":{"mean_reversion":0.0,"volatility":0.01}}' in model.model_dump_json()
