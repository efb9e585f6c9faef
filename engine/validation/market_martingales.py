"""Simulated prices and defaults against the curves that they were fitted to."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from engine.arrays import Array, Floats
from engine.exposure.client import Fate
from engine.model import reach
from engine.run import Run
from engine.shocks import every_shock_of, shocks_of
from engine.simulation.drivers import STATE, UNIT, Driver, law
from engine.simulation.intensities import is_random
from engine.validation.fitted import mean_and_error
from engine.validation.lines import Line

SINGLE_PRECISION = 2e-7
"""Of an amount that is read from the paths."""

_BOND_YEARS, _MOST_NAMES = 5, 6
_GROSS_PRICE, _GROSS_ODDS = 0.05, 0.25
_PRICE_REMEDY = (
    "Check this factor's volatility: with a very high one, a few paths carry the whole mean. "
    "Otherwise the simulation is at fault, and no figure should be relied on."
)
_SURVIVAL_REMEDY = (
    "If the intensity's volatility is high, raise steps_per_year. Otherwise the defaults are "
    "simulated wrongly, and no figure should be relied on."
)


def price_lines(run: Run, node: int) -> Iterator[Line]:
    """Discounted and converted, a unit of each currency or asset averages to today's quote."""
    world, book = run.world, run.portfolio
    years = float(world.grid.times[node])

    def line(name: str, paths: Array, quoted: float) -> Line:
        mean, error = mean_and_error(run, paths)
        return Line(
            name=name,
            years=years,
            estimate=mean,
            reference=quoted,
            standard_error=error,
            allowance=SINGLE_PRECISION * quoted,
            unit="number",
            scale=_GROSS_PRICE * quoted,
            remedy=_PRICE_REMEDY,
        )

    for driver in (source for source in world.sources if isinstance(source, Driver)):
        currency = driver.currency
        unit, state = world.market.states[world.market.row[driver], [UNIT, STATE], node]
        if driver.asset:
            asset = book.market.assets[driver.asset]
            worth = book.fx_rate(currency) * asset.spot * math.exp(-asset.carry_yield * years)
            yield line(f"Asset {driver.asset}, discounted", worth * unit, worth)
            continue
        due = np.array([years, years + _BOND_YEARS])
        near, far = (book.fx_rate(currency) * book.discount_curve(currency).decay(due)).tolist()
        name = "Discount factor" if currency == book.currency else "Discounted FX rate"
        yield line(f"{name} of {currency}", world.cash(currency, world.grid)[node], near)
        span = float(reach(driver.mean_reversion, np.array(float(_BOND_YEARS))))
        convexity = span**2 * float(law(driver, world.grid).state_variance[node]) / 2
        bond = far * unit * world.backend.xp.exp(-span * state.astype(np.float64) - convexity)
        yield line(f"{_BOND_YEARS}-year {currency} bond, discounted", bond, far)


def default_lines(run: Run, names: Sequence[str], node: int) -> Iterator[Line]:
    """Of the first few names singly, and of the mean of the rest."""
    groups = [(name, [name]) for name in names[:_MOST_NAMES]]
    if rest := list(names[_MOST_NAMES:]):
        groups.append((rest[0] if len(rest) == 1 else f"the {len(rest)} other names", rest))
    for label, members in groups:
        yield from _default_lines(run, label, members, node)


def _default_lines(run: Run, label: str, names: Sequence[str], node: int) -> Iterator[Line]:
    world, xp = run.world, run.world.backend.xp
    by_intensity, drawn = xp.zeros(world.paths), xp.zeros(world.paths)
    for name in names:
        fate = Fate(world, name, world.grid)
        # A node is the end of its first cell.
        odds = fate.mortality.odds.reshape(-1, world.paths)[: 2 * node + 1]
        by_intensity += (1 - (1 - odds).prod(axis=0)) / len(names)
        drawn += (fate.cells <= 2 * node).mean(axis=0) / len(names)
    line = default_line(run, f"Default of {label}, by its intensity", names, node, by_intensity)
    yield line
    if list(names) != [run.portfolio.bank] and line.reference > 0:
        yield default_line(run, f"Default of {label}, as drawn", names, node, drawn, is_drawn=True)


def default_line(
    run: Run, title: str, names: Sequence[str], node: int, paths: Array, *, is_drawn: bool = False
) -> Line:
    """`paths` holds the mean, over the names, of a default by the node."""
    world = run.world
    quoted, grid_error = np.mean([_quoted(run, name, node) for name in names], axis=0).tolist()
    # Stratified draws may fall alike in every batch, and still be a few defaults out.
    few = 3 / (world.paths * world.default_draws * math.sqrt(len(names)))
    mean, error = mean_and_error(run, paths)
    return Line(
        name=title,
        years=float(world.grid.times[node]),
        estimate=mean,
        reference=quoted,
        standard_error=math.hypot(error, few if is_drawn and quoted else 0.0),
        allowance=grid_error + SINGLE_PRECISION * quoted,
        unit="share",
        scale=_GROSS_ODDS * quoted,
        remedy=_SURVIVAL_REMEDY,
    )


def _quoted(run: Run, name: str, node: int) -> Floats:
    """The chance of default while the bank survives, and a bound on the grid's error in it."""
    book, times = run.portfolio, run.world.grid.times[: node + 1]
    simulated = {shock.key: shock for shock in shocks_of(name, book)}
    hazard = book.hazard_curve(name).integral(times[-1:])
    for shock in every_shock_of(name, book):
        if shock.key not in simulated:
            hazard = hazard - shock.hazard.integral(times[-1:])
    # The trapezium rule misses this much of the variance of a CIR intensity's integral.
    rate = sum(
        shock.cir.volatility**2 * float(shock.hazard.rates.min())
        for shock in simulated.values()
        if shock.cir and is_random(shock)
    )
    survival = math.exp(-float(hazard[0]))
    return np.array([1 - survival, survival * rate * float((np.diff(times) ** 3).sum()) / 12])
