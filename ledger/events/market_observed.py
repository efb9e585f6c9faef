from collections.abc import Mapping
from typing import Any

from pydantic import Field

from engine.checks import check_portfolio
from engine.curves.building import Curves
from engine.curves.checks import check_quotes
from engine.curves.tenors import CurveName
from engine.errors import refusal
from engine.market import Asset, Credit, Market, ZeroCurve, check_pillars
from engine.terms import Currency, Date, Name, Number, Quantity
from ledger.events.base import Event, InKeyOrder, Subject
from ledger.events.undoing import Undoing
from ledger.state import BookState

QUOTES = ("curves", "fx", "assets", "credit")
_LOWEST_RATE, _HIGHEST_RATE = -0.5, 1


class MarketObserved(Event, InKeyOrder):
    """What it omits is carried forward. A late one leaves newer quotes as they are."""

    type = "market_observed"
    driver = "market"

    curves: dict[CurveName, ZeroCurve] = Field(default_factory=dict)
    fx: dict[Currency, Quantity] = Field(default_factory=dict)
    assets: dict[Name, Asset] = Field(default_factory=dict)
    credit: dict[Name, Credit] = Field(default_factory=dict)
    fixings: dict[Name, dict[Date, Number]] = Field(default_factory=dict)

    def settings(self) -> Mapping[Subject, Any]:
        quotes = {Subject(s, name): q for s in QUOTES for name, q in getattr(self, s).items()}
        for index, days in self.fixings.items():
            quotes |= {Subject("fixings", index, day): rate for day, rate in days.items()}
        return quotes

    def prepare(self, state: BookState) -> None:
        market = state.setting.market
        missing = {
            index: {
                day: rate
                for day, rate in days.items()
                if day < self.date and day not in market.fixings.get(index, {})
            }
            for index, days in self.fixings.items()
        }
        self._check_fixings(market)
        state.change(market=market.updated(Market(fixings=missing)))

    def apply(self, state: BookState) -> None:
        home, market = state.setting.currency, state.setting.market
        if self.fx.get(home, 1) != 1:
            raise refusal(
                f"fx.{home}",
                f"{home} is the book's own currency, so its rate is 1.",
                f"Quote each other currency as {home} per unit.",
            )
        self._check_fixings(market)
        day = self.effective
        newest: dict[str, Any] = {section: {} for section in QUOTES}
        for section, quotes in newest.items():
            for name, quote in getattr(self, section).items():
                if state.observed.get(key := f"{section}.{name}", day) <= day:
                    quotes[name], state.observed[key] = quote, day
        state.change(market=market.updated(Market(**newest, fixings=self.fixings)))

    def check(self, state: BookState) -> None:
        for curve in self.curves.values():
            check_pillars(curve.zero_rates, self.date)
        for credit in self.credit.values():
            check_pillars(credit.hazard_rates, self.date)
        # A late quote is judged on its own day, even if a newer one keeps it out of the book.
        market = state.setting.market.updated(Market(curves=self.curves, credit=self.credit))
        observed = Curves(market, self.effective, state.setting.currency)
        check_quotes(observed, self.curves, self.credit)
        check_portfolio(state.portfolio())

    def undo(self, state: BookState, undoing: Undoing) -> None:
        """Each quote falls back on the one before it, unless it has been overwritten since."""
        market, own = state.setting.market, self.settings()
        setters = undoing.setters(own, MarketObserved)
        left = {setter.id: setter for setter in setters.values()}
        given = {name: setter.settings() for name, setter in left.items()}
        sections = {section: dict(getattr(market, section)) for section in QUOTES}
        fixings = {index: dict(days) for index, days in market.fixings.items()}
        for subject in own:
            (section, name, day), setter = subject, setters.get(subject)
            quotes: dict[Any, Any] = fixings[name] if day else sections[section]
            if setter:
                quotes[day or name] = given[setter.id][subject]
            else:
                del quotes[day or name]
            if setter and not day:
                state.observed[f"{section}.{name}"] = setter.effective
            elif not day:
                del state.observed[f"{section}.{name}"]
        state.change(market=Market(**sections, fixings={n: d for n, d in fixings.items() if d}))

    def _check_fixings(self, market: Market) -> None:
        for index, days in self.fixings.items():
            is_rate = index not in self.assets and index not in market.assets
            for day, fixing in days.items():
                field = f"fixings.{index}.{day}"
                if day > self.effective:
                    cause = f"This fixing is dated after the event, {self.effective}."
                    raise refusal(field, cause, "Correct its date, or give it on that day.")
                if is_rate and not _LOWEST_RATE <= fixing <= _HIGHEST_RATE:
                    cause = f"{fixing:g} is outside {_LOWEST_RATE} to {_HIGHEST_RATE}."
                    raise refusal(field, cause, "Rates are fractions: write 2.5% as 0.025.")
                if not is_rate and fixing <= 0:
                    cause = f"{fixing:g} is not above zero."
                    raise refusal(field, cause, f"Give the level of {index} on that day.")
