"""What a clearing service refuses."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from engine.checks import check_deal, check_portfolio
from engine.clearing.terms import Members
from engine.errors import Refusal
from engine.portfolio import Deal, NettingSet
from tests.engine.books import TODAY, book, cds, netting_set, swap
from tests.engine.cleared import joined, own_account
from tests.engine.rate_options import swaption

POSITIONS = {"X": {"s": 0.1}, "Y": {"s": 0.2}, "Z": {"s": -0.3}}


def cleared(*sets, contract=None, positions=POSITIONS, **terms):
    portfolio = book(*sets, hazards=dict.fromkeys("RXYZ", 0.01))
    return joined(portfolio, {"s": contract or swap()}, positions, **terms)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": {"X": {"s": 2}, "Y": {"s": -1.5}}}, "positions in s sum to 0.5, not to"),
        ({"positions": {"X": {"t": 0}}}, r"X holds t, which is not among the contracts \(s\)"),
        ({"positions": {}}, "at least 1 item"),
        ({"other_side": {"W": 1}}, "W is not a member"),
        ({"other_side": {"X": 0}}, "cannot be normalised"),
        ({"other_side": {}}, "cannot be normalised"),
        ({"other_side": {"X": 2, "Y": -1}}, "greater than or equal to 0"),
        ({"contracts": {"s": cds()}}, "the contract s is a cds, which cannot be cleared"),
    ],
)
def test_members_that_cannot_be(changes, message):
    with pytest.raises(ValidationError, match=message):
        Members(**{"contracts": {"s": swap()}, "positions": POSITIONS} | changes)


def test_the_other_side_is_spread_by_weight_and_by_default_equally():
    terms = {"contracts": {"s": swap()}, "positions": POSITIONS}
    assert Members(**terms).shares == dict.fromkeys("XYZ", 1 / 3)
    assert Members(**terms, other_side={"X": 1, "Z": 3}).shares == {"X": 0.25, "Y": 0, "Z": 0.75}


@pytest.mark.parametrize(
    ("portfolio", "message"),
    [
        (cleared(positions={"W": {}}), "W is a member of CCP, and has no credit curve"),
        (cleared(positions={"BANK": {}}), "BANK is listed among the other members of CCP"),
        (cleared(contract=swap(currency="GBP")), "contracts.s.currency: The contract s of CCP"),
        (
            cleared(own_account(swaption(), swap())),
            "CCP/1 is to be cleared at CCP, which clears no",
        ),
        (cleared(netting_set("A", cds(), cleared_at="CCP")), "which clears no cds"),
        (cleared(netting_set("A", swap(), cleared_at="ICE")), "ICE, which the bank has not joined"),
    ],
)
def test_a_book_that_cannot_be_cleared(portfolio, message):
    with pytest.raises(Refusal, match=message):
        check_portfolio(portfolio)


def test_neither_the_ccp_nor_a_member_that_has_defaulted_needs_credit():
    gone = {"in_default": {"V": TODAY}, "closed_out": ("W",)}
    portfolio = cleared(positions={"V": {}, "W": {}}, **gone)
    check_portfolio(replace(portfolio, netting_sets={"CCP": own_account(swap())}))
    with pytest.raises(Refusal, match="no credit curve for CCP"):
        check_portfolio(replace(portfolio, netting_sets={"A": netting_set("CCP", swap())}))


def test_a_deal_waits_for_the_members_and_is_never_booked_in_the_mirror():
    portfolio, deal = cleared(), Deal("D", swap())
    with pytest.raises(Refusal, match="only mirrors the clients' deals"):
        check_deal(deal, NettingSet("CCP/clients", "CCP", cleared_at="CCP"), portfolio)
    unknown = {"CCP": replace(portfolio.services["CCP"], members=None)}
    with pytest.raises(Refusal, match="whose members are not known"):
        check_deal(deal, own_account(), replace(portfolio, services=unknown))
