"""One volatility for each expiry, found in order of expiry: first the rates, then FX and assets.

A European option sees the volatilities only through one variance at its expiry. That variance is a
quadratic in the newest volatility, whatever came before.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

import numpy as np

from engine.calibration.quotes import Fit, Outcome
from engine.calibration.swaptions import best_flat_volatility
from engine.calibration.targets import Target
from engine.errors import Problem, Refusal
from engine.model import Model
from engine.moments import Moments
from engine.portfolio import Portfolio
from engine.terms import DAYS_PER_YEAR
from engine.volatility import (
    HIGHEST_LOGNORMAL_VOLATILITY,
    HIGHEST_RATE_VOLATILITY,
    HullWhite,
    Lognormal,
    reach,
)

_DECIMALS = 12
_MET = 1e-6
"""The relative error in a volatility that counts as none."""
Pillars = dict[str, float]


def calibrate(
    targets: Sequence[Target], portfolio: Portfolio, mean_reversions: Mapping[str, float]
) -> tuple[Model, list[Fit]]:
    """The portfolio's model with new volatilities for the quoted factors, and each quote's fit."""
    strips: dict[str, dict[dt.date, list[Target]]] = defaultdict(lambda: defaultdict(list))
    for target in sorted(targets, key=lambda t: (not t.swaption, t.factor, t.expiry)):
        strips[target.factor][target.expiry].append(target)
    model, fits = portfolio.model, []
    for factor, strip in strips.items():
        fitter = _Fitter(factor, model, portfolio, mean_reversions)
        limits = {expiry: fitter.extend(expiry, strip[expiry]) for expiry in strip}
        model = fitter.model()
        for expiry, own in strip.items():
            fits += [fitter.fit(target, limits[expiry]) for target in own]
            if len(own) == 1 and fits[-1].outcome == "shared":
                cause = f"No volatility was found that meets the {factor} quote for {expiry}."
                raise Refusal(Problem(cause=cause, remedy="Check its strike, or remove it."))
    return model, fits


class _Fitter:
    """Grows the pillars of one factor."""

    def __init__(
        self, factor: str, model: Model, portfolio: Portfolio, mean_reversions: Mapping[str, float]
    ) -> None:
        self._kind, _, self._name = factor.partition(":")
        self._model, self._portfolio = model, portfolio
        self._reversion = mean_reversions[self._name] if self._kind == "rate" else 0.0
        self._pillars: Pillars = {}

    def model(self, newest: Pillars | None = None) -> Model:
        pillars = self._pillars | (newest or {})
        section = {"rate": "rates", "fx": "fx", "asset": "assets"}[self._kind]
        terms = (
            HullWhite(mean_reversion=self._reversion, volatilities=pillars)
            if self._kind == "rate"
            else Lognormal(volatilities=pillars)
        )
        others = getattr(self._model, section)
        return self._model.model_copy(update={section: others | {self._name: terms}})

    def extend(self, expiry: dt.date, targets: Sequence[Target]) -> Outcome | None:
        """Add the expiry's pillar. Says so if the quotes lie beyond what it can reach."""
        years, pillar = self._years(expiry), expiry.isoformat()
        if swaptions := [target.swaption for target in targets if target.swaption]:
            flat = best_flat_volatility(swaptions, self._reversion)
            wanted = flat**2 * float(reach(2 * self._reversion, np.array(years)))
            highest = HIGHEST_RATE_VOLATILITY
        else:
            wanted = fmean(target.quote.volatility for target in targets) ** 2 * years
            highest = HIGHEST_LOGNORMAL_VOLATILITY

        def variance(level: float) -> float:
            return self._variance(self.model({pillar: level}), years)

        level = round(_nearest_root(variance, wanted, highest), _DECIMALS)
        self._pillars[pillar] = level
        excess = math.sqrt(variance(level) / wanted) - 1
        return None if abs(excess) < _MET else "too_low" if excess > 0 else "too_high"

    def fit(self, target: Target, limit: Outcome | None) -> Fit:
        model, years = self.model(), self._years(target.expiry)
        if target.swaption:
            volatility = target.swaption.quoted_under(model.rates[self._name])
        else:
            volatility = math.sqrt(self._variance(model, years) / years)
        error = math.inf if volatility is None else volatility / target.quote.volatility - 1
        # Of several quotes on an expiry that is out of reach, only those on the far side are.
        beyond = limit if (limit == "too_low") == (error > 0) else None
        outcome = "met" if abs(error) < 10 * _MET else beyond or "shared"
        return Fit(target.quote, target.factor, target.expiry, volatility, outcome)

    def _years(self, expiry: dt.date) -> float:
        return (expiry - self._portfolio.date).days / DAYS_PER_YEAR

    def _variance(self, model: Model, years: float) -> float:
        portfolio, name = self._portfolio, self._name
        moments = Moments(model, portfolio.date, portfolio.currency)
        if self._kind == "rate":
            return float(moments.state_variance(name, 0.0, years))
        if self._kind == "fx":
            return float(moments.fx_variance(name, portfolio.currency, 0.0, years))
        currency = portfolio.market.assets[name].currency
        return float(moments.asset_variance(name, currency, 0.0, years))


def _nearest_root(quadratic: Callable[[float], float], wanted: float, highest: float) -> float:
    """The larger root between zero and `highest`, or where it comes closest.

    A correlation with the rates can put the least variance at a volatility above zero.
    """
    low, middle, high = (quadratic(share * highest) for share in (0, 0.5, 1))
    square, linear = 2 * (high - 2 * middle + low), 4 * middle - high - 3 * low
    root = math.sqrt(max(linear**2 + 4 * square * (wanted - low), 0.0))
    return highest * min(max(0.0, (root - linear) / (2 * square)), 1.0)
