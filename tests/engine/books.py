"""Small portfolios, built in a line or two."""

import datetime as dt
from dataclasses import replace

from engine.market import Asset, Credit, Market, ZeroCurve
from engine.model import Model
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.products.cds import Cds
from engine.products.fx_forward import FxForward
from engine.products.index_swap import IndexSwap
from engine.products.swap import Swap

TODAY = dt.date(2026, 1, 5)
STILL = {"mean_reversion": 0, "volatility": 0}
PLAIN = {
    "fixed_frequency": "6M",
    "float_frequency": "6M",
    "fixed_day_count": "ACT/365F",
    "float_day_count": "ACT/365F",
    "calendar": "none",
    "fixing_days": 0,
}


def day(offset):
    return TODAY + dt.timedelta(days=offset)


def forward(dollars, euros, days=1825):
    """Buys the dollars for the euros, or sells them if both are negative."""
    bought, sold = ("USD", dollars), ("EUR", euros)
    if dollars < 0:
        bought, sold = ("EUR", -euros), ("USD", -dollars)
    return FxForward(
        buy_currency=bought[0],
        buy_amount=bought[1],
        sell_currency=sold[0],
        sell_amount=sold[1],
        maturity=day(days),
    )


def swap(**terms):
    usual = {
        "currency": "EUR",
        "notional": 10_000_000,
        "direction": "pay_fixed",
        "fixed_rate": 0.02,
        "start": TODAY,
        "maturity": "2036-01-05",
    }
    return Swap(**usual | PLAIN | terms)


def index_swap(**terms):
    usual = {"asset": "IDX", "quantity": 10_000, "direction": "pay_fixed", "strike": 134.5}
    return IndexSwap(
        **usual | {"start": TODAY, "maturity": "2031-01-05", "frequency": "3M"} | terms
    )


def cds(**terms):
    usual = {"reference": "R", "currency": "EUR", "notional": 1_000_000, "spread": 0.01}
    usual |= {"direction": "buy_protection", "start": TODAY, "maturity": "2030-12-20"}
    return Cds(**usual | terms)


def netting_set(client, *products, name=None, margin_period_days=0, **terms):
    name = name or f"{client}-1"
    deals = {f"{name}/{n}": Deal(f"{name}/{n}", p) for n, p in enumerate(products, start=1)}
    return NettingSet(name, client, margin_period_days, deals, **terms)


def book(
    *sets,
    hazards=None,
    recovery=0.4,
    zero_rates=(0.02, 0.03),
    fx_volatility=0.15,
    hurdle_rate=0.1,
    es_level=0.975,
    fixings=None,
    **model,
):
    """A EUR bank that also knows USD at 0.9 and an index at 100. Hazards are 2% unless given."""
    hazards = dict.fromkeys(["BANK", *(s.counterparty for s in sets)], 0.02) | (hazards or {})
    market = Market(
        curves={c: ZeroCurve(zero_rate=r) for c, r in zip(("EUR", "USD"), zero_rates, strict=True)},
        fx={"USD": 0.9},
        assets={"IDX": Asset(currency="EUR", spot=100, carry_yield=-0.1)},
        credit={name: Credit(hazard_rate=h, recovery=recovery) for name, h in hazards.items()},
        fixings=fixings or {},
    )
    usual = {
        "paths": 4096,
        "steps_per_year": 4,
        "rates": {"EUR": STILL, "USD": STILL},
        "fx": {"USD": {"volatility": fx_volatility}},
        "assets": {"IDX": {"volatility": 0.2}},
    }
    by_name = {s.name: s for s in sets}
    model = Model(**usual | model)
    return Portfolio(TODAY, "BANK", "EUR", hurdle_rate, es_level, market, model, by_name)


def with_market(portfolio, **quotes):
    return replace(portfolio, market=portfolio.market.updated(Market(**quotes)))


def with_model(portfolio, **terms):
    return replace(portfolio, model=Model(**portfolio.model.model_dump() | terms))


def with_sets(portfolio, *sets):
    return replace(portfolio, netting_sets={**portfolio.netting_sets, **{s.name: s for s in sets}})


def mixed_book(**model):
    """Swaps and forwards in two currencies, with every kind of randomness switched on."""
    cir = {"mean_reversion": 0.5, "volatility": 0.1}
    terms = {
        "paths": 2048,
        "steps_per_year": 2,
        "rates": {
            "EUR": {"mean_reversion": 0.05, "volatility": 0.009},
            "USD": {"mean_reversion": 0.02, "volatility": 0.011},
        },
        "credit": {"A": cir, "BANK": cir},
        "common_shocks": [{"names": ["A", "B"], "hazard_rate": 0.004, **cir}],
        "correlations": [
            {"between": ["rate:EUR", "rate:USD"], "value": 0.5},
            {"between": ["rate:USD", "fx:USD"], "value": -0.4},
        ],
    }
    return book(
        netting_set(
            "A",
            swap(fixed_rate=0.005, maturity="2032-03-17", start="2026-03-17"),
            swap(currency="USD", direction="receive_fixed", fixed_rate=0.04, maturity="2030-01-05"),
            margin_period_days=14,
        ),
        netting_set("B", forward(10e6, 7.5e6, 1000), forward(-3e6, -2.7e6, 400)),
        netting_set("B", swap(fixed_rate=0.01, maturity="2029-01-05"), name="B-2"),
        hazards={"B": 0.035},
        **terms | model,
    )
