"""Rate options for tests, and their values on the paths."""

from engine.clean import clean_values
from engine.compute.backend import cpu
from engine.exposure.collateral import exposure_of
from engine.products.cap_floor import Cap, Floor
from engine.products.swaption import Swaption
from engine.run import Run
from tests.engine.books import book, netting_set, swap


def swaption(**terms):
    own = {"position": "bought", "settlement": "physical", "expiry": None, "exercise_dates": None}
    own |= {name: terms.pop(name) for name in list(own) if name in terms}
    underlying = swap(**{"start": "2028-02-17", "maturity": "2033-02-17"} | terms)
    if not own["exercise_dates"]:
        own["expiry"] = own["expiry"] or underlying.start
    return Swaption(**underlying.model_dump(exclude={"kind"}) | own)


def cap(kind="cap", **terms):
    usual = {"position": "bought", "currency": "EUR", "notional": 10e6, "strike": 0.02}
    dates = {"start": "2026-02-17", "maturity": "2031-02-17", "float_frequency": "6M"}
    plain = {"float_day_count": "ACT/365F", "calendar": "none", "fixing_days": 0}
    return {"cap": Cap, "floor": Floor}[kind](**usual | dates | plain | terms)


def yearly(first, last, day="02-17"):
    return [f"{year}-{day}" for year in range(first, last + 1)]


def holding(*products, reversion=0.05, volatility=0.01, rate=0.02, days=0, csa=None, **model):
    hull_white = {"mean_reversion": reversion}
    hull_white["volatilities" if isinstance(volatility, dict) else "volatility"] = volatility
    client = netting_set("A", *products, margin_period_days=days, csa=csa)
    rates = dict.fromkeys(("EUR", "USD"), hull_white)
    return book(client, zero_rates=(rate, rate + 0.01), rates=rates, **model)


def values(portfolio):
    return list(clean_values(portfolio.netting_sets["A-1"], portfolio).values())


def on_paths(portfolio):
    run = Run(portfolio, cpu(), None)
    return run.world, exposure_of(run.world, run.positions["A-1"], run.learner("test"))
