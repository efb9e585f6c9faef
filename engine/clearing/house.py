"""A clearing service on the paths: its accounts, its members' defaults, and the waterfall."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing import losses
from engine.clearing.defaults import MemberDefaults, in_steps
from engine.clearing.margins import Law, exposure_at_default, law_of
from engine.clearing.moves import Accounts
from engine.clearing.plan import CLIENTS, MEMBERS, OWN, Clearing
from engine.clearing.waterfall import EQUITY_PER_EAD, fund_size, pro_rata
from engine.learning.learner import Learner
from engine.simulation.grid import AFTER
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_TINY = 1e-60


@dataclass(frozen=True)
class Steps:
    """The bank's part in the service over some steps."""

    amounts: Array
    """[cell, draw, row, path]"""
    guides: Array
    """[step, draw, row, path]"""
    margins: Array
    """[cell, OWN or CLIENTS, path]"""


class House:
    def __init__(self, world: World, clearing: Clearing, learner: Learner) -> None:
        self.world, self.clearing, self.grid = world, clearing, clearing.grid
        xp, grid, rules = world.backend.xp, clearing.grid, clearing.service.rules
        count, accounts = MEMBERS + len(clearing.names), Accounts(world, clearing, grid)
        self.until_call = grid.share_before(1 / DAYS_PER_YEAR)
        """[node, side]: the share of each cell in which the actual balances hold."""
        early = int(self.until_call.any(axis=1).sum())
        self.early_values = xp.zeros((MEMBERS, early, 2, world.paths))
        """[OWN or CLIENTS, node, side, path], at the nodes of those cells."""
        self.mean_values = np.zeros((MEMBERS, grid.nodes))
        self._owed = xp.zeros((grid.nodes, 2, count, world.paths), np.float32)
        self._volatility = xp.zeros((count, grid.nodes, world.paths), np.float32)
        self._laws, self._terms = [], np.zeros((grid.nodes, 2, count, 2))
        for account, book in enumerate(accounts.books()):
            law = Law.of_nothing(grid)
            if move := accounts.move(book):
                law = learner.keep(("law", account), partial(law_of, world, move, rules.im_level))
                self._owed[:, :, account], self._volatility[account] = move.owed, move.volatility
                if account < MEMBERS:
                    self.early_values[account] = move.value[:early]
                    self.mean_values[account] = world.backend.to_host(move.value[:, AFTER].mean(1))
            del move
            self._laws.append(law)
            self._terms[:, :, account, losses.MARGIN] = law.margin
            exposure = exposure_at_default(world, law, grid, book.last_day)
            self._terms[:, :, account, losses.EXPOSURE] = exposure
        self._defaults = MemberDefaults(world, clearing)
        self._weights = self._guide_weights()
        self._cash = world.cash(world.portfolio.currency, grid)

    def margined(self, account: int) -> tuple[Array, Array, Array]:
        """An account's initial margin and what it comes to owe, by cell; and its volatility."""
        law, volatility = self._laws[account], self._volatility[account]
        per_unit = self.world.backend.xp.asarray(law.margin[:, :, None])
        margin = per_unit * law.deviation(self.world, volatility)
        return margin, self._owed[:, :, account], volatility

    def today(self) -> Floats:
        """[account, MARGIN or EXPOSURE]"""
        deviations = np.array([law.mean_deviation[0, AFTER] for law in self._laws])
        by_account: Floats = deviations[:, None] * self._terms[0, AFTER]
        return by_account

    def calls(self) -> dict[str, float]:
        """What the rules ask for today."""
        service, by_account = self.clearing.service, self.today()
        margins, exposures = np.vstack([by_account[:MEMBERS].sum(axis=0), by_account[MEMBERS:]]).T
        fund, equity = fund_size(exposures, service.rules.fund_sizing), service.rules.equity
        equity = EQUITY_PER_EAD * float(exposures.sum()) if equity is None else equity
        return {
            "initial_margin": float(by_account[OWN, losses.MARGIN]),
            "client_initial_margin": float(by_account[CLIENTS, losses.MARGIN]),
            "fund": float(fund),
            "contribution": float(pro_rata(fund, margins)[0]),
            "equity": max(equity - service.equity_used, 0.0),
        }

    def owed(self, steps: range) -> Array:
        """[cell, account, path], over some steps: the move that a default would leave unpaid."""
        return in_steps(self._owed[steps.start : steps.stop + 1])

    def margins(self, steps: range) -> Array:
        """[cell, account, path]: the initial margin that the rules ask for."""
        terms = in_steps(self._terms[steps.start : steps.stop + 1, :, :, losses.MARGIN])
        return self.world.backend.xp.asarray(terms)[:, :, None] * self._deviation(steps)

    def _deviation(self, steps: range) -> Array:
        world, nodes = self.world, slice(steps.start, steps.stop + 1)
        by_node = world.backend.xp.empty((len(steps) + 1, 2, len(self._laws), world.paths))
        for account, law in enumerate(self._laws):
            by_node[:, :, account] = law.deviation(world, self._volatility[account, nodes], nodes)
        return in_steps(by_node)

    def over(self, steps: range) -> Steps:
        world, xp, defaults = self.world, self.world.backend.xp, self._defaults
        service, nodes = self.clearing.service, slice(steps.start, steps.stop + 1)
        deviation, terms = self._deviation(steps), xp.asarray(in_steps(self._terms[nodes]))
        # The CCP restores its equity once a year.
        left = (service.rules.equity or 0.0) - service.equity_used * self.grid.share_before(1.0)
        equity = in_steps(xp.asarray(left[nodes, :, None]) * self._cash[nodes, None])
        is_emir = float(service.rules.fund_sizing == "emir")
        rules = is_emir, EQUITY_PER_EAD * (service.rules.equity is None)
        amounts = xp.empty((2 * len(steps), world.default_draws, 4, world.paths))
        guides = xp.empty((len(steps), world.default_draws, 4, world.paths))
        world.backend.run(
            losses.run_waterfall,
            world.paths,
            2 * steps.start + 1,
            rules,
            terms,
            xp.asarray(self._weights[steps.start : steps.stop]),
            deviation,
            self.owed(steps),
            equity,
            defaults.struck,
            (defaults.close_out, float(service.contribution)),
            defaults.odds(steps),
            defaults.fired,
            defaults.gone,
            amounts,
            guides,
            work=losses.ACCOUNT_ROWS + 3 * len(self._laws),
        )
        margins = terms[:, :MEMBERS, losses.MARGIN, None] * deviation[:, :MEMBERS]
        return Steps(amounts, guides, margins)

    def _guide_weights(self) -> Floats:
        """[node, hit, guide]: a shock's odds to come, weighted by how a member's stake evolves."""
        grid, hits, hazards = self.grid, self._defaults.hits, self._defaults.mean_hazards
        by_account = np.zeros((len(self._laws), hazards.shape[1]))
        np.add.at(by_account, hits, hazards)
        in_all = by_account[hits]
        odds = -np.expm1(-in_all) * hazards / (in_all + _TINY)
        risks = np.array([law.mean_deviation.ravel() for law in self._laws])
        margins = risks * np.array([law.margin.ravel() for law in self._laws])
        stakes = risks * margins[:MEMBERS].sum(axis=0) / (margins.sum(axis=0) + _TINY)
        stakes = (stakes / (stakes.max(axis=1, keepdims=True) + _TINY))[hits]
        alive = np.exp(in_all - np.cumsum(in_all, axis=1))
        now, ends = 2 * np.arange(grid.nodes) + 1, np.ceil(2 * grid.a_year_on() + 0.5).astype(int)

        def to_come(power: int) -> tuple[Floats, Floats]:
            """[hit, node]: for good, and within a year."""
            by_cell = np.pad(alive * odds * stakes**power, ((0, 0), (0, 1)))
            later = np.cumsum(by_cell[:, ::-1], axis=1)[:, ::-1]
            unit = (alive * stakes**power)[:, now] + 1e-12
            return later[:, now] / unit, np.maximum(later[:, now] - later[:, ends], 0.0) / unit

        (life, year), (_, square) = to_come(1), to_come(2)
        by_odds = life / (odds[:, now] + 1e-9)
        moving = self._defaults.persistence[:, None] / (odds[:, now] + 1e-9) * (odds[:, now] > 0)
        steady = 1 - moving * odds[:, now]
        return np.ascontiguousarray(np.stack([life, by_odds, year, square, steady, moving]).T)
