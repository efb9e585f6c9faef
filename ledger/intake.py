"""Validate submissions and fold them into a state, with no valuation. Finds every bad row."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from engine.errors import Problem, Refusal, refusal, refuse_any
from engine.flows import outstanding_flows
from engine.portfolio import Deal
from ledger.events.base import Event
from ledger.events.book_opened import BookOpened
from ledger.events.deals import DealBooked, DealTerms
from ledger.expiries import expiries_before
from ledger.facts import ROLL, Roll
from ledger.lateness import clashes
from ledger.needs import curves_passed_over
from ledger.past import Past
from ledger.rolling import last_flow, matured_by, todays_resets
from ledger.standing import Standing
from ledger.state import BookState
from ledger.submission import Submission
from ledger.validation import event_type, parse_event


class Placed(NamedTuple):
    event: Event
    source: str | None
    line: int | None
    table: int | None = None
    lines: Mapping[str, int] | None = None


Block = Sequence[Placed]
"""The events of one record."""
_UNVALUED = Standing()


@dataclass
class Intake:
    """The events of one call, on their way in."""

    events: list[Placed] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    source_order: dict[str | None, int] = field(default_factory=dict)
    require: Callable[[BookState], None] | None = None
    """It may refuse the state that the events leave, once each of them has been accepted."""

    @classmethod
    def of(cls, submissions: Iterable[Submission]) -> "Intake":
        intake, judging = cls(), True
        for fields, source, line, table, fault, lines, notices in submissions:
            intake.notices += notices
            intake.source_order.setdefault(source, len(intake.source_order))
            try:
                refuse_any([fault] if fault else ())
                placed = Placed(parse_event(fields), source, line, table, lines)
            except Refusal as refused:
                intake.problems += [
                    _at(problem, source, line, lines) for problem in refused.problems
                ]
                kind = event_type(fields)
                judging = judging and kind is not None and kind.stands_alone
            else:
                if judging:
                    intake.events.append(placed)
        return intake

    def unseen(self, recorded: Mapping[str, Event]) -> list[Block]:
        """Leave out the events seen before, and group the rest into records."""
        seen, fresh = dict(recorded), []
        for placed in self.events:
            event = placed.event
            if event.id not in seen:
                seen[event.id] = event
                fresh.append(placed)
            elif seen[event.id] != event:
                cause = f"The id {event.id} already belongs to an event with other content."
                self._refuse(refusal("id", cause, "Give this event an id of its own."), [placed])
        return [list(block) for _, block in groupby(fresh, _block_key)]

    def fold(self, state: BookState, blocks: Sequence[Block], past: Past | None = None) -> None:
        """Apply the blocks to the state, then raise all the problems found so far."""
        past = past.copy() if past else Past()
        for block in blocks:
            if not self._fold_block(state, block, past):
                break
        order = self.source_order
        refuse_any(sorted(self.problems, key=lambda p: (order.get(p.source, 0), p.line or 0)))
        if self.require and blocks:
            self.require(state)

    def _fold_block(self, state: BookState, block: Block, past: Past) -> bool:
        """Returns whether later events can still be judged."""
        first = block[0].event
        if not self._attempt(_check_date, state, block[0]):
            return state.is_open and not state.sealed and first.stands_alone
        facts: dict[str, str] = {}
        if not self._attempt(partial(_move_on, facts), state, block[0]):
            return False
        misplaced = clashes([placed.event for placed in block], state, past)
        accepted = [p for p in block if self._attempt(partial(_apply, past), state, p)]
        self._check_flows(state, accepted)
        self._note_curves(state, accepted)
        noted = dict.fromkeys(n for placed in accepted for n in placed.event.notices(state))
        self.notices += [notice for notice in noted if notice not in self.notices]
        for placed in accepted:
            if placed.event.id in misplaced:
                self._refuse(misplaced[placed.event.id], [placed])
        past.add([placed.event for placed in accepted], facts, (), _UNVALUED)
        return bool(accepted) or first.stands_alone

    def _check_flows(self, state: BookState, block: Block) -> None:
        by_set: dict[str, dict[str, Deal]] = defaultdict(dict)
        for placed in block:
            if isinstance(placed.event, DealTerms):
                deal = state.live_deal(placed.event.deal)
                by_set[state.booked[deal.name]][deal.name] = deal
                if last_flow(deal) <= placed.event.date:
                    self.notices.append(
                        f"Deal {deal.name} has no flow after {placed.event.date}, "
                        "so it is worth nothing."
                    )
        problems: list[Problem] = []
        for name, deals in by_set.items():
            try:
                outstanding_flows(replace(state.agreement(name), deals=deals), state.setting)
            except Refusal as refused:
                problems += refused.problems
        if problems:
            self._refuse(Refusal(*problems), block)

    def _note_curves(self, state: BookState, block: Block) -> None:
        products = (p.event.product for p in block if isinstance(p.event, DealTerms))
        if indices := {pair for product in products for pair in product.indices().items()}:
            notices = curves_passed_over(indices, state.setting.market)
            self.notices += [notice for notice in notices if notice not in self.notices]

    def _attempt(
        self, step: Callable[[BookState, Event], None], state: BookState, placed: Placed
    ) -> bool:
        try:
            step(state, placed.event)
        except Refusal as refused:
            self._refuse(refused, [placed])
            return False
        return True

    def _refuse(self, refused: Refusal, block: Block) -> None:
        self.problems += located(refused, block).problems


def located(refused: Refusal, events: Sequence[Placed]) -> Refusal:
    """Put each problem at the line of its deal, if that is among these, or else at the last."""
    rows = {p.event.deal: p for p in events if isinstance(p.event, DealTerms)}
    problems: list[Problem] = []
    for problem in refused.problems:
        placed = rows.get(problem.deal or "", events[-1])
        problems.append(_at(problem, placed.source, placed.line, placed.lines))
    return Refusal(*problems)


def _at(
    problem: Problem, source: str | None, line: int | None, lines: Mapping[str, int] | None
) -> Problem:
    """At the row of its field, or of the nearest group that holds the field."""
    path = problem.field or ""
    while lines and path and path not in lines:
        path = path.rpartition(".")[0]
    return Refusal(problem).at(source, (lines or {}).get(path, line)).problems[0]


def _check_date(state: BookState, event: Event) -> None:
    if isinstance(event, BookOpened):
        return
    today = state.setting.date
    if state.sealed:
        raise refusal(
            "type", f"The bank defaulted on {today}, which sealed the book.", "Open a new book."
        )
    late = f" If it happened on {event.date}, give that as effective_date." * event.may_be_late
    if state.closed_through and event.date <= state.closed_through:
        raise refusal(
            "date",
            f"{event.date} is closed: the last day closed is {state.closed_through}.",
            f"Date the event after {state.closed_through}, and not before {today}.{late}"
            if today > state.closed_through
            else f"Date the event after {today}.{late}",
        )
    if event.date < today:
        raise refusal(
            "date",
            f"{event.date} is before {today}, which the book has reached.",
            f"Put the events in order of date, or date this one {today} or later.{late}",
        )


def moves_date(state: BookState, event: Event) -> bool:
    return state.is_open and event.date > state.setting.date


def _move_on(facts: dict[str, str], state: BookState, event: Event) -> None:
    """`facts` gets as much of the roll as a later reversal needs to restore a deal."""
    if moves_date(state, event):
        event.prepare(state)
        exercises = expiries_before(state.portfolio(), event.date).exercises
        state.keep_exercises(exercises)
        before = state.portfolio()
        resets, matured = todays_resets(before), matured_by(before, event.date)
        state.move_to(event.date, resets, matured)
        facts[ROLL] = Roll(
            days=0,
            implied_fixings=resets,
            matured=matured,
            settlements=[],
            interest=0,
            funding=0,
            exercises=exercises,
        ).text()


def _apply(past: Past, state: BookState, event: Event) -> None:
    event = event.recall(past)
    event.apply(state)
    event.check(state)


def _block_key(placed: Placed) -> object:
    in_table = placed.table is not None and isinstance(placed.event, DealBooked)
    return (placed.table, placed.event.date) if in_table else placed.event.id
