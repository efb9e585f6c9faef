"""FX and equity options, small books of them, and their values by QuantLib."""

import QuantLib as ql  # noqa: N813

from engine.clean import clean_values
from engine.market import Asset, ZeroCurve
from engine.products.equity_forward import EquityForward
from engine.products.equity_option import EquityOption
from engine.products.fx_option import FxOption
from tests.engine.books import STILL, book, day, netting_set, with_market

TYPES = {"call": ql.Option.Call, "put": ql.Option.Put}
MOVING = {
    "rates": {
        "EUR": {"mean_reversion": 0.05, "volatility": 0.012},
        "USD": {"mean_reversion": 0.0, "volatility": 0.015},
        "GBP": {"mean_reversion": 0.3, "volatility": 0.01},
    },
    "correlations": [
        {"between": ["rate:EUR", "rate:USD"], "value": 0.5},
        {"between": ["rate:USD", "fx:USD"], "value": -0.3},
        {"between": ["rate:GBP", "fx:GBP"], "value": 0.2},
        {"between": ["fx:USD", "fx:GBP"], "value": 0.4},
        {"between": ["asset:IDX", "rate:EUR"], "value": 0.3},
        {"between": ["asset:US", "rate:USD"], "value": 0.4},
        {"between": ["asset:US", "fx:USD"], "value": -0.5},
    ],
}


def fx_option(days=730, **terms):
    usual = {"position": "bought", "expiry": day(days)}
    usual |= {"call_currency": "USD", "call_amount": 100, "put_currency": "EUR", "put_amount": 88}
    return FxOption(**usual | terms)


def equity_option(option_type, *days, asset="IDX", **terms):
    """European if one day is given."""
    dates = [day(offset) for offset in days]
    usual = {"position": "bought", "quantity": 1, "strike": 100}
    usual |= {"currency": "EUR" if asset == "IDX" else "USD"}
    usual |= {"expiry": dates[0]} if len(dates) == 1 else {"exercise_dates": dates}
    return EquityOption(option_type=option_type, asset=asset, **usual | terms)


def equity_forward(days, **terms):
    usual = {"position": "bought", "asset": "IDX", "quantity": 1, "strike": 100}
    return EquityForward(expiry=day(days), **usual | terms)


def holding(*products, rate=0.02, carry=0.01, volatility=0.2, terms=None, **model):
    """One set. The bank also knows GBP at 1.15, and an asset US in dollars. Both assets are 100."""
    usual = {
        "rates": dict.fromkeys(("EUR", "USD", "GBP"), STILL),
        "fx": {"USD": {"volatility": 0.15}, "GBP": {"volatility": 0.1}},
        "assets": {"IDX": {"volatility": volatility}, "US": {"volatility": volatility}},
    }
    held = netting_set("A", *products, **terms or {})
    return with_market(
        book(held, zero_rates=(rate, 0.03), **usual | model),
        curves={"GBP": ZeroCurve(zero_rate=0.04)},
        fx={"GBP": 1.15},
        assets={
            name: Asset(currency=currency, spot=100, carry_yield=carry)
            for name, currency in (("IDX", "EUR"), ("US", "USD"))
        },
    )


def value(portfolio):
    return sum(clean_values(portfolio.netting_sets["A-1"], portfolio).values())


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(at(0), rate, ql.Actual365Fixed()))


def at(offset):
    return ql.Date.from_date(day(offset))


def lognormal(spot, rate, carry, volatility):
    surface = ql.BlackConstantVol(at(0), ql.NullCalendar(), volatility, ql.Actual365Fixed())
    quotes = ql.makeQuoteHandle(spot), flat(carry), flat(rate)
    return ql.BlackScholesMertonProcess(*quotes, ql.BlackVolTermStructureHandle(surface))


def priced(option_type, strike, days, engine):
    dates = list(map(at, days))
    exercise = ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(*dates)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(TYPES[option_type], strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()
