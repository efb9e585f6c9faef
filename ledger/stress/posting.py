"""A scenario as the events that it amounts to, and the books once they are posted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from uuid import uuid4

from engine.errors import Problem, Refusal, refuse_any
from engine.options import Options
from engine.risk.factors import MARKET_SECTIONS
from engine.risk.moves import moved
from ledger import accounts
from ledger.events.base import Event
from ledger.events.ccp_loss_allocated import CcpLossAllocated
from ledger.events.closed_out import ClosedOut
from ledger.events.counterparty_defaulted import CounterpartyDefaulted
from ledger.events.market_observed import QUOTES, MarketObserved
from ledger.events.model_set import ModelSet
from ledger.money import as_decimal
from ledger.needs import factors_in_use, references
from ledger.posting import post_record
from ledger.pricing import Pricer
from ledger.stress import targets
from ledger.stress.distress import beyond_any_curve, by_hazard_rates
from ledger.stress.scenarios import COVER_TWO, DEFAULTS, EVERY, Row, Scenario
from ledger.stress.waterfalls import Covers, ShockedService
from ledger.subject import Kept


class Default(NamedTuple):
    name: str
    recovery: float | None
    """If given, it is closed out at once. Otherwise it awaits close-out, at the quoted one."""


class Plan:
    """Making one checks the scenario against the book, and values none of it."""

    def __init__(self, scenario: Scenario, base: Kept, covers: Covers) -> None:
        self.scenario, self._base, self._covers = scenario, base, covers
        self.before = self.after = base.state.portfolio()
        """`after` has the shocked market and model, and as yet no default."""
        self.as_quoted = self.before
        """`before`, with each curve given in the way in which it was moved."""
        self.defaults: list[Default] = []
        self.notices: list[str] = []
        self._moved_by: dict[str, Row] = {}
        problems: list[Problem] = []
        # The largest client is the largest in the shocked market, of those not named already.
        order = {kind: place for place, kind in enumerate(DEFAULTS, start=1)}
        for row in sorted(scenario.rows, key=lambda row: order.get(row.terms.shock, 0)):
            try:
                (self._default if row.terms.shock in DEFAULTS else self._move)(row)
            except Refusal as refused:
                if isinstance(refused, targets.NoMatch) and scenario.for_any_book:
                    cause = refused.problems[0].cause
                    self.notices.append(f"Its {row.terms.shock} shock was left out. {cause}")
                else:
                    size = "by" if row.terms.times is None else "times"
                    problems += (
                        row.problem(p.field or size, p.cause, p.remedy) for p in refused.problems
                    )
        refuse_any(sorted(problems, key=lambda problem: problem.line or 0))
        self.notices += self._knock_ons()
        self.events = self._checked([*self._market_events(), *self._default_events()])

    @property
    def factors(self) -> list[str]:
        """Those that it moves."""
        return list(self._moved_by)

    def posted(self, options: Options) -> tuple[Kept, list[Event]]:
        """The books, and all the events that led to them. No time passes."""
        kept = self._base.copy()
        try:
            self._post(kept, self.events, options)
            close_outs = list(self._close_outs(kept))
            self._post(kept, close_outs, options)
            allocations = list(self._allocations(kept))
            self._post(kept, allocations, options)
        except Refusal as refused:
            raise self._located(refused) from None
        return kept, [*self.events, *close_outs, *allocations]

    def _post(self, kept: Kept, events: Sequence[Event], options: Options) -> None:
        # As one record they leave the same balances, and are valued once.
        if events:
            post_record(kept.state, kept.books, events, Pricer(options))

    def _move(self, row: Row) -> None:
        moves = targets.moves_of(row.terms, self.after)
        if self.scenario.for_any_book and (names := beyond_any_curve(self.after, moves)):
            self.after = by_hazard_rates(self.after, names)
            self.as_quoted = by_hazard_rates(self.as_quoted, names)
            self.notices.append(
                f"No curve meets the moved CDS spreads of {', '.join(names)}, "
                "so the hazard rates were moved instead."
            )
        self.after = moved(self.after, *moves)
        self._moved_by |= {move.factor: row for move in moves}
        if not self.scenario.for_any_book and factors_in_use(self.before).isdisjoint(
            move.factor for move in moves
        ):
            self.notices.append(f"No live deal depends on {moves[0].factor}.")

    def _default(self, row: Row) -> None:
        gone = {default.name for default in self.defaults}
        portfolio, marks = self.after, self._base.books.marks
        if row.terms.shock == COVER_TWO:
            self.defaults += (Default(n, row.terms.recovery) for n in self._largest_members(gone))
            return
        if row.terms.name in gone:
            cause = f"{row.terms.name} defaults in an earlier row."
            raise Refusal(row.problem("name", cause, "Put this row before the one for all."))
        left = {n: s for n, s in portfolio.netting_sets.items() if s.counterparty not in gone}
        if row.terms.name in (None, EVERY):
            portfolio = replace(portfolio, netting_sets=left)
        cva = marks.netting_sets["cva"] if marks else {}
        clients = targets.defaulters(row.terms, portfolio, cva)
        self.defaults += (Default(client, row.terms.recovery) for client in clients)

    def _largest_members(self, gone: set[str]) -> list[str]:
        """At each service where the bank has something at stake."""
        names: list[str] = []
        for name, service in sorted(self.after.services.items()):
            if shocked := ShockedService.of(name, self._covers, self.after):
                live = (n for n in service.standing if n not in {*gone, *service.in_default})
                names += shocked.largest(live)
        if not names:
            raise targets.no_match("No live member's default could cost the bank anything.")
        return list(dict.fromkeys(names))

    def _knock_ons(self) -> Iterator[str]:
        bank, before, after = self.before.bank, self.before, self.after
        for name, source in before.market.proxies().items():
            if bank in (name, source) and f"credit:{source}" in self._moved_by:
                yield f"{name} is on a proxy, and so moves with the spread of {source}."
        members = {name for service in after.services.values() for name in service.standing}
        if named := [name for name, given in self.defaults if given and name in members]:
            yield f"A waterfall recovers nothing, so a CCP gets no recovery on {', '.join(named)}."
        if before.model.common_shocks != after.model.common_shocks:
            yield "Common shocks were scaled down to fit within the narrower spreads."

    def _market_events(self) -> Iterator[Event]:
        """Unvalidated: a move may take the terms of a proxy beyond what a quote may say."""
        before, after = self.before, self.after
        # The model goes first, since narrower spreads may not cover its old common shocks.
        if after.model != before.model:
            yield ModelSet.model_construct(**self._stamp(), **dict(after.model))
        quotes: dict[str, Any] = {
            section: {
                name: quote
                for name, quote in getattr(after.market, section).items()
                if quote != getattr(before.market, section)[name]
            }
            for section in QUOTES
        }
        if any(quotes.values()):
            yield MarketObserved.model_construct(**self._stamp(), **quotes)

    def _default_events(self) -> Iterator[Event]:
        covered, credit = references(self.after), self.after.market.credit
        for client, recovery in self.defaults:
            settled = None
            if client in covered:
                settled = credit[client].recovery if recovery is None else recovery
            yield CounterpartyDefaulted(**self._stamp(), counterparty=client, recovery=settled)

    def _close_outs(self, kept: Kept) -> Iterator[Event]:
        """At the shocked clean value."""
        books, recoveries = kept.books, dict(self.defaults)
        for name in sorted(kept.state.in_default):
            if (recovery := recoveries.get(kept.state.agreements[name].counterparty)) is not None:
                claim = books[accounts.CLOSEOUT + name]
                unsecured = claim + books[accounts.VM + name] - books[accounts.IM_RECEIVED + name]
                yield ClosedOut(
                    **self._stamp(),
                    netting_set=name,
                    close_out_amount=as_decimal(claim, books.currency),
                    recovered=as_decimal(round(recovery * max(unsecured, 0)), books.currency),
                )

    def _allocations(self, kept: Kept) -> Iterator[Event]:
        """Where the shock moves no defaulter's book, CCVA holds the share that is expected."""
        for name, service in sorted(kept.state.setting.services.items()):
            if not (gone := sorted(service.in_default)):
                continue
            shocked = ShockedService.of(name, self._covers, self.after)
            if shocked and any(map(shocked.owed, gone)):
                yield CcpLossAllocated(**self._stamp(), **shocked.allocation(gone))
                if not service.contribution:
                    self.notices.append(
                        f"The bank has nothing in the fund of {name}, so it bears none of the "
                        "loss there. Post its contribution with default_fund_moved."
                    )

    def _stamp(self) -> dict[str, Any]:
        return {"id": uuid4().hex, "date": self.before.date}

    def _checked(self, events: list[Event]) -> list[Event]:
        state = self._base.state.copy()
        try:
            for event in events:
                event.apply(state)
                event.check(state)
        except Refusal as refused:
            raise self._located(refused) from None
        return events

    def _located(self, refused: Refusal) -> Refusal:
        """At the last row that moved the quote at fault, or else at the scenario's first."""
        rows = {}
        for factor, row in self._moved_by.items():
            kind, _, name = factor.partition(":")
            rows[f"{MARKET_SECTIONS.get(kind)}.{name}."] = row

        def placed(problem: Problem) -> Problem:
            field = f"{problem.field}."
            own = (row for stem, row in rows.items() if field.startswith(stem))
            where = f" ({problem.field})" if problem.field else ""
            return next(own, self.scenario.rows[0]).problem(
                None,
                f"{self.scenario.name} leaves a market that cannot be valued{where}. "
                f"{problem.cause}",
                "Give a smaller shock, or move the neighbouring quotes with it.",
            )

        return Refusal(*map(placed, refused.problems))
