"""What all reports share. Each is a module here, with the members of `Report`."""

from collections.abc import Iterator
from importlib import import_module
from typing import Protocol, cast

from engine import results
from engine.options import Options
from ledger.history import History
from ledger.money import as_decimal
from ledger.store.reader import refused
from ledger.validation import suggestion
from reports import REPORTS
from reports.corrections import labelled, restated_label
from reports.documents import Document, notices_at, override_flag, stamp
from reports.layout import Flag, Footnote, Part, Title


class Report(Protocol):
    TITLE: str
    COVERS_A_PERIOD: bool

    def figures(self, history: History, options: Options) -> Document: ...

    def layout(self, document: Document) -> Iterator[Part]:
        """The answer first. It reads nothing but the document."""


def figures(kind: str, history: History, options: Options) -> Document:
    report, standing = _report(kind), history.closing
    if history.since and not report.COVERS_A_PERIOD:
        cause = f"The {kind} report shows one date, not a period."
        raise refused("--since", cause, "Leave it out, or give the date with --as-of.")
    notices = notices_at(history.header, history.as_of)
    if history.marks.method_version != results.METHOD_VERSION:
        notices.append(
            f"The books were marked on method version {history.marks.method_version}; "
            f"whatever this report values anew is on version {results.METHOD_VERSION}."
        )
    period = {"opening_date": history.opening_date.isoformat()} if report.COVERS_A_PERIOD else {}
    document = {
        "report": kind,
        "bank": standing.bank,
        "currency": standing.currency,
        **period,
        **stamp(history.header),
        **report.figures(history, options),
        "overridden": as_decimal(standing.overridden, standing.currency),
        "notices": notices,
    }
    return labelled(document, history)


def layout(document: Document) -> Iterator[Part]:
    report = _report(document["report"])
    when = f"from {document['opening_date']} to" if report.COVERS_A_PERIOD else "on"
    subtitle = (
        f"{document['bank']} {when} {document['date']}, "
        f"in {document['currency']}, after record {document['sequence']}"
    )
    yield Title(report.TITLE, subtitle, document["currency"])
    yield from map(Flag, restated_label(document))
    if document["overridden"]:
        yield Flag(override_flag(document["overridden"], document["currency"]))
    yield from report.layout(document)


def standalone(document: Document) -> list[Part]:
    """The layout with its notices and its source, for a reader who has nothing else."""
    title, *parts = layout(document)
    notices = [flag for flag in map(Flag, document["notices"]) if flag not in parts]
    source = f"From the books after record {document['sequence']}"
    if document["hash"]:
        source += f", whose hash is {document['hash']}"
    return [title, *notices, *parts, Footnote(f"{source}.")]


def _report(kind: str) -> Report:
    if kind not in REPORTS:
        raise refused(None, f"{kind!r} is not a kind of report.", suggestion(str(kind), REPORTS))
    return cast(Report, import_module(f"{__name__}.{kind.replace('-', '_')}"))
