from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.allocation import allocate
from engine.capital.contributions import fitted_to
from engine.csa import Csa
from engine.portfolio import Deal
from engine.valuation import value_portfolio
from tests.engine.books import book, day, forward, mixed_book, netting_set, with_sets

KINDS = ("cva", "fva", "mva", "kva")


def resized(portfolio, name, factor):
    owner = portfolio.netting_sets[name.split("/")[0]]
    product = owner.deals[name].product
    sizes = {"notional", "buy_amount", "sell_amount", "quantity"} & set(type(product).model_fields)
    product = product.model_copy(update={size: getattr(product, size) * factor for size in sizes})
    return with_sets(portfolio, replace(owner, deals={**owner.deals, name: Deal(name, product)}))


def test_shares_sum_to_the_book_with_sets_in_close_out_and_empty():
    defaulted = netting_set("C", forward(9e6, 5e6), forward(-2e6, -1e6), defaulted_on=day(-1))
    portfolio = mixed_book()
    credit = {**portfolio.market.credit, "C": portfolio.market.credit["A"]}
    portfolio = replace(portfolio, market=replace(portfolio.market, credit=credit))
    portfolio = with_sets(portfolio, defaulted, netting_set("A", name="A-2"))
    result, shares = value_portfolio(portfolio), allocate(portfolio)
    for parts in (shares.deals, shares.netting_sets):
        for kind in KINDS:
            total = sum(getattr(share, kind) for share in parts.values())
            assert total == pytest.approx(getattr(result, kind), rel=1e-12, abs=1e-9)
    for name, figures in result.netting_sets.items():
        assert shares.netting_sets[name].cva == pytest.approx(figures.cva)
    assert shares.deals["C-1/2"].cva < 0


@pytest.mark.parametrize("deal", ["A-1/1", "B-1/1", "B-1/2"])
def test_a_share_is_the_derivative_by_the_deals_size(deal):
    portfolio = mixed_book(paths=4096, steps_per_year=1)
    up, down = (value_portfolio(resized(portfolio, deal, factor)) for factor in (1.02, 0.98))
    share = allocate(portfolio).deals[deal]
    for kind, tolerance in (("cva", 1e-3), ("fva", 0.05), ("kva", 0.05)):
        bumped = (getattr(up, kind) - getattr(down, kind)) / 0.04
        assert getattr(share, kind) == pytest.approx(bumped, abs=tolerance * getattr(up, kind))


@pytest.mark.parametrize(
    "csa", [Csa(posted_im_level=0.99, received_im_level=0.6), Csa(one_way="client_posts")]
)
def test_shares_are_derivatives_under_a_csa_too(csa):
    portfolio = mixed_book(paths=4096, steps_per_year=1)
    secured = replace(portfolio.netting_sets["B-1"], csa=csa, margin_period_days=14)
    portfolio = with_sets(portfolio, secured)
    up, down = (value_portfolio(resized(portfolio, "B-1/2", factor)) for factor in (1.02, 0.98))
    share = allocate(portfolio).deals["B-1/2"]
    for kind in ("cva", "mva"):
        bumped = (getattr(up, kind) - getattr(down, kind)) / 0.04
        whole = getattr(up.netting_sets["B-1"], kind)
        assert getattr(share, kind) == pytest.approx(bumped, abs=0.02 * whole)
    assert share.cva < 0


def test_an_empty_book_has_nothing_to_share():
    assert allocate(book(netting_set("A"))).deals == {}


@settings(derandomize=True, max_examples=200)
@given(st.integers(-(10**9), 10**9), st.lists(st.integers(-(10**9), 10**9), min_size=1))
def test_fitted_parts_sum_to_the_total_and_never_blow_up(total, parts):
    fitted = fitted_to(total, np.array(parts, float))
    assert fitted.sum() == pytest.approx(total, abs=1e-4)
    assert np.abs(fitted).sum() <= 2 * np.abs(parts).sum() + abs(total) + 1e-4
