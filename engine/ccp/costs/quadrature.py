"""The costs as sums over dates and over every set of members that may be left."""

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats
from engine.ccp.costs.standing import Cleared, Costs, States, Viewpoint
from engine.ccp.regulatory import ratio
from engine.ccp.swap import gap_deviation, gap_factors, mean_excess
from engine.ccp.terms import Margining

_NODES_A_MONTH, _INDEX_NODES = 3, 6


def state_count(view: Viewpoint) -> int:
    sets = 1 << (len(view.house.members) - 1)
    return round(12 * view.horizon) * _NODES_A_MONTH * sets * _index_nodes(view)


def weighted_states(view: Viewpoint) -> tuple[States, Floats]:
    """The states, and the years that the bank is expected to spend in each."""
    # Hazard rates, fixings and the regulatory horizon all jump at whole months only.
    nodes, spans = np.polynomial.legendre.leggauss(_NODES_A_MONTH)
    months = round(12 * view.horizon)
    years = ((np.arange(months)[:, None] + (nodes + 1) / 2) / 12).ravel()
    live, chances = _live_sets(view, years)
    normals, masses = np.polynomial.hermite_e.hermegauss(_index_nodes(view))
    weights = (chances * np.tile(spans / 24, months))[..., None] * masses / masses.sum()
    kept, date, node = np.nonzero(weights)
    levels = view.index_levels(years[date], normals[node])
    return view.states(years[date], live[kept], levels), weights[kept, date, node] / levels


def integrate(view: Viewpoint, states: States, weights: Floats) -> Costs:
    standing = view.cleared(states)
    rates = {"cleared": _cleared(view, states, standing) | view.cleared_carry(states, standing)}
    if terms := view.house.bilateral:
        rates["bilateral"] = _bilateral(view, terms, states) | view.bilateral_carry(terms, states)
    return {way: {key: weights @ rate for key, rate in own.items()} for way, own in rates.items()}


def _index_nodes(view: Viewpoint) -> int:
    """Every amount is proportional to the index, unless the house's equity is a fixed sum."""
    return _INDEX_NODES if view.house.rules.equity else 1


def _live_sets(view: Viewpoint, years: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """[set, member] and [set, date]: each set that holds the bank, and its probability."""
    count = len(view.house.members) - 1
    sets, bits = np.arange(1 << count), np.insert(1 << np.arange(count), view.bank, 0)
    chances = np.zeros((len(sets), len(years)))
    chances[-1] = 1
    for hit, integral in zip(view.shocks.hits, view.shocks.integral(years).T, strict=True):
        fired = chances * -np.expm1(-integral)
        chances *= np.exp(-integral)
        if not hit[view.bank]:
            np.add.at(chances, sets & ~bits[hit].sum(), fired)
    return sets[:, None] & bits == bits, chances


def _cleared(view: Viewpoint, states: States, standing: Cleared) -> dict[str, Floats]:
    """The yearly losses that the bank can expect to refill, and to leave to the others.

    Collateral is the same multiple of every long position, and of every short one. So the longs
    among the defaulters all breach it at one level of the index, and their breach beyond the
    house's equity is one put. That of the shorts is one call.
    """
    rules, positions, bank = view.house.rules, view.house.positions, view.bank
    deviation, severity = gap_deviation(view.house, rules), 1 - rules.recovery
    cover = 1 + ratio(standing.fund, standing.margins.sum(axis=1))
    sides = np.array([1.0, -1.0])
    collateral = cover[:, None] * gap_factors(view.house, rules, sides).margin
    units = np.maximum(positions[:, None] * sides, 0)
    intensities, cva = view.shocks.at(states.years), np.zeros(len(cover))
    for shock in np.flatnonzero(~view.shocks.hits[:, bank]):
        hit = view.shocks.hits[shock]
        stakes = severity * states.at_risk[:, None] * (states.live[:, hit] @ units[hit])
        struck, side = np.nonzero(stakes)
        stake = stakes[struck, side]
        cushion = collateral[struck, side] + standing.equity[struck] / stake
        losses = np.bincount(struck, stake * mean_excess(sides[side], deviation, cushion), len(cva))
        share = ratio(standing.contributions[:, bank], standing.contributions @ ~hit)
        cva += intensities[:, shock] * losses * share
    own = mean_excess(positions[bank], deviation, collateral[:, int(positions[bank] <= 0)])
    hazard = intensities @ view.shocks.hits[:, bank]
    return {"cva": cva, "dva": -severity * abs(positions[bank]) * hazard * states.at_risk * own}


def _bilateral(view: Viewpoint, terms: Margining, states: States) -> dict[str, Floats]:
    held = states.live * np.abs(view.others) * states.at_risk[:, None]
    losses = view.shocks.hazards(states.years) * (1 - view.house.recoveries)
    theirs, ours = (gap_factors(view.house, terms, side * view.others) for side in (1, -1))
    return {
        "cva": (held * losses) @ theirs.excess,
        "dva": -losses[:, view.bank] * (held @ ours.excess),
    }
