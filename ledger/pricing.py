"""The engine as the witness of a record: it values, and keeps each fact as it is to be stored."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from engine import results
from engine.clean import clean_values
from engine.options import Options
from engine.portfolio import Portfolio
from ledger.events.base import Event
from ledger.events.book_opened import BookOpened
from ledger.events.day_closed import DayClosed
from ledger.events.deals import DealEvent
from ledger.expiries import Expiries, expiries_before
from ledger.facts import PRICES, ROLL, VALUATIONS, Marks, Price, Roll
from ledger.money import rounded_units, share_out
from ledger.needs import quotes_left_out
from ledger.records import Cause, canonical
from ledger.rolling import find_roll
from ledger.state import BookState
from ledger.versions import VERSIONS, installed


class Pricer:
    def __init__(self, options: Options) -> None:
        self.facts: dict[str, str] = {}
        self.notices: list[str] = []
        self._options = options
        self._curves_seen: tuple[object, ...] = ()

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        curves = state.setting.date, state.setting.market.digest
        is_new, self._curves_seen = cause != "method" and curves != self._curves_seen, curves
        if cause == "method" and self._options.cache:
            self._options.cache.earlier = state.portfolio()  # A record asks this first.
        if (
            last
            and last.method_version == results.METHOD_VERSION
            and (cause == "method" or last.inputs == state.portfolio().digest)
        ):
            return None
        marks = self.value(state.portfolio()).following(last)
        self.facts[VALUATIONS[cause]] = marks.text()
        if is_new:  # At other times the valuation is mostly cached, and needs few of the curves.
            self.notices += quotes_left_out(state.portfolio())
        return marks

    def attest(self, event: Event) -> None:
        """The opening and each close record which software kept the book."""
        if isinstance(event, BookOpened | DayClosed):
            self.facts[VERSIONS] = canonical(installed())

    def value(self, portfolio: Portfolio) -> Marks:
        from engine.valuation import value_portfolio

        valuation = value_portfolio(portfolio, self._options)
        return Marks.of(valuation, portfolio)

    def expiries(self, portfolio: Portfolio, day: dt.date) -> Expiries:
        return expiries_before(portfolio, day)

    def roll(self, state: BookState, event: Event) -> Roll:
        exercises, notices = self.expiries(state.portfolio(), event.date)
        roll, setting = find_roll(state, event.date, exercises), state.setting
        self.notices += notices
        period = f"from {setting.date} to {event.date}"
        if setting.currency not in setting.market.curves:
            self.notices.append(f"No interest accrued {period}: {setting.currency} had no curve.")
        if (state.margin or state.funds) and setting.bank not in setting.market.credit:
            self.notices.append(f"No funding accrued {period}: {setting.bank} had no credit curve.")
        if count := len(roll.implied_fixings):
            self.notices.append(
                f"{count} reset(s) of {setting.date} had no quoted fixing, "
                "and took the one implied by that day's market."
            )
        self.facts[ROLL] = roll.text()
        return roll

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        """The change in each figure, shared among the deals so that it sums exactly."""
        by_set: dict[str, list[str]] = defaultdict(list)
        for event in events:
            by_set[state.booked[event.deal]].append(event.deal)
        deals = [deal for members in by_set.values() for deal in members]
        own = self._contributions(state, by_set) if len(deals) > 1 else None

        def shared(figure: str) -> list[int]:
            parts = own[figure] if own else dict.fromkeys(deals, 0)
            if figure not in after.netting_sets:
                change = after.figures[figure] - before.figures[figure]
                return share_out(change, [parts[deal] for deal in deals])
            old, new = before.netting_sets[figure], after.netting_sets[figure]
            shares = []
            for name, members in by_set.items():
                change = new.get(name, 0) - old.get(name, 0)
                shares += share_out(change, [parts[deal] for deal in members])
            # A deal also pays for whatever it does to the reserves of other netting sets.
            change = sum(new.values()) - sum(old.values())
            return shares if figure == "mtm" else share_out(change, shares)

        columns = map(shared, ("mtm", "cva", "fva", "mva", "kva"))
        prices = {deal: Price(*row) for deal, *row in zip(deals, *columns, strict=True)}
        self.facts[PRICES] = canonical(prices)
        return prices

    def _contributions(
        self, state: BookState, by_set: Mapping[str, list[str]]
    ) -> dict[str, dict[str, int]]:
        """By figure and deal: its clean value, and its marginal part of the book's XVAs."""
        from engine.allocation import allocate

        portfolio = state.portfolio()
        shares = allocate(portfolio, self._options).deals
        own: dict[str, dict[str, int]] = defaultdict(dict)
        for name, members in by_set.items():
            whole = portfolio.netting_sets[name]
            new = replace(whole, deals={deal: whole.deals[deal] for deal in members})
            for deal, value in clean_values(new, portfolio).items():
                for figure, estimate in (("mtm", value), *vars(shares[deal]).items()):
                    own[figure][deal] = rounded_units(estimate, portfolio.currency)
        return own
