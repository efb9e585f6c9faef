"""A CCP of the bank and three members, solved in plain NumPy with none of the engine's code.

All hold a forward on one lognormal asset and rates are zero. So every amount is the asset's level
times a function of time and of the set of live members, a bit mask, which is stepped backwards.
"""

import math
from statistics import NormalDist

import numpy as np

from engine.market import Asset
from engine.products.equity_forward import EquityForward
from tests.engine.books import book, day, with_market
from tests.engine.cleared import joined, own_account

NAMES, UNITS = ("X", "Y", "Z"), np.array([2.0, -9.0, 4.0, 3.0])  # The bank is first.
SHOCKS = {0b001: 0.05, 0b010: 0.02, 0b100: 0.08, 0b110: 0.01, 0b011: 0.01}
YEARS, DAYS, VOLATILITY, HURDLE, TAIL = 2, 10, 0.25, 0.1, 0.025
UNIT = 1e6
STEPS = 48 * YEARS
_STEP, _SETS, _GAP = YEARS / STEPS, np.arange(8), VOLATILITY * math.sqrt(DAYS / 365)
_HOLDS = np.column_stack([np.ones(8), *(_SETS >> bit & 1 for bit in range(3))])


def small_book(level, *, sizing="cover_two", equity=None, spread=0.012, **model):
    def contract(units):
        terms = {"asset": "IDX", "strike": 100, "expiry": day(365 * YEARS), "position": "bought"}
        return EquityForward(quantity=units * UNIT / 100, **terms)

    hazards = {n: sum(h for s, h in SHOCKS.items() if s >> k & 1) for k, n in enumerate(NAMES)}
    hazards["BANK"] = spread / 0.6
    common = [
        {"names": [n for k, n in enumerate(NAMES) if shock >> k & 1], "hazard_rate": hazard}
        for shock, hazard in SHOCKS.items()
        if shock.bit_count() > 1
    ]
    terms = {"common_shocks": common, "assets": {"IDX": {"volatility": VOLATILITY}}}
    portfolio = book(own_account(contract(2)), hazards=hazards, zero_rates=(0, 0), **terms | model)
    portfolio = with_market(portfolio, assets={"IDX": Asset(currency="EUR", spot=100)})
    # With half of the bank's other side each, X and Y hold their `UNITS`.
    positions = {"X": {"f": -8}, "Y": {"f": 5}, "Z": {"f": 3}}
    rules = {"im_level": level, "margin_period_days": DAYS, "fund_sizing": sizing, "equity": equity}
    return joined(portfolio, {"f": contract(1)}, positions, {"X": 1, "Y": 1}, **rules)


def _owed(normals):
    """[scenario, member], at a level of one."""
    return -UNIT * UNITS * np.expm1(_GAP * normals - _GAP**2 / 2)[:, None]


class SmallHouse:
    """`equity` is per unit of the members' exposures, as under the default rule."""

    def __init__(self, level, sizing="cover_two", equity=0.004, spread=0.012):
        self._spread, z = spread, NormalDist().inv_cdf(level)
        self.margins = _owed(np.array([-z, z])).max(axis=0)
        normals = np.linspace(-7, 7, 1401)
        density = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
        excess = density @ np.maximum(_owed(normals) - self.margins, 0)
        self._by_months = []
        for months in range(1, 13):
            exposures = 1.4 * months / 12 * excess * _HOLDS
            _, third, second, first = np.sort(exposures, axis=1).T
            fund = np.maximum(first, second + third) if sizing == "emir" else first + second
            live = self.margins * _HOLDS
            parts = fund[:, None] * live / live.sum(axis=1, keepdims=True)
            self._by_months.append((parts, equity * exposures.sum(axis=1)))
        self.fund = self._by_months[-1][0][7].sum()
        self.contribution, self.equity = (part[7].flat[0] for part in self._by_months[-1])

        everywhere = np.repeat(_SETS, len(normals)), np.tile(normals, 8)
        self.cva, self.mva = np.zeros((2, STEPS + 1, 8))
        for step in reversed(range(STEPS)):
            if step == STEPS - 1 or self._terms(step) is not self._terms(step + 1):
                rate = sum(
                    hazard * self._refill(step, *everywhere, shock).reshape(8, -1) @ density
                    for shock, hazard in SHOCKS.items()
                )
            self.cva[step] = _back(self.cva[step + 1], rate)
            self.mva[step] = _back(self.mva[step + 1], self._carry(step))

    def capital(self, step, live, rng, samples):
        """The shortfall of the year's loss. Gaps are drawn wide, and weighted back."""
        end, reserve = min(step + STEPS // YEARS, STEPS), self.cva + self.mva
        sets, level = np.full(samples, live), np.ones(samples)
        loss, weight = np.zeros(samples), np.ones(samples)
        for now in range(step, end):
            loss += level * self._carry(now)[sets] * _STEP
            for shock, hazard in SHOCKS.items():
                hit = rng.choice(samples, rng.poisson(samples * hazard * _STEP), replace=False)
                normals = 2 * rng.normal(size=len(hit))
                weight[hit] *= 2 * np.exp(-3 * normals**2 / 8)
                loss[hit] += level[hit] * self._refill(now, sets[hit], normals, shock)
                sets[hit] &= ~shock
            move = VOLATILITY * math.sqrt(_STEP)
            level *= np.exp(move * rng.standard_normal(samples) - move**2 / 2)
        loss += level * reserve[end, sets] - reserve[step, live]
        worst = np.argsort(-loss)
        quantile = loss[worst[np.searchsorted(np.cumsum(weight[worst]), TAIL * samples)]]
        return quantile + (weight * np.maximum(loss - quantile, 0)).mean() / TAIL

    def capital_and_margin(self, samples, every=8):
        """The years, the mean EC at each, and today's KVA."""
        rng, steps = np.random.default_rng(5), np.arange(0, STEPS + 1, every)
        sizes = [samples if live.bit_count() > 1 else samples // 8 for live in range(8)]
        found = np.zeros((len(steps), 8))
        for row, step in enumerate(steps[:-1]):
            found[row] = [self.capital(step, live, rng, sizes[live]) for live in range(8)]
        margin, chances = np.zeros(8), [1.0 * (_SETS == 7)]
        for step in reversed(range(STEPS)):
            capital = np.array([np.interp(step + 0.5, steps, own) for own in found.T])
            margin = _back(margin, HURDLE * np.maximum(capital - margin, 0))
            chances.append(chances[-1] @ np.array([_back(row, 0) for row in np.eye(8)]).T)
        return steps * _STEP, (np.array(chances)[steps] * found).sum(axis=1), margin[7]

    def _terms(self, step):
        return self._by_months[min(math.ceil(12 * (YEARS - (step + 0.5) * _STEP)), 12) - 1]

    def _carry(self, step):
        return self._spread * (self.margins[0] + self._terms(step)[0][:, 0])

    def _refill(self, step, sets, normals, shock):
        parts, equity = (terms[sets] for terms in self._terms(step))
        survive = _HOLDS[sets & ~shock]
        breach = np.maximum(_owed(normals) - self.margins - parts, 0) * (_HOLDS[sets] - survive)
        share = parts[:, 0] / (parts * survive).sum(axis=1)
        return share * np.maximum(breach.sum(axis=1) - equity, 0)


def _back(later, rate):
    """One step back, for each set."""
    jumps = sum(hazard * (later[_SETS & ~shock] - later) for shock, hazard in SHOCKS.items())
    return later + _STEP * (rate + jumps)
