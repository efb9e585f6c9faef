"""Risk and stress on a book that clears, against real postings and hand arithmetic.

Rates are zero, and every deal is the same forward on a million dollars.
"""

import math
from statistics import NormalDist

import pytest

from tests.api.test_stress import credit, only, shocks
from tests.support import (
    cleared_set,
    deal,
    event,
    fund,
    joined,
    margin,
    market,
    members,
    model,
)
from xva import Refusal

CENTS = 0.05
STILL = {"mean_reversion": 0, "volatility": 0}
UNITS = {"X": -20, "Y": -8, "Z": 28}


def only_the_dollar_moves(**fields):
    return model(volatility=0.1, rates={"USD": STILL, "EUR": STILL}, **fields)


@pytest.fixture
def cleared(book):
    """The bank is long two, and Z alone has their other side. A clears one, and is short."""
    positions = {name: {"FWD": units} for name, units in UNITS.items()}
    book.post(
        only_the_dollar_moves(),
        credit(**{name: {"hazard_rate": 0.04} for name in UNITS}),
        joined(equity=10_000),
        members(positions=positions, other_side={"Z": 1}),
        cleared_set("A"),
        deal("H1", netting_set="CCP"),
        deal("H2", netting_set="CCP"),
        deal("C1", netting_set="A-C"),
        margin("variation", "200000", netting_set="CCP"),
        margin("variation", "-100000", netting_set="CCP/clients"),
        margin("initial_posted", "30000", netting_set="CCP"),
        fund("5000"),
    )
    return book


def booked(book, *events):
    def standing():
        balances = book.balances()

        def held(*kinds):
            starts = tuple(f"liabilities:rc:{kind}" for kind in kinds)
            return -sum(x for name, x in balances["accounts"].items() if name.startswith(starts))

        reserves = {"cva": held("cva", "ccva"), "mva": held("mva", "cmva")}
        reserves |= {kind: held(kind) for kind in ("fva", "ccva", "cmva")}
        return reserves | {"kva": balances["rm"], "cet1": balances["cet1"]}

    before = standing()
    book.post(*events)
    return {key: float(amount - before[key]) for key, amount in standing().items()}


def assert_booked(book, foreseen, *events):
    change = booked(book, *events)
    assert abs(change["ccva"]) > 10 * CENTS
    assert change == pytest.approx({key: foreseen[key] for key in change}, abs=CENTS)


@pytest.mark.parametrize("name", ["X", pytest.param("A", marks=pytest.mark.slow)])
def test_the_jump_of_a_member_or_a_cleared_client_is_what_its_default_books(cleared, name):
    jump = cleared.risk(factor=f"default:{name}")["jumps_to_default"][name]
    assert_booked(cleared, jump, event("counterparty_defaulted", counterparty=name))


@pytest.mark.slow
def test_a_members_spread_is_a_factor_and_moves_ccva_as_posting_it_does(cleared):
    found = cleared.risk(factor=["credit", "default"])
    assert set(found["jumps_to_default"]) == {"A", *UNITS}
    assert found["unused_factors"] == ["credit:B"]
    up = found["sensitivities"]["credit:X"]["up"]
    assert up["ccva"] == pytest.approx(up["cva"])
    assert_booked(cleared, up, credit(X={"hazard_rate": 0.04 + 0.001 / 0.6}))


@pytest.mark.slow
def test_a_factor_that_only_the_members_contracts_hold_is_found(cleared, tmp_path):
    contract = {"kind": "equity_forward", "asset": "IDX", "quantity": 1e6, "strike": 100}
    contract |= {"expiry": "2027-01-05", "position": "bought"}
    assert cleared.risk(factor="asset")["sensitivities"] == {}
    positions = {"X": {"EQ": 1}, "Y": {"EQ": -1}, "Z": {}}
    cleared.post(members(contracts={"EQ": contract}, positions=positions))
    found = cleared.risk(factor="asset", out=tmp_path / "risk.html")
    assert "CMVA" in (tmp_path / "risk.html").read_text()
    assert_booked(cleared, found["sensitivities"]["asset:IDX"]["up"], market(spot=101))


def per_unit(spot, short):
    """The initial margin on one forward at 90%, and the mean loss beyond it."""
    normal, gap, side = NormalDist(), 0.1 * math.sqrt(5 / 365), 1 if short else -1
    z = normal.inv_cdf(0.9)
    held = side * math.expm1(side * gap * z - gap**2 / 2)
    beyond = side * (normal.cdf(side * gap - z) - 0.1) - 0.1 * held
    return 1e6 * spot * held, 1e6 * spot * beyond


@pytest.mark.slow
def test_two_members_that_default_in_a_shock_go_through_the_waterfall(cleared):
    document = cleared.stress("cover-two")
    stressed = only(document)
    # Z holds 28 less the bank's 2 and the mirror's -1. The dollar gains, so X and Y owe.
    gain = 190_000 * math.exp(-0.005) - 100_000
    (short, short_beyond), (long, long_beyond) = per_unit(0.9, True), per_unit(0.9, False)
    margins = {"bank": 2 * long + short, "X": 20 * short, "Y": 8 * short, "Z": 27 * long}
    per_margin = 1.4 * (20 * short_beyond + 27 * long_beyond) / sum(margins.values())
    theirs = margins["X"] + margins["Y"]
    left = 28 * gain - theirs * (1 + per_margin) - 10_000
    waterfall = stressed["waterfalls"]["CCP"]
    assert waterfall["defaulters"] == ["X", "Y"]
    assert float(waterfall["margin"]) == pytest.approx(theirs, rel=1e-3)
    assert float(waterfall["contribution"]) == pytest.approx(theirs * per_margin, rel=0.01)
    assert waterfall["equity"] == 10_000
    share = left * 5000 / (5000 + margins["Z"] * per_margin)
    assert float(waterfall["bank"]) == pytest.approx(share, rel=0.01)

    at_ccp = stressed["services"]["CCP"]
    grown = 1.1 * math.exp(-0.005)
    own, clients = at_ccp["initial_margin"], at_ccp["client_initial_margin"]
    assert float(own["required"]) == pytest.approx(grown * 2 * long, rel=1e-3)
    assert float(clients["required"]) == pytest.approx(grown * short, rel=1e-3)
    assert (own["call"], clients["call"]) == (own["required"] - 30_000, clients["required"])
    assert at_ccp["default_fund"]["call"] == at_ccp["default_fund"]["required"] > 0
    assert document["base"]["variation_calls"] == 0
    assert float(stressed["variation_calls"]) == pytest.approx(gain, abs=0.005)
    cleared.post(*stressed["events"])
    assert cleared.balances()["accounts"] == stressed["accounts"]
    reported = cleared.report("clearing")["services"]["CCP"]
    assert at_ccp == {key: reported[key] for key in at_ccp}


@pytest.mark.slow
def test_the_largest_members_are_those_that_the_shock_hurts(cleared):
    stressed = only(cleared.stress(shocks("S,fx,USD,,-20%,,", "S,cover_two_default,,,,,")))
    # Only Z loses. Of the others, X has the larger margin.
    assert [default["name"] for default in stressed["defaults"]] == ["Z", "X"]
    layers = [paid for step, paid in stressed["waterfalls"]["CCP"].items() if step != "defaulters"]
    assert sum(layers) == 27 * 180_000


@pytest.mark.slow
def test_with_no_shock_to_its_book_a_member_awaits_allocation(cleared):
    document = cleared.stress(shocks("S,default,X,,,,25%"))
    assert only(document)["waterfalls"] == {}
    assert "a CCP gets no recovery on X" in document["notices"][-1]
    cleared.post(event("counterparty_defaulted", counterparty="X"))
    assert cleared.balances()["accounts"] == only(document)["accounts"]


@pytest.mark.slow
def test_a_contribution_is_at_stake_though_the_bank_has_no_deals(book):
    book.post(only_the_dollar_moves(), joined(equity=0), members(), fund("5000"))
    stressed = only(book.stress(shocks("S,fx,USD,,+20%,,", "S,default,B,,,,")))
    # B is short five and A long five, and the fund is the sum of their exposures.
    (short, short_beyond), (long, long_beyond) = per_unit(0.9, True), per_unit(0.9, False)
    per_margin = 1.4 * (short_beyond + long_beyond) / (short + long)
    left = 5 * 180_000 - 5 * short * (1 + per_margin)
    share = left * 5000 / (5000 + 5 * long * per_margin)
    assert float(stressed["waterfalls"]["CCP"]["bank"]) == pytest.approx(share, rel=0.01)


def test_a_book_that_clears_nothing_has_no_members_to_default(book):
    book.post(deal())
    with pytest.raises(Refusal, match="No live member"):
        book.stress(shocks("S,cover_two_default,,,,,"))
