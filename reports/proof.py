"""What `verify` and `audit export` answer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from reports.documents import Document, counted

if TYPE_CHECKING:
    from ledger.verify import Verified
    from reports.evidence.pack import Manifest


def verified(result: "Verified", manifest: "Manifest | None" = None) -> Document:
    kept = result.kept
    return {
        "sequence": result.head.sequence,
        "hash": result.head.hash,
        "event_count": result.events,
        "entry_count": result.entries,
        "recomputed": result.recomputed,
        "kept": kept and {"sequence": kept.sequence, "date": kept.date.isoformat()},
        "pack": manifest and packed(manifest),
        "notices": result.notices,
    }


def packed(manifest: "Manifest") -> Document:
    return manifest.model_dump(mode="json", exclude={"file"})


def verified_lines(document: Document) -> Iterator[str]:
    if pack := document["pack"]:
        yield f"The pack is intact: {_covered(pack)}"
    yield (
        f"{'Its log' if pack else 'The book'} is intact: "
        f"{counted(document['sequence'], 'record')}, {counted(document['event_count'], 'event')} "
        f"and {document['entry_count']:,} journal entries."
    )
    if document["recomputed"]:
        yield f"Recomputed with the same result: {counted(document['recomputed'], 'valuation')}."
    if kept := document["kept"]:
        later = document["sequence"] - kept["sequence"]
        yield f"The hash that was kept is that of record {kept['sequence']}, on {kept['date']}."
        if later:
            yield f"It does not vouch for the {counted(later, 'record')} after it."
    yield f"Head hash: {document['hash']}"


def packed_lines(document: Document) -> Iterator[str]:
    yield f"Wrote {document['path']}: {_covered(document)}"
    yield f"Head hash: {document['hash']}"


def _covered(pack: Document) -> str:
    period = f"from {pack['since'] or 'its opening'} to {pack['as_of']}"
    records = counted(pack["sequence"] - pack["first_sequence"] + 1, "record")
    return f"{pack['bank']} {period}, {records}."
