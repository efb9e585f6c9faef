"""Prove a book from its log: the hash chain, the posting rules and, on request, the valuations."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from engine.errors import Problem, Refusal
from engine.options import Options
from ledger.books import Books
from ledger.events.base import Event
from ledger.events.deals import DealEvent
from ledger.facts import PRICES, ROLL, VALUATIONS, Marks, Price, Roll, read_prices
from ledger.money import written
from ledger.past import recalled
from ledger.posting import Witness, post_record
from ledger.pricing import Pricer
from ledger.records import Body, Cause, Header, chain_hash, damaged
from ledger.state import BookState
from ledger.store.log import Log
from ledger.store.reader import stale_balances

_OTHER_PLATFORM = 1e-7
_OTHER_METHOD_ERRORS = 4


class Verified(NamedTuple):
    head: Header
    events: int
    entries: int
    recomputed: int
    notices: list[str]


class _Stored:
    """A record as its own witness."""

    def __init__(self, facts: Mapping[str, str]) -> None:
        self._facts = facts

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        text = self._facts.get(VALUATIONS[cause])
        return Marks.read(text) if text else None

    def roll(self, state: BookState, event: Event) -> Roll:
        return Roll.read(self._facts[ROLL])

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        return read_prices(self._facts[PRICES])


class _DiffersError(Exception):
    pass


class _Recomputed(_Stored):
    """The same, with each fact held against the engine's."""

    def __init__(self, facts: Mapping[str, str], pricer: Pricer, notices: list[str]) -> None:
        super().__init__(facts)
        self._pricer, self._notices = pricer, notices
        self._alike = True

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        stored = super().marks(cause, state, last)
        if stored is None:
            if cause != "method" and last and last.inputs != state.portfolio().digest:
                self._compare(last, state)
        else:
            self._compare(stored, state)
        return stored

    def _compare(self, stored: Marks, state: BookState) -> None:
        fresh = self._pricer.value(state.portfolio())
        same_method = stored.method_version == fresh.method_version
        alike = same_method and (stored.platform, stored.backend) == (fresh.platform, fresh.backend)
        self._alike = self._alike and alike
        if not same_method:
            self._notices.append(
                f"Valuations on method version {stored.method_version} were compared with version "
                f"{fresh.method_version} to within {_OTHER_METHOD_ERRORS} standard errors."
            )
        pairs = {name: (units, fresh.figures[name]) for name, units in stored.figures.items()}
        for figure, old in stored.netting_sets.items() if same_method else ():
            new = fresh.netting_sets[figure]
            pairs |= {f"{figure} of {n}": (old.get(n, 0), new.get(n, 0)) for n in {**old, **new}}
        if same_method:
            old, new = _series(stored), _series(fresh)
            pairs |= {name: (old.get(name, 0), new.get(name, 0)) for name in {**old, **new}}
        for name, (was, now) in pairs.items():
            allowed = 0.0 if alike else max(1, _OTHER_PLATFORM * abs(was))
            if not same_method:
                errors = stored.standard_errors.get(name, 0), fresh.standard_errors.get(name, 0)
                allowed += _OTHER_METHOD_ERRORS * math.hypot(*errors)
            if abs(now - was) > allowed:
                currency = state.setting.currency
                raise _DiffersError(
                    f"{name} was recorded as {written(was, currency)} "
                    f"and is now {written(now, currency)}"
                )

    def roll(self, state: BookState, event: Event) -> Roll:
        stored, fresh = super().roll(state, event), self._pricer.roll(state, event)
        for name, was in vars(stored).items():
            if not _close(was, getattr(fresh, name)):
                raise _DiffersError(
                    f"the {name.replace('_', ' ')} up to its date came out otherwise"
                )
        return stored

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        stored = super().prices(state, events, before, after)
        if self._alike:
            for deal, price in self._pricer.prices(state, events, before, after).items():
                if stored.get(deal) != price:
                    raise _DiffersError(f"the price of deal {deal} came out otherwise")
        return stored


def _series(marks: Marks) -> dict[str, int]:
    """The rest of a valuation, by names fit for a message."""
    series = {f"EC at {t:g} years": ec for t, ec in zip(marks.years, marks.ec_profile, strict=True)}
    for figure, batches in marks.batches.items():
        series |= {f"{figure} on batch {n}": units for n, units in enumerate(batches, start=1)}
    return series


def _close(was: object, now: object) -> bool:
    """Closed forms may differ in their last bits from one mathematics library to another."""
    if isinstance(was, list | tuple) and isinstance(now, list | tuple):
        return len(was) == len(now) and all(map(_close, was, now))
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, rel_tol=1e-12, abs_tol=1e-15)
    return was == now


def verify(
    log: Log, options: Options, *, recompute: bool = False, rebuild: bool = False
) -> Verified:
    """Raises at the first record that fails. `rebuild` writes the running balances anew."""
    head, state, books = log.header_at(None, None), BookState(), Books()
    notices: list[str] = []
    previous, events, entries, valuations = "", 0, 0, 0
    if rebuild:
        log.clear_balances()
    for expected, (header, body, running) in enumerate(log.records(), start=1):
        options.report("records", expected - 1, head.sequence)
        if header.sequence != expected:
            raise damaged(expected, "it is missing")
        if chain_hash(previous, header, body) != header.hash:
            raise damaged(expected, "its content does not match its hash")
        pricer = Pricer(options)
        witness = _Recomputed(body.facts, pricer, notices) if recompute else _Stored(body.facts)
        _replay(log, state, books, header, body, witness)
        if rebuild:
            log.add_balances(expected, books.touched())
        elif running != books.touched():
            raise stale_balances(expected)
        previous = header.hash
        events, entries = events + len(body.events), entries + len(body.entries)
        valuations += sum(name in body.facts for name in VALUATIONS.values())
    if log.last_written() > head.sequence:
        raise damaged(head.sequence + 1, "it is missing, but parts of it remain")
    if log.balances(head) != books.balances:
        raise stale_balances(head.sequence)
    log.check_guards()
    return Verified(head, events, entries, valuations * recompute, list(dict.fromkeys(notices)))


def _replay(
    log: Log, state: BookState, books: Books, header: Header, body: Body, witness: Witness
) -> None:
    try:
        entries = post_record(state, books, recalled(log, header.sequence, body.events), witness)
    except _DiffersError as difference:
        raise Refusal(
            Problem(
                cause=f"Record {header.sequence} (event {body.events[0].id}) does not recompute: "
                f"{difference}.",
                remedy="Run the version of xva that posted it, or compare the book with a backup.",
            )
        ) from None
    except Refusal as refused:
        raise Refusal(
            Problem(
                cause=f"Record {header.sequence} cannot be replayed: {refused.problems[0].cause}",
                remedy="Run the version of xva that posted it, or compare the book with a backup.",
            )
        ) from None
    except (ValueError, LookupError, TypeError):
        raise damaged(header.sequence, "its events or facts cannot be read") from None
    if entries != list(body.entries):
        raise damaged(header.sequence, "its entries do not follow from its events and valuation")
    if books.standing() != header.read_standing():
        raise damaged(header.sequence, "its figures do not follow from its entries")
