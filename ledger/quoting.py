"""What deals would be charged. They take the same route as in posting, and nothing is recorded."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from engine.clean import annuity
from engine.errors import Problem, Refusal, refuse_any
from engine.options import Options
from engine.results import standard_error
from ledger.events.deals import DealEvent
from ledger.facts import Marks
from ledger.history import Record, Trade
from ledger.intake import Intake
from ledger.subject import overriding
from ledger.submission import Submission
from ledger.venues import Venue, venues
from ledger.writer import Rehearsed, Writer

_TERMS = {
    **{figure: {figure: 1} for figure in ("cva", "fva", "mva", "kva", "cl")},
    "fv": {"cva": 1, "fva": 1, "mva": 1, "cl": -1},
    "ftp": {"cva": 1, "fva": 1, "mva": 1, "kva": 1},
}


class Quoted(NamedTuple):
    """Amounts are minor units, over all the deals."""

    records: list[Record]
    """Those that trade."""
    annuities: list[float]
    """For each trade in order, in the book's currency."""
    cl: int
    standard_errors: dict[str, int]
    rehearsal: Rehearsed
    venues: list[Venue]


def quote(
    writer: Writer,
    submissions: Iterable[Submission],
    *,
    paths: int | None = None,
    seed: int | None = None,
    options: Options,
) -> Quoted:
    """Other events, such as a new client's netting set, take effect but are not charged for."""
    intake = Intake.of(submissions)
    deals = {p.event.id: p for p in intake.events if isinstance(p.event, DealEvent)}
    if not deals and not intake.problems:
        source = ", ".join(filter(None, intake.source_order)) or None
        remedy = "Give a deal_booked, deal_amended or deal_terminated event."
        raise Refusal(Problem(source=source, cause="There is no deal to quote.", remedy=remedy))
    with overriding(intake, paths=paths, seed=seed) as overrides:
        rehearse = partial(writer.rehearse, model_terms=overrides, options=options)
        rehearsal = rehearse(intake)
    refuse_any(
        Problem(
            source=deals[event.id].source,
            line=deals[event.id].line,
            cause=f"This event was posted in record {receipt.header.sequence}.",
            remedy="Post it again with --json to see what it was charged; that changes nothing.",
        )
        for receipt in rehearsal.repeats
        for event in receipt.events
        if event.id in deals
    )
    if overrides:
        flags = " and ".join(f"--{name}" for name in overrides)
        rehearsal.notices.append(
            f"Posting uses the book's own model, without {flags}, so it may charge otherwise."
        )
    records = [record for record in rehearsal.records if record.trades]
    return Quoted(
        records,
        [_annuity(trade, record) for record in records for trade in record.trades],
        sum(after.cl - before.cl for before, after in _steps(records)),
        errors_of(records),
        rehearsal,
        venues(records, intake, rehearse, options),
    )


def errors_of(records: list[Record]) -> dict[str, int]:
    """The standard errors of the parts of their FTP."""
    return {figure: _error_of_change(terms, _steps(records)) for figure, terms in _TERMS.items()}


def error_of_gap(one: Record, other: Record) -> int:
    """Between the FTPs of two bookings on the same book."""
    return _error_of_change(_TERMS["ftp"], [(other.marks, one.marks)])


def _steps(records: list[Record]) -> list[tuple[Marks, Marks]]:
    return [(record.before.marks, record.marks) for record in records if record.before]


def _annuity(trade: Trade, record: Record) -> float:
    """On the deal's new terms; for a termination, on those that it ends."""
    name, home = trade.event.deal, trade.netting_set
    if name not in home.deals and record.before:
        home = record.before.portfolio.netting_sets[home.name]
    return annuity(home.deals[name], record.portfolio)


def _error_of_change(terms: dict[str, int], steps: list[tuple[Marks, Marks]]) -> int:
    """Each batch has the same paths before and after, so most of its noise cancels."""
    rows = [
        [sign * weight * units for units in marks.batches[figure]]
        for step in steps
        for sign, marks in zip((-1, 1), step, strict=True)
        for figure, weight in terms.items()
    ]
    return round(standard_error([sum(batch) for batch in zip(*rows, strict=True)]))
