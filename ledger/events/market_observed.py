from typing import Any

from pydantic import Field, model_validator

from engine.checks import check_portfolio
from engine.market import Asset, Credit, Market, ZeroCurve, check_pillars
from engine.terms import Currency, Date, Name, Number, Quantity
from ledger.events.base import Event, in_key_order
from ledger.state import BookState, refusal

_LOWEST_RATE, _HIGHEST_RATE = -0.5, 1


class MarketObserved(Event):
    """What it omits is carried forward."""

    type = "market_observed"
    driver = "market"

    curves: dict[Currency, ZeroCurve] = Field(default_factory=dict)
    fx: dict[Currency, Quantity] = Field(default_factory=dict)
    assets: dict[Name, Asset] = Field(default_factory=dict)
    credit: dict[Name, Credit] = Field(default_factory=dict)
    fixings: dict[Name, dict[Date, Number]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _ordered(cls, given: Any) -> Any:
        return in_key_order(given)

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
        quotes = Market(self.curves, self.fx, self.assets, self.credit, self.fixings)
        state.change(market=market.updated(quotes))
        for section in ("curves", "fx", "assets", "credit"):
            state.observed |= {f"{section}.{name}": self.date for name in getattr(self, section)}

    def check(self, state: BookState) -> None:
        for curve in self.curves.values():
            check_pillars(curve.zero_rates, self.date)
        for credit in self.credit.values():
            check_pillars(credit.hazard_rates, self.date)
        check_portfolio(state.portfolio())

    def _check_fixings(self, market: Market) -> None:
        for index, days in self.fixings.items():
            is_rate = index not in self.assets and index not in market.assets
            for day, fixing in days.items():
                field = f"fixings.{index}.{day}"
                if day > self.date:
                    cause = f"This fixing is dated after the event, {self.date}."
                    raise refusal(field, cause, "Correct its date, or give it on that day.")
                if is_rate and not _LOWEST_RATE <= fixing <= _HIGHEST_RATE:
                    cause = f"{fixing:g} is outside {_LOWEST_RATE} to {_HIGHEST_RATE}."
                    raise refusal(field, cause, "Rates are fractions: write 2.5% as 0.025.")
                if not is_rate and fixing <= 0:
                    cause = f"{fixing:g} is not above zero."
                    raise refusal(field, cause, f"Give the level of {index} on that day.")
