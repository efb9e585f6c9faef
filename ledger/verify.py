"""Prove a book from its log: the hash chain, the posting rules and, on request, the valuations."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from engine.errors import Refusal
from engine.options import Options
from ledger.books import Books
from ledger.events.base import Event
from ledger.events.deals import DealEvent
from ledger.facts import PRICES, ROLL, VALUATIONS, Marks, Price, Roll, read_prices
from ledger.past import recalled
from ledger.period import period_of
from ledger.posting import Witness, post_record
from ledger.recompute import DiffersError, Recomputation
from ledger.records import Body, Cause, Header, chain_hash, damaged
from ledger.snapshots import SnapshotAudit
from ledger.state import BookState
from ledger.store.log import Log
from ledger.store.reader import refused, stale_balances

_RECORDS_PER_INSERT = 200
_HASH = re.compile("[0-9a-f]{64}")
_ASK_ITS_MAKER = "Run the version of xva that posted it, or compare the book with a backup."


class Checks(NamedTuple):
    """The chain and the postings are always checked whole. The bounds are those of recomputing."""

    recompute: bool = False
    since: dt.date | None = None
    as_of: dt.date | None = None
    event: str | None = None
    head: str | None = None
    """A hash that was kept elsewhere."""
    rebuild: bool = False
    """Whether to write the derived tables anew."""


_NO_MORE = Checks()


class Verified(NamedTuple):
    head: Header
    events: int
    entries: int
    recomputed: int
    kept: Header | None
    """The record that has the hash which was kept."""
    notices: list[str]


class _Stored:
    """A record as its own witness."""

    def __init__(self, facts: Mapping[str, str]) -> None:
        self._facts = facts

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        text = self._facts.get(VALUATIONS[cause])
        return Marks.read(text, last) if text else None

    def roll(self, state: BookState, event: Event) -> Roll:
        return Roll.read(self._facts[ROLL])

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        return read_prices(self._facts[PRICES])


def verify(log: Log, options: Options, checks: Checks = _NO_MORE) -> Verified:
    """Raises at the first record that fails."""
    head, state, books = log.header_at(None, None), BookState(), Books()
    chosen, kept_hash = _to_recompute(log, checks), _kept_hash(checks.head)
    recomputation, kept = Recomputation(options), None
    previous, events, entries = "", 0, 0
    rebuilt: dict[int, dict[str, int]] = {}
    if checks.rebuild:
        log.clear_balances()
    snapshots = SnapshotAudit(log, head, rebuild=checks.rebuild)
    for expected, (header, body, running) in enumerate(log.records(), start=1):
        options.report("records", expected - 1, head.sequence)
        if header.sequence != expected:
            raise damaged(expected, "it is missing")
        if chain_hash(previous, header, body) != header.hash:
            raise damaged(expected, "its content does not match its hash")
        recomputation.stored = stored = _Stored(body.facts)
        _replay(log, state, books, header, body, recomputation if expected in chosen else stored)
        if checks.rebuild:
            rebuilt[expected] = books.touched()
            if len(rebuilt) == _RECORDS_PER_INSERT or expected == head.sequence:
                log.add_balances(rebuilt)
                rebuilt.clear()
        elif running != books.touched():
            raise stale_balances(expected)
        snapshots.after(header, state)
        previous, kept = header.hash, header if header.hash == kept_hash else kept
        events, entries = events + len(body.events), entries + len(body.entries)
    if log.last_written() > head.sequence:
        raise damaged(head.sequence + 1, "it is missing, but parts of it remain")
    if kept_hash and not kept:
        cause = (
            f"No record has this hash: the log ends at record {head.sequence}, on {head.date}, "
            "and has been cut short or rewritten."
        )
        remedy = "If the hash is this book's, and not of a later day, restore it from a backup."
        raise refused("--head", cause, remedy)
    if log.balances(head) != books.balances:
        raise stale_balances(head.sequence)
    log.check_guards()
    notices = list(dict.fromkeys(recomputation.notices))
    return Verified(head, events, entries, recomputation.valuations, kept, notices)


def _kept_hash(given: str | None) -> str | None:
    if given is None:
        return None
    if not _HASH.fullmatch(spelled := given.strip().lower()):
        raise refused("--head", "This is not a hash.", "Give all 64 digits that xva close printed.")
    return spelled


def _to_recompute(log: Log, checks: Checks) -> range:
    bounds = {"--event": checks.event, "--since": checks.since, "--as-of": checks.as_of}
    given = [option for option, bound in bounds.items() if bound is not None]
    if not checks.recompute:
        if given:
            raise refused(given[0], "It only chooses what is recomputed.", "Add --recompute.")
        return range(0)
    if checks.event is not None:
        if len(given) > 1:
            raise refused(given[1], "It cannot go with --event.", "Give an event or dates.")
        for sequence in log.events_with_ids([checks.event]):
            return range(sequence, sequence + 1)
        raise refused("--event", f"No event has the id {checks.event}.", "See xva journal.")
    after, last = period_of(log, checks.since, checks.as_of)
    return range(after + 1, last.sequence + 1)


def _replay(
    log: Log, state: BookState, books: Books, header: Header, body: Body, witness: Witness
) -> None:
    try:
        entries = post_record(state, books, recalled(log, header.sequence, body.events), witness)
    except DiffersError as difference:
        record = f"Record {header.sequence} (event {body.events[0].id})"
        raise refused(None, f"{record} does not recompute: {difference}.", _ASK_ITS_MAKER) from None
    except Refusal as failed:
        cause = f"Record {header.sequence} cannot be replayed: {failed.problems[0].cause}"
        lacks_learner = failed.problems[0].field == "learner"
        remedy = "Recompute it where the neural extra works." if lacks_learner else _ASK_ITS_MAKER
        raise refused(None, cause, remedy) from None
    except (ValueError, LookupError, TypeError):
        raise damaged(header.sequence, "its events or facts cannot be read") from None
    if entries != list(body.entries):
        raise damaged(header.sequence, "its entries do not follow from its events and valuation")
    if books.standing() != header.read_standing():
        raise damaged(header.sequence, "its figures do not follow from its entries")
