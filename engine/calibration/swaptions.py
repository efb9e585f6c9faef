"""A quoted swaption as a deal, so that the fit uses the pricer that values the book."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy.optimize import brentq

from engine.calibration.quotes import Quote
from engine.clean import clean_values
from engine.errors import refusal
from engine.model import Model
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.products import Product
from engine.products.conventions import USUAL_SWAPS, Frequency
from engine.products.schedule import business_days_before
from engine.products.swap import Swap
from engine.products.swaption import Swaption
from engine.terms import DAYS_PER_YEAR, LONGEST_YEARS, pillar_date
from engine.volatility import HIGHEST_RATE_VOLATILITY, HullWhite

_FARTHEST_DEVIATIONS = 5
_LEAST_VOLATILITY, _WIDENING = 1e-9, 1.5


class QuotedSwaption:
    """Settled physically, on the currency's usual swap. Its side is the one out of the money."""

    def __init__(self, quote: Quote, expiry: dt.date, portfolio: Portfolio) -> None:
        self.quote, self._portfolio = quote, portfolio
        self._years = (expiry - portfolio.date).days / DAYS_PER_YEAR
        terms = _swap_terms(quote, expiry, portfolio) | {"notional": 1, "direction": "pay_fixed"}
        floating, net = (
            self._value(Swap.model_validate(terms | {"fixed_rate": r})) for r in (0, 1)
        )
        self._annuity = floating - net
        self._forward = floating / self._annuity
        self._strike = self._forward if quote.strike is None else quote.strike
        pays = self._strike >= self._forward
        self._side = ql.Option.Call if pays else ql.Option.Put
        self.normal_volatility = self._as_normal()
        """The quote's, or the one that gives the same price."""
        terms |= {"fixed_rate": self._strike, "direction": "pay_fixed" if pays else "receive_fixed"}
        right = {"position": "bought", "settlement": "physical", "expiry": expiry}
        self._swaption = Swaption.model_validate(terms | right)

    def normal_under(self, rates: HullWhite) -> float:
        return self._implied_normal(self._premium(rates))

    def quoted_under(self, rates: HullWhite) -> float | None:
        """The model's volatility, of the quote's own type."""
        if self.quote.volatility_type == "normal":
            return self.normal_under(rates)
        premium, shift = self._premium(rates), self.quote.shift or 0.0
        if premium >= min(self._forward, self._strike) + shift:
            return None
        if premium <= 0:
            return 0.0
        option = self._side, self._strike, self._forward, premium, 1.0, shift
        guess = self.quote.volatility * math.sqrt(self._years)
        try:
            deviation = ql.blackFormulaImpliedStdDev(*option, guess, 1e-12, 200)
        except RuntimeError:  # The price is within rounding of one of its bounds.
            return None
        return float(deviation) / math.sqrt(self._years)

    def _as_normal(self) -> float:
        volatility, root = self.quote.volatility, math.sqrt(self._years)
        if self.quote.volatility_type == "lognormal":
            shift = self.quote.shift or 0.0
            for name, rate in (("forward swap rate", self._forward), ("strike", self._strike)):
                if rate + shift <= 0:
                    cause = f"The {name} is {rate:.4%}, and with the shift it must be above zero."
                    raise refusal("shift", cause, "Give the quote's shift, or a normal volatility.")
            option = self._side, self._strike, self._forward, volatility * root, 1.0, shift
            volatility = self._implied_normal(ql.blackFormula(*option))
        if abs(self._strike - self._forward) >= _FARTHEST_DEVIATIONS * volatility * root:
            raise refusal(
                "strike",
                f"It is so far from the forward swap rate, {self._forward:.4%}, that the price "
                "says nothing of the volatility.",
                "Give the strike itself, not its distance from the money, or remove the quote.",
            )
        return volatility

    def _implied_normal(self, premium: float) -> float:
        if premium <= 0:
            return 0.0
        option = self._side, self._strike, self._forward, self._years, premium
        return float(ql.bachelierBlackFormulaImpliedVol(*option))

    def _premium(self, rates: HullWhite) -> float:
        """Per unit of annuity."""
        return self._value(self._swaption, Model(rates={self.quote.name: rates})) / self._annuity

    def _value(self, product: Product, model: Model | None = None) -> float:
        # In a book of the swap's own currency, no FX rate is needed.
        portfolio = replace(self._portfolio, currency=self.quote.name, model=model or Model())
        deals = {"quote": Deal("quote", product)}
        return clean_values(NettingSet("quote", "quote", deals=deals), portfolio)["quote"]


def best_flat_volatility(swaptions: Sequence[QuotedSwaption], mean_reversion: float) -> float:
    """For swaptions of one expiry. It is infinite if the highest allowed gives too little.

    At this volatility, the quoted normal volatilities regress on the model's with a slope of one.
    That meets a single quote, and is least squares as far as the model's rise in proportion.
    """
    quoted = np.array([swaption.normal_volatility for swaption in swaptions])

    @cache
    def excess(flat: float) -> float:
        rates = HullWhite(mean_reversion=mean_reversion, volatility=flat)
        model = np.array([swaption.normal_under(rates) for swaption in swaptions])
        return float(model @ model / (model @ quoted)) - 1 if model.any() else -1.0

    low = high = min(float(quoted.mean()), HIGHEST_RATE_VOLATILITY)
    while excess(high) < 0:
        if high == HIGHEST_RATE_VOLATILITY:
            return math.inf
        low, high = high, min(high * _WIDENING, HIGHEST_RATE_VOLATILITY)
    while excess(low) > 0:
        if low < _LEAST_VOLATILITY:
            return low
        low, high = low / _WIDENING, low
    return float(brentq(excess, low, high, xtol=1e-14, rtol=1e-11))


def _swap_terms(quote: Quote, expiry: dt.date, portfolio: Portfolio) -> dict[str, object]:
    currency, usual = quote.name, USUAL_SWAPS[quote.name]
    days = business_days_before(np.array([expiry.toordinal()]), -usual.fixing_days, usual.calendar)
    start = dt.date.fromordinal(int(days[0]))
    maturity = pillar_date(quote.tenor or "", start)
    if not 7 <= (maturity - start).days <= (LONGEST_YEARS * 366 - (start - portfolio.date).days):
        cause = f"The swap would run from {start} to {maturity}."
        remedy = f"Let it last a week at least, and end within {LONGEST_YEARS} years of today."
        raise refusal("tenor", cause, remedy)
    terms: dict[str, object] = {"currency": currency, "start": start, "maturity": maturity}
    if quote.index:
        frequency = quote.index.rpartition("-")[2]
        known = quote.index == f"{currency}-{frequency}" or quote.index in portfolio.market.curves
        if not (known and quote.index.startswith(currency) and frequency in get_args(Frequency)):
            cause = f"{quote.index} is not a term index of {currency}."
            raise refusal("index", cause, f"Name one as in {currency}-3M, or leave it out.")
        terms |= {"index": quote.index, "float_frequency": frequency}
    return terms
