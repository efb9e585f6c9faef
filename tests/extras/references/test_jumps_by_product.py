"""A lognormal price that jumps at default is, from then on, one that started that much higher."""

import pytest

from engine.allocation import allocate
from engine.market import Asset
from engine.products.cap_floor import Cap
from engine.products.cross_currency_swap import CrossCurrencySwap
from engine.products.equity_forward import EquityForward
from engine.products.equity_option import EquityOption
from engine.products.fx_option import FxOption
from engine.products.swaption import Swaption
from engine.valuation import value_portfolio
from tests.engine.books import book, cds, day, mixed_book, netting_set, with_market, with_model

DOLLARS = {"position": "bought", "currency": "USD", "notional": 1e6}
DOLLARS |= {"start": day(365), "maturity": day(1461)}
STOCK = {"position": "bought", "asset": "IDX", "quantity": 1e3, "strike": 100}
PRODUCTS = {
    "cross-currency swap": CrossCurrencySwap(
        start=day(7),
        maturity=day(1103),
        pay={"currency": "EUR", "notional": 9e5, "fixed_rate": 0.02},
        receive={"currency": "USD", "notional": 1e6, "index": "USD-3M"},
    ),
    "cap": Cap(strike=0.03, **DOLLARS),
    "Bermudan swaption": Swaption(
        direction="pay_fixed",
        fixed_rate=0.03,
        settlement="physical",
        exercise_dates=[day(360), day(724)],
        **DOLLARS,
    ),
    "FX option": FxOption(
        position="bought",
        call_currency="EUR",
        call_amount=9e5,
        put_currency="USD",
        put_amount=1e6,
        expiry=day(730),
    ),
    "CDS": cds(currency="USD", spread=0.005, maturity="2028-12-20"),
    "equity forward": EquityForward(expiry=day(730), **STOCK),
    "equity put": EquityOption(option_type="put", currency="USD", expiry=day(730), **STOCK),
}


def jumped_and_moved(*products, days=14):
    """The stock is quoted in dollars, so it feels both jumps."""
    client, model = netting_set("A", *products, margin_period_days=days), mixed_book().model
    portfolio = book(
        client, hazards={"R": 0.03}, rates=model.rates, correlations=model.correlations, paths=1024
    )
    today = with_market(portfolio, assets={"IDX": Asset(currency="USD", spot=100)})
    return (
        with_model(today, jumps_at_default={"A": {"fx:USD": 0.2, "asset:IDX": -0.1}}),
        with_market(today, fx={"USD": 0.9 * 1.2}, assets={"IDX": Asset(currency="USD", spot=90)}),
    )


@pytest.mark.parametrize("days", [0, 14])
@pytest.mark.parametrize("name", PRODUCTS)
def test_cva_is_that_of_the_moved_market(name, days):
    jumped, moved = jumped_and_moved(PRODUCTS[name], days=days)
    expected = pytest.approx(value_portfolio(moved).cva, rel=0.005)
    assert value_portfolio(jumped).cva == expected
    assert value_portfolio(with_model(jumped, jumps_at_default=None)).cva != expected


def test_so_is_each_deals_share():
    jumped, moved = (allocate(p).deals.values() for p in jumped_and_moved(*PRODUCTS.values()))
    assert [deal.cva for deal in jumped] == pytest.approx([deal.cva for deal in moved], rel=0.005)
