"""The reports of `xva ccp`. Each is a module here with a `TITLE` and a `layout`."""

from collections.abc import Iterator
from importlib import import_module

from reports.documents import Document
from reports.layout import Flag, Number, Part, Title

_BASIS_POINTS = 10_000


def document(kind: str, file: str, figures: Document) -> Document:
    """The figures, with what they are of. They may bring `paths`, `seed` and `notices`."""
    return {"report": f"ccp-{kind}", "file": file, "notices": [], **figures}


def layout(document: Document) -> Iterator[Part]:
    kind = document["report"].removeprefix("ccp-").replace("-", "_")
    report = import_module(f"{__name__}.{kind}")
    about = [document["file"]]
    if "leg_value" in document:
        money = f"the money in which one leg is worth {document['leg_value']:,.12g}"
        about.append(f"in {unit(document) or money}")
    if document.get("paths"):
        about.append(f"on {document['paths']:,} paths with seed {document['seed']}")
    yield Title(report.TITLE, ", ".join(about))
    yield from report.layout(document)


def standalone(document: Document) -> list[Part]:
    """The layout with its notices, for a reader who has nothing else."""
    title, *parts = layout(document)
    return [title, *(flag for flag in map(Flag, document["notices"]) if flag not in parts), *parts]


def unit(document: Document) -> str:
    """Nothing for money, whose currency the file does not name."""
    return "bp of one leg" if document["leg_value"] == _BASIS_POINTS else ""


def amount(document: Document, value: float | None) -> Number | None:
    """To a thousandth of a basis point of one leg."""
    if value is None:
        return None
    return Number(value, max(0, 8 - len(f"{document['leg_value']:.0f}")))
