"""Posting in memory, on top of the last record that no correction affects."""

import datetime as dt
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from engine import results
from engine.errors import Refusal
from engine.options import Options
from engine.portfolio import Portfolio
from ledger.books import Books
from ledger.events.base import Event
from ledger.events.capital import DividendPaid
from ledger.events.ccp_membership import CcpMembersObserved
from ledger.events.deals import DealEvent
from ledger.events.market_observed import MarketObserved
from ledger.events.model_set import ModelSet
from ledger.expiries import Expiries
from ledger.facts import PRICES, Marks, Price
from ledger.history import Record, read_record
from ledger.intake import Intake, Placed
from ledger.posting import post_record
from ledger.pricing import Pricer
from ledger.records import Body, Header, canonical
from ledger.restating.lapses import Lapses
from ledger.restating.order import DayReached, Step
from ledger.state import BookState

PAID_ALL_THE_SAME = "Within the limit as reported"
"""The override of a dividend that is above the limit only as restated."""


class Recorded:
    """What the engine has already decided, by its inputs. It need not be asked again."""

    def __init__(self) -> None:
        self.marks: dict[str, Marks] = {}
        self.prices: dict[tuple[str, str], Mapping[str, Price]] = {}
        self.lapses = Lapses()

    def add(self, record: Record) -> None:
        self.lapses.add(record)
        before = record.before.marks if record.before else record.marks
        if before.method_version == record.marks.method_version == results.METHOD_VERSION:
            self.marks |= {marks.inputs: marks for marks in (before, record.marks)}
            prices = {trade.event.deal: trade.price for trade in record.trades}
            self.prices[before.inputs, record.marks.inputs] = prices


class _Thrifty(Pricer):
    def __init__(self, options: Options, recorded: Recorded) -> None:
        super().__init__(options)
        self._recorded = recorded

    def value(self, portfolio: Portfolio) -> Marks:
        return self._recorded.marks.get(portfolio.digest) or super().value(portfolio)

    def expiries(self, portfolio: Portfolio, day: dt.date) -> Expiries:
        exercises, _ = super().expiries(portfolio, day)
        return Expiries(list(filter(self._recorded.lapses.allows, exercises)), [])

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        prices = self._recorded.prices.get((before.inputs, after.inputs), {})
        if prices.keys() != {event.deal for event in events}:
            return super().prices(state, events, before, after)
        self.facts[PRICES] = canonical(prices)
        return prices


class Reposter:
    def __init__(
        self, state: BookState, books: Books, recorded: Recorded, options: Options
    ) -> None:
        self.state, self.books = state, books
        self._recorded, self._options = recorded, options

    def post(self, steps: Sequence[Step], until: dt.date) -> Iterator[tuple[Header, Record]]:
        """Each record has its source's header, with its own date and figures."""
        fixings = _fixings(event for step in steps for event in step.events)
        ahead = deque(step for step in steps if step.date <= until)
        total = len(ahead)
        spare = [s for s in ahead if s.moved and isinstance(s.events[0], MarketObserved | ModelSet)]
        spare += [s for s in ahead if s.moved and isinstance(s.events[0], CcpMembersObserved)]
        while ahead:
            self._options.report("events", max(total - len(ahead), 0), total)
            step = ahead.popleft()
            try:
                record = self._post(step.events)
            except Refusal as refused:
                ahead.extendleft(reversed(self._instead(step, refused, fixings, spare)))
                continue
            standing = canonical(vars(self.books.standing()))
            yield replace(step.source, date=step.date, standing=standing), record

    def _post(self, events: Sequence[Event]) -> Record:
        """If it is refused, nothing has changed."""
        Intake().fold(self.state.copy(), [[Placed(event, None, None) for event in events]])
        books, pricer = self.books.copy(), _Thrifty(self._options, self._recorded)
        entries = post_record(self.state.copy(), books, events, pricer)
        body = Body(events=(), facts=pricer.facts, entries=entries)
        record = read_record(self.state, self.books.marks, events, body)
        self.books = books
        return record

    def _instead(
        self,
        step: Step,
        refused: Refusal,
        fixings: Mapping[str, Mapping[dt.date, float]],
        spare: list[Step],
    ) -> list[Step]:
        """What a user who met this refusal on the day would have posted."""
        event, fields = step.events[0], {problem.field for problem in refused.problems}
        if "fixings" in fields and (lacking := self._lacking(fixings, step.date)):
            return [Step(step.source, [DayReached.on(step.date, lacking)]), step]
        if isinstance(event, DividendPaid) and "amount" in fields and not event.override:
            return [Step(step.source, [event.model_copy(update={"override": PAID_ALL_THE_SAME})])]
        # It may lack the late quotes, model or members of its day. They also keep their own place.
        for late in spare:
            if late.date == step.date and late is not step:
                spare.remove(late)
                return [late, step]
        where = f"record {step.source.sequence} (event {event.id}) on {step.date}"
        raise Refusal(
            *(
                replace(
                    problem,
                    source="--restated",
                    field=None,
                    cause=f"The corrections leave no place for {where}. {problem.cause}",
                    remedy=f"Post what is missing with the effective_date {step.date}, reverse "
                    "that event, or choose a --known-at before the correction.",
                )
                for problem in refused.problems
            )
        )

    def _lacking(
        self, fixings: Mapping[str, Mapping[dt.date, float]], today: dt.date
    ) -> dict[str, dict[dt.date, float]]:
        held = self.state.setting.market.fixings
        lacking = {
            index: {
                d: rate for d, rate in days.items() if d < today and d not in held.get(index, ())
            }
            for index, days in fixings.items()
        }
        return {index: days for index, days in lacking.items() if days}


def _fixings(events: Iterable[Event]) -> dict[str, dict[dt.date, float]]:
    """Each as it was first quoted."""
    found: dict[str, dict[dt.date, float]] = defaultdict(dict)
    for event in events:
        for index, days in event.fixings.items() if isinstance(event, MarketObserved) else ():
            for day, rate in days.items():
                found[index].setdefault(day, rate)
    return found
