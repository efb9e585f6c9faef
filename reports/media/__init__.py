"""Layout parts as files. Each format is a module here with a function `render`."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from ledger.store.reader import refused
from ledger.store.whole_file import new_file
from reports.documents import Document
from reports.layout import Part

MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv; charset=utf-8",
}
_MODULES = {"html": "page", "xlsx": "workbook", "csv": "flat"}


class Rendered(NamedTuple):
    content: bytes
    media_type: str


def render(parts: Iterable[Part], format: str) -> Rendered:
    if format not in MEDIA_TYPES:
        raise refused(None, f"{format!r} is not a format.", "Choose html, xlsx or csv.")
    medium = import_module(f"{__name__}.{_MODULES[format]}")
    return Rendered(medium.render(list(parts)), MEDIA_TYPES[format])


def render_report(document: Document, format: str) -> Rendered:
    from reports.kinds import standalone

    return render(standalone(document), format)


def format_of(path: Path) -> str:
    """Refuses a name that cannot be written to, so call it before any long work."""
    format = path.suffix.lower().removeprefix(".")
    if format not in MEDIA_TYPES:
        cause = "The name does not end in a format that reports are written in."
        raise refused(str(path), cause, "End it in .html, .xlsx or .csv.")
    try:
        has_folder, is_folder = path.parent.is_dir(), path.is_dir()
    except OSError as error:
        cause = f"The file cannot be written: {error.strerror}."
        raise refused(str(path), cause, "Name another.") from None
    if not has_folder:
        raise refused(str(path), f"There is no folder {path.parent}.", "Make it, or name another.")
    if is_folder:
        raise refused(str(path), "This is a folder.", "Name a file.")
    return format


def write(parts: Iterable[Part], path: Path) -> None:
    """Whole or not at all, in place of any earlier file of that name."""
    content = render(parts, format_of(path)).content
    with new_file(path, replace=True) as partial:
        partial.write_bytes(content)
