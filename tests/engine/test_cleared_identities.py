"""What must hold of any cleared book, on swaps and forwards in two currencies."""

from dataclasses import replace

import numpy as np
import pytest

from engine.clearing import losses
from engine.clearing.defaults import MemberDefaults
from engine.clearing.house import House
from engine.clearing.plan import MEMBERS
from engine.compute.backend import cpu
from engine.csa import Csa
from engine.gathering import gather
from engine.market import Credit
from engine.options import Options
from engine.run import Run
from engine.shocks import shocks_of
from engine.valuation import value_portfolio
from tests.engine.books import book, forward, mixed_book, swap, with_market
from tests.engine.cleared import joined, mixed_cleared_book, own_account

AMOUNTS = "ccva", "cmva", "kva", "ec", "ftd_dva"


def two_members(scale=1.0, hazard=0.04, **terms):
    account = own_account(forward(scale * 1e6, scale * 9e5, 730))
    usual = {"hazards": {"X": hazard, "Y": hazard}, "paths": 512, "steps_per_year": 2}
    positions = {"X": {"f": 2 * scale}, "Y": {"f": -2 * scale}}
    contracts = {"f": forward(1e7, 9e6, 730)}
    return joined(book(account, **usual | terms), contracts, positions, im_level=0.8)


def test_scaling_every_position_scales_every_figure():
    small, large = (value_portfolio(two_members(scale)) for scale in (1, 1000))
    for figure in AMOUNTS:
        assert getattr(large, figure) == pytest.approx(1000 * getattr(small, figure), rel=1e-4)
        assert getattr(small, figure) > 0


def test_the_banks_spread_scales_cmva_and_leaves_ccva():
    portfolio = mixed_cleared_book(paths=256, steps_per_year=1, credit={})
    riskier = with_market(portfolio, credit={"BANK": Credit(hazard_rate=0.1, recovery=0.4)})
    before, after = map(value_portfolio, (portfolio, riskier))
    assert after.ccva == before.ccva > 0
    assert after.cmva == pytest.approx(5 * before.cmva)


def test_a_still_market_costs_nothing():
    got = value_portfolio(two_members(fx_volatility=0))
    assert [getattr(got, figure) for figure in AMOUNTS] == pytest.approx([0] * 5, abs=1e-6)


def test_margin_on_a_foreign_swap_costs_what_it_does_under_a_csa():
    """A CSA's margin is a learned quantile, which shares no code with the service's law."""
    deal = swap(currency="USD", direction="receive_fixed", maturity="2029-01-05")
    account = own_account(deal, margin_period_days=5)
    terms = {"hazards": {"CCP": 0, "X": 0}, "rates": mixed_book().model.rates}
    cleared = value_portfolio(joined(book(account, **terms), {}, {"X": {}}, im_level=0.95))
    bilateral = replace(account, cleared_at=None, csa=Csa(posted_im_level=0.95))
    expected = value_portfolio(book(bilateral, **terms)).mva
    assert cleared.cmva - cleared.services["CCP"].fund_mva == pytest.approx(expected, rel=0.02)


def capital_a_year_on(portfolio):
    """[draw, path], with the run and the node."""
    gathered = gather(portfolio, Options())
    run = gathered.run
    node = int(np.searchsorted(run.world.grid.times, 1 - 1e-9))
    found = next(at for at in gathered.sweep()[1] if at.node == node)
    return found.shortfall.capital.reshape(-1, portfolio.model.paths), run, node


def test_no_capital_is_held_in_a_draw_whose_other_members_are_all_gone():
    """They may live in other draws of the same path. With no spread, nothing else is at risk."""
    portfolio = two_members(hazards={"X": 0.7, "Y": 0.7, "BANK": 0}, paths=1024)
    capital, run, node = capital_a_year_on(portfolio)
    gone = MemberDefaults(run.world, run.services["service:CCP"]).gone[:, MEMBERS:]
    alone = (gone <= 2 * node).all(axis=1)
    assert alone.mean() == pytest.approx((1 - np.exp(-0.7)) ** 2, abs=0.02)
    assert capital[alone].mean() < 0.01 * capital[~alone].mean()


def test_the_years_loss_is_guessed_from_each_paths_intensity_and_those_who_survive():
    """One shock ends both members, so the bank pays alone, and its intensity is far from steady."""
    cir = {"mean_reversion": 0.5, "volatility": 0.1}
    shock = {"names": ["X", "Y"], "hazard_rate": 0.004, **cir}
    portfolio = two_members(hazard=0.004, common_shocks=[shock], paths=8192, default_draws=1)
    run = Run(portfolio, cpu())
    house = House(run.world, run.services["service:CCP"], run.learner("test"))
    node = int(np.searchsorted(house.grid.times, 1 - 1e-9))
    last_year = house.over(range(node, house.grid.nodes - 1))
    guess = last_year.guides[0, 0, losses.YEAR]
    loss = last_year.amounts[:, 0, losses.EXPECTED].sum(axis=0)
    intensity = run.world.intensity(shocks_of("X", portfolio)[1], house.grid).moving[node]
    for paths in (intensity > np.quantile(intensity, 0.8), intensity < np.quantile(intensity, 0.5)):
        assert guess[paths].mean() == pytest.approx(loss[paths].mean(), rel=0.3)
