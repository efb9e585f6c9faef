"""The wealth that each event moved to shareholders and to creditors."""

from collections.abc import Iterator, Sequence

from engine.options import Options
from ledger.history import History, driver_of
from ledger.records import CAUSES
from ledger.standing import Standing
from reports.documents import SIDES, Document, amounts, event_name
from reports.layout import (
    DRIVERS,
    Answer,
    Cell,
    Chart,
    Part,
    Row,
    Series,
    Table,
    whole,
)

TITLE = "Wealth transfer"
COVERS_A_PERIOD = True


def figures(history: History, options: Options) -> Document:
    def sides(units: Sequence[int]) -> Document:
        return amounts(dict(zip(SIDES, units, strict=True)), history.closing.currency)

    def wealth(standing: Standing) -> Document:
        return sides((standing.shareholder_wealth, standing.creditor_wealth))

    drivers = {driver: sides((0, 0)) for driver in DRIVERS}
    events = []
    for header, record in history.records():
        moved, first = header.read_standing().moved, record.events[0]
        for cause in (cause for cause in CAUSES if any(moved.get(cause, ()))):
            driver, own = driver_of(cause, first), sides(moved[cause])
            drivers[driver] = {side: drivers[driver][side] + own[side] for side in SIDES}
            events.append(
                {
                    "sequence": header.sequence,
                    "date": header.date.isoformat(),
                    "event": first.id,
                    "type": first.type,
                    "cause": cause,
                    "deals": [trade.event.deal for trade in record.trades if cause == "event"],
                    **own,
                }
            )
    opening, closing, now = wealth(history.opening), wealth(history.closing), history.closing
    held = {
        "earned": now.earned,
        "kva_shareholders": now.kva_shareholders,
        "kva_creditors": now.rm - now.kva_shareholders,
        "cl": now.cl,
        "creditors_received": now.creditors_received,
    }
    return {
        "opening": opening,
        "moved": {side: closing[side] - opening[side] for side in SIDES},
        "closing": closing,
        "drivers": drivers,
        "events": events,
        **amounts(held, now.currency),
    }


def layout(document: Document) -> Iterator[Part]:
    def cells(own: Document) -> list[Cell]:
        return [own[side] for side in SIDES]

    moved, columns = document["moved"], ("Shareholders", "Creditors")
    yield Answer(
        f"{whole(moved['shareholders'])} moved to shareholders, "
        f"and {whole(moved['creditors'])} to creditors."
    )
    yield from transfers(document)
    closing = ["Closing", *cells(document["closing"])]
    rows: list[Row] = [[f"  {DRIVERS[d]}", *cells(own)] for d, own in document["drivers"].items()]
    yield Table(("Wealth", *columns), [["Opening", *cells(document["opening"])], *rows], closing)
    rows = [
        ["Earned so far, paid out or not", document["earned"], None],
        ["Risk margin yet to be released", document["kva_shareholders"], document["kva_creditors"]],
        ["Contra-liabilities (CL)", None, document["cl"]],
        ["Received at the bank's default", None, document["creditors_received"]],
    ]
    yield Table(("Made up of", *columns), rows, closing)
    if events := document["events"][::-1]:
        rows = [
            [
                str(e["sequence"]),
                e["date"],
                event_name(e["cause"], e["type"], e["deals"]),
                *cells(e),
            ]
            for e in events
        ]
        yield Table(
            ("Record", "Date", "Event, latest first", *columns), rows, labels=3, name="Events"
        )


def transfers(document: Document, *, in_terminal: bool = False) -> Iterator[Chart]:
    """Nothing, if no wealth moved."""
    if moved := {DRIVERS[d]: own for d, own in document["drivers"].items() if any(own.values())}:
        series = [Series(s.capitalize(), [own[s] for own in moved.values()]) for s in SIDES]
        title = "Wealth moved, by cause"
        yield Chart("bars", title, "Cause", [*moved], series, in_terminal=in_terminal)
