"""Initial margin and gap CVA of options under a CSA, against a plain nested simulation.

The reference is NumPy and the Black-Scholes formula. It shares no code with the engine.
"""

from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from engine.compute.backend import backend_named
from engine.csa import Csa
from engine.exposure.client import Fate
from engine.exposure.collateral import exposure_of
from engine.exposure.costs import CVA, MVA, costs_of
from engine.exposure.initial_margin import gap_of
from engine.exposure.values import values_of
from engine.portfolio import Margin
from engine.run import Run
from engine.simulation.drivers import UNIT
from engine.simulation.grid import AFTER
from tests.engine.asset_options import equity_option, holding
from tests.engine.books import book, cds, netting_set
from tests.engine.rate_options import swaption, yearly

SPOT, RATE, CARRY, VOLATILITY, EXPIRY, GAP = 100.0, 0.02, 0.01, 0.2, 1.0, 14 / 365
HAZARD, LOSS, LEVELS = 0.02, 0.6, (None, 0.85, 0.99)
BOOKS = {
    "bought call": {"call": 1},
    "sold call": {"call": -1},
    "bought put": {"put": 1},
    "bought straddle": {"call": 1, "put": 1},
}


def strata(count):
    return ndtri((np.arange(count) + 0.5) / count)


def grown(spot, years, normals):
    drift = (RATE - CARRY - VOLATILITY**2 / 2) * years
    return spot * np.exp(drift + VOLATILITY * np.sqrt(years) * normals)


def worth(held, spot, years):
    """Discounted to today. The strike is today's spot."""
    forward = spot * np.exp((RATE - CARRY) * (EXPIRY - years))
    spread = VOLATILITY * np.sqrt(max(EXPIRY - years, 1e-18))
    d = np.log(forward / SPOT) / spread + spread / 2
    call = forward * ndtr(d) - SPOT * ndtr(d - spread)
    prices = {"call": call, "put": call - forward + SPOT}
    return np.exp(-RATE * EXPIRY) * sum(size * prices[kind] for kind, size in held.items())


def gains(held, spots, years):
    """[outer, inner]: over the margin period, in which the payoff stays unpaid."""
    end = min(years + GAP, EXPIRY)
    later = grown(spots[:, None], end - years, strata(6000))
    return worth(held, later, end) - worth(held, spots, years)[:, None]


def margin(moves, level):
    if level is None:
        return np.zeros(len(moves))
    return np.maximum(np.quantile(moves, level, axis=1, method="hazen"), 0)


@cache
def nested(name):
    """By level: today's gap CVA and MVA, by the midpoint rule on 73 periods of five days."""
    totals = {level: np.zeros(2) for level in LEVELS}
    for years in (np.arange(73) + 0.5) / 73:
        moves = np.sort(gains(BOOKS[name], grown(SPOT, years, strata(48)), years))
        for level, total in totals.items():
            beyond = np.maximum(moves - margin(moves, level)[:, None], 0)
            weight = LOSS * HAZARD * np.exp(-HAZARD * years) / 73
            total += weight * np.array([beyond.mean(), margin(-moves, level).mean()])
    return totals


def learned(name, level, paths, seed=1, steps=12):
    """The engine's run, exposure and costs. The margin held today is what the CSA calls for."""
    held = BOOKS[name]
    today = gains(held, np.array([SPOT]), 0.0)
    amounts = worth(held, SPOT, 0.0), margin(-today, level)[0], margin(today, level)[0]
    terms = {
        "margin_period_days": 14,
        "csa": Csa(posted_im_level=level, received_im_level=level),
        "margin": Margin(*({"EUR": float(amount)} for amount in amounts)),
    }
    sides = {1: "bought", -1: "sold"}
    options = [equity_option(kind, 365, position=sides[size]) for kind, size in held.items()]
    portfolio = holding(*options, terms=terms, paths=paths, steps_per_year=steps, seed=seed)
    run = Run(portfolio, backend_named("cpu"))
    world, position = run.world, run.positions["A-1"]
    exposure = exposure_of(world, position, run.learner("client:A"))
    odds = Fate(world, "A", position.grid).mortality.odds
    return world, exposure, costs_of(world, position.grid, exposure, odds, "A").to_go[0]


def spots_at(world, node, paths):
    rows = world.market.row.items()
    (row,) = (row for source, row in rows if getattr(source, "asset", None) == "IDX")
    forward = SPOT * np.exp((RATE - CARRY) * world.grid.times[node])
    return forward * world.market.states[row, UNIT, node, :paths].astype(float)


def misses(name, world, exposure, level):
    """By date and kind: the mean and the root mean square of learned less nested, over its mean."""
    # Variation margin is the value less the need, and the claim is net of both margins.
    received = exposure.closed - (exposure.value - exposure.need) - exposure.claim
    found = {}
    for years in (0.1, 0.25, 0.5, 0.75, 0.92):
        node = int(abs(world.grid.times - years).argmin())
        moves = gains(BOOKS[name], spots_at(world, node, 256), world.grid.times[node])
        for kind, held, sign in (("received", received, 1), ("posted", exposure.posted, -1)):
            true = margin(sign * moves, level)
            gap = (held[node, AFTER, :256] - true) / true.mean()
            found[years, kind] = abs(gap.mean()), np.sqrt((gap**2).mean())
    return found


@pytest.mark.parametrize(
    ("name", "level"),
    [*(("bought call", level) for level in LEVELS), ("sold call", 0.99), ("bought put", 0.99)],
)
def test_an_option_at_the_money_is_within_3_percent_of_nested_simulation(name, level):
    world, exposure, today = learned(name, level, 131_072 if level == 0.99 else 65_536)
    assert [today[CVA].mean(), today[MVA].mean()] == pytest.approx(nested(name)[level], rel=0.03)
    if level:
        found = misses(name, world, exposure, level)
        assert {at: gaps for at, gaps in found.items() if max(gaps) > 0.03} == {}


def test_a_straddle_whose_move_has_two_tails():
    name = "bought straddle"
    world, exposure, today = learned(name, 0.85, 32_768)
    assert [today[CVA].mean(), today[MVA].mean()] == pytest.approx(nested(name)[0.85], rel=0.03)
    # The ladder is exact only for a monotone value, so single paths are further off.
    mean, by_path = np.max(list(misses(name, world, exposure, 0.85).values()), axis=0)
    assert mean < 0.03
    assert by_path < 0.1


@pytest.mark.parametrize(
    "products",
    [
        [swaption()],
        [swaption(exercise_dates=yearly(2028, 2030), maturity="2031-02-17")],
        [equity_option("put", 900, quantity=2000), cds()],
    ],
    ids=["swaption", "bermudan", "put and default swap"],
)
def test_small_and_large_margins_alike_are_breached_at_their_level(products):
    rates = {key: {"mean_reversion": 0.05, "volatility": 0.01} for key in ("EUR", "USD")}
    csa, credit = Csa(posted_im_level=0.9), {"R": {"mean_reversion": 0.5, "volatility": 0.1}}
    held = netting_set("A", *products, csa=csa, margin_period_days=14)
    model = {"paths": 2048, "steps_per_year": 2, "rates": rates, "credit": credit}
    run = Run(book(held, hazards={"R": 0.2}, **model), backend_named("cpu"))
    world, position = run.world, run.positions["A-1"]
    value, closed, outlook = values_of(world, position)
    gap = gap_of(world, position, run.learner("client:A"), value, closed, outlook)
    for sign in (1.0, -1.0):
        margins = gap.quantile(0.9, sign)
        # A node's two cells share one credit volatility, so they are taken together.
        margins, breached = margins.mean(axis=1), (sign * (closed - value) > margins).mean(axis=1)
        for node in np.flatnonzero(world.grid.times < 4):
            called = np.flatnonzero(margins[node] > 0.02 * margins.mean())
            for paths in np.array_split(called[margins[node, called].argsort()], 2):
                rate = breached[node, paths].mean()
                assert rate == pytest.approx(0.1, abs=4.5 * 0.3 / len(paths) ** 0.5)
