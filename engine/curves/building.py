"""A market's curves on a date. Each is built once, and QuantLib loads only to bootstrap one."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Generic, TypeVar

from engine.curves.evaluation_date import LOCK
from engine.curves.fit import Fit
from engine.curves.tenors import currency_of, is_index
from engine.errors import Problem, Refusal
from engine.market import Credit, Market, RateCurve, ZeroCurve

_Terms = TypeVar("_Terms", ZeroCurve, Credit)


@dataclass(frozen=True)
class _Quotes(Generic[_Terms]):
    """Terms hold dicts, so they are a key by their text."""

    text: str
    terms: _Terms = field(compare=False)


@dataclass(frozen=True)
class Curves:
    """A quote that cannot be met is left out, so that one carried forward never stops the book."""

    market: Market
    today: dt.date
    currency: str
    """The book's, in which CDS are quoted unless they name another."""

    def rates(self, name: str) -> RateCurve:
        """Of a currency or of an index."""
        return _curve(self._rate_fit(name), "curves", name)

    def hazards(self, name: str) -> RateCurve:
        credit = self.market.credit[name]
        if credit.proxy is None:
            return _curve(self._hazard_fit(name), "credit", name)
        return credit.following(self.hazards(credit.proxy))

    def unmet(self, section: str, name: str) -> list[Problem]:
        """The quotes that are left out of one of the market's `curves`, or of its `credit`."""
        if section == "curves":
            return _placed(self._rate_fit(name), section, name)
        is_quoted = self.market.credit[name].cds_spreads
        return _placed(self._hazard_fit(name), section, name) if is_quoted else []

    def _rate_fit(self, name: str) -> Fit:
        terms = self.market.curves[name]
        needs_discount = is_index(name) and terms.instruments()
        discount = self.rates(currency_of(name)) if needs_discount else None
        with LOCK:
            return _rates(name, _Quotes(terms.model_dump_json(), terms), discount, self.today)

    def _hazard_fit(self, name: str) -> Fit:
        terms = self.market.credit[name]
        if not terms.cds_spreads:
            return Fit(terms.hazards(self.today))
        discount = self.rates(terms.cds_currency or self.currency)
        with LOCK:
            return _hazards(_Quotes(terms.model_dump_json(), terms), discount, self.today)


@lru_cache(maxsize=4096)
def _rates(
    name: str, quotes: _Quotes[ZeroCurve], discount: RateCurve | None, today: dt.date
) -> Fit:
    if not quotes.terms.instruments():
        return Fit(quotes.terms.forwards(today))
    from engine.curves.rates import fit_rates

    return fit_rates(name, quotes.terms, discount, today)


@lru_cache(maxsize=65_536)
def _hazards(quotes: _Quotes[Credit], discount: RateCurve, today: dt.date) -> Fit:
    from engine.curves.credit import fit_hazards

    return fit_hazards(quotes.terms, discount, today)


def _curve(fit: Fit, section: str, name: str) -> RateCurve:
    if fit.curve is None:
        raise Refusal(*_placed(fit, section, name)[:1])
    return fit.curve


def _placed(fit: Fit, section: str, name: str) -> list[Problem]:
    return [replace(problem, field=f"{section}.{name}.{problem.field}") for problem in fit.unmet]
