"""Cleared books, and the nine-member example of Armenti's thesis as one."""

import math
from dataclasses import replace

from engine.clearing.terms import Members, Rules, Service
from engine.csa import Csa
from engine.market import Credit
from tests.engine.books import book, day, forward, index_swap, netting_set, swap, with_market

POSITIONS = {
    "M45": -9.2, "M52": 1.8, "M56": 4.6, "BANK": -1, "M73": 6.8,
    "M108": -0.8, "M176": 13.8, "M367": -8.8, "M1053": -7.2,
}  # fmt: skip
SHOCKS = {
    ("M45",): (53.58, 31.36), ("M52",): (71.49, 21.66), ("M56",): (85.81, 0),
    ("BANK",): (67.91, 118.75), ("M73",): (83.24, 47.46), ("M108",): (79.54, 104.54),
    ("M176",): (195.27, 242.91), ("M367",): (614.05, 195.04), ("M1053",): (1967.58, 274.73),
    ("M108", "M176", "M367", "M1053"): (53.75, 50.89),
    ("M73", "M108", "M176", "M367", "M1053"): (6.15, 86.69),
    tuple(POSITIONS): (18.22, 77.58),
}  # fmt: skip
"""In basis points a year, up to three years and beyond."""
UNIT = 0.00156874851 * 10_000
"""The quantity for which a leg is worth 10,000, so that amounts are in basis points of it."""


def own_account(*products, service="CCP", **terms):
    return netting_set(service, *products, name=service, cleared_at=service, **terms)


def joined(portfolio, contracts, positions, other_side=None, name="CCP", **terms):
    rules = {key: terms.pop(key) for key in Rules.model_fields if key in terms}
    members = Members(contracts=contracts, positions=positions, other_side=other_side)
    service = Service(name, Rules(**{"im_level": 0.99} | rules), members, **terms)
    return replace(portfolio, services={**portfolio.services, name: service})


def _curve(early, late):
    return {"hazard_rates": {str(day(3 * 365)): early / 1e4, str(day(3650)): late / 1e4}}


def nine_members(im_level=0.7, **model):
    """The bank is the member quoted at 61 bp, and is short one unit.

    Its other side is the member M52, which leaves the rest a sum of zero. The example's six days
    are of a 360-day year, and the volatility makes up for that: nothing else in a mean feels it.
    """
    common = [{"names": names, **_curve(*r)} for names, r in SHOCKS.items() if len(names) > 1]
    long = index_swap(quantity=UNIT, strike=134.30638)
    short = long.model_copy(update={"direction": "receive_fixed"})
    assets = {"IDX": {"volatility": 0.2 * math.sqrt(365 / 360)}}
    portfolio = book(own_account(short), common_shocks=common, assets=assets, **model)
    credit = {}
    for name in POSITIONS:
        own = [rates for names, rates in SHOCKS.items() if name in names]
        credit[name] = Credit(recovery=0.4, **_curve(*map(math.fsum, zip(*own, strict=True))))
    positions = {name: {"swap": units} for name, units in POSITIONS.items() if name != "BANK"}
    positions["M52"]["swap"] -= 1
    portfolio = with_market(portfolio, credit=credit)
    rules = {"im_level": im_level, "margin_period_days": 6}
    return joined(portfolio, {"swap": long}, positions, {"M52": 1}, **rules)


def mixed_cleared_book(**model):
    """Two currencies, a cleared client who is also a member, and a bilateral one."""
    cir = {"mean_reversion": 0.5, "volatility": 0.1}
    terms = {
        "paths": 1024,
        "steps_per_year": 2,
        "rates": {
            "EUR": {"mean_reversion": 0.05, "volatility": 0.009},
            "USD": {"mean_reversion": 0.02, "volatility": 0.011},
        },
        "credit": {"A": cir, "BANK": cir},
        "common_shocks": [{"names": ["A", "X", "Y"], "hazard_rate": 0.004, **cir}],
        "correlations": [
            {"between": ["rate:EUR", "rate:USD"], "value": 0.5},
            {"between": ["rate:USD", "fx:USD"], "value": -0.4},
        ],
    }
    dollars = swap(currency="USD", direction="receive_fixed", maturity="2030-01-05")
    margined = {"margin_period_days": 10, "csa": Csa(received_im_level=0.95)}
    portfolio = book(
        own_account(swap(maturity="2031-01-05"), dollars, forward(2e6, 1.8e6, 700)),
        netting_set(
            "A", swap(fixed_rate=0.01, maturity="2029-01-05"), cleared_at="CCP", **margined
        ),
        netting_set("B", forward(1e6, 0.8e6, 1000)),
        hazards={"X": 0.03, "Y": 0.01, "Z": 0.05},
        **terms | model,
    )
    contracts = {"euro": swap(), "dollar": dollars, "forward": forward(10e6, 9e6, 900)}
    positions = {
        "A": {"euro": 1},
        "X": {"euro": -3, "dollar": 4, "forward": 1},
        "Y": {"euro": 2, "dollar": 1, "forward": -2},
        "Z": {"dollar": -5, "forward": 1},
    }
    return joined(portfolio, contracts, positions, im_level=0.95)
