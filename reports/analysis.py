"""What the analyses of a book share. Each has a module here with the members of `Analysis`."""

import datetime as dt
from collections.abc import Iterator
from importlib import import_module
from typing import Protocol, cast

from engine import results
from ledger.subject import Subject
from reports import proxies
from reports.documents import Document, stale_quotes
from reports.layout import Flag, Footnote, Part, Title


class Analysis(Protocol):
    TITLE: str

    def layout(self, document: Document) -> Iterator[Part]:
        """The answer first. It reads nothing but the document."""


def document(kind: str, subject: Subject, figures: Document, as_of: dt.date | None) -> Document:
    """The figures, with what they are of. They may bring `notices` of their own."""
    portfolio, header, ages = subject.portfolio, subject.header, subject.state.quote_ages()
    on_proxy = proxies.on_proxy(portfolio)
    notices = [*subject.notices, *stale_quotes(ages), *proxies.notices(on_proxy)]
    if as_of and as_of > portfolio.date:
        notices.insert(0, f"Nothing is marked or accrued after {portfolio.date}.")
    if subject.marks and subject.marks.method_version != results.METHOD_VERSION:
        notices.append(
            f"The books were marked on method version {subject.marks.method_version}; "
            f"whatever is valued anew here is on version {results.METHOD_VERSION}."
        )
    return {
        "report": kind.replace("_", "-"),
        "bank": portfolio.bank,
        "currency": portfolio.currency,
        "date": portfolio.date.isoformat(),
        "sequence": header and header.sequence,
        "hash": header and header.hash,
        "unrecorded_events": sum(map(len, subject.blocks)),
        "paths": portfolio.model.paths,
        "seed": portfolio.model.seed,
        "method_version": results.METHOD_VERSION,
        **figures,
        "market_age_days": ages,
        "proxies": on_proxy,
        "notices": [*notices, *figures.get("notices", ())],
    }


def layout(document: Document) -> Iterator[Part]:
    analysis = cast(Analysis, import_module(f"reports.{document['report'].replace('-', '_')}"))
    after = f", after record {document['sequence']}{_unrecorded(document)}"
    subtitle = (
        f"{document['bank']} on {document['date']}, in {document['currency']}"
        f"{after if document['sequence'] else ''}, "
        f"on {document['paths']:,} paths with seed {document['seed']}"
    )
    yield Title(analysis.TITLE, subtitle, document["currency"])
    yield from analysis.layout(document)


def standalone(document: Document) -> list[Part]:
    """The layout with its notices and its source, for a reader who has nothing else."""
    title, *parts = layout(document)
    notices = [flag for flag in map(Flag, document["notices"]) if flag not in parts]
    source = "From events that are in no recorded book"
    if document["sequence"]:
        source = (
            f"From the books after record {document['sequence']}{_unrecorded(document)}. "
            f"The record's hash is {document['hash']}"
        )
    return [title, *notices, *parts, Footnote(f"{source}.")]


def _unrecorded(document: Document) -> str:
    count = document["unrecorded_events"]
    return f" and {count:,} unrecorded event{'s' * (count != 1)}" if count else ""
