"""What an import did and what it left, in words."""

from collections.abc import Iterable, Iterator

from reports.documents import Document


def review(document: Document) -> Iterator[str]:
    yield f"Wrote {', '.join(document['files'])} and review.txt to {document['folder']}."
    yield f"Nothing was recorded. The book opens on {document['date']}, in {document['currency']}."
    counts = {"netting sets": document["netting_set_count"]} | document["deal_counts"]
    unused = document["unused_quote_counts"]
    sections: dict[str, Iterable[str]] = {
        "Read": (f"{name} ({kind})" for name, kind in document["read"].items()),
        "Not read": document["not_read"],
        "Carried over": (f"{count:>7,}  {kind}" for kind, count in counts.items()),
        "Left out": (f"{trade['trade']}: {trade['reason']}" for trade in document["left_out"]),
        "Matured": document["matured"],
        "Curves": (f"{name} from {source}" for name, source in document["curves"].items()),
        f"Quotes not used: {sum(unused.values()):,} of {document['quote_count']:,}": (
            f"{count:>7,}  {kind}" for kind, count in unused.items()
        ),
        "Fixings not used": [f"{document['unused_fixing_count']:,} of {document['fixing_count']:,}"]
        * bool(document["unused_fixing_count"]),
        "To complete before posting, where the files say null": document["to_complete"],
    }
    for title, lines in sections.items():
        if listed := list(lines):
            yield from ("", title, *(f"  {line}" for line in listed))
