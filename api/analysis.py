"""What the calls that analyse a book share: choosing the book, and writing the report."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from api.files import Reading, Source, read_sources
from api.moments import Day, Moment, day_of, moment_of
from engine.errors import Problem, Refusal
from ledger.store.database import Database
from reports.documents import Document

if TYPE_CHECKING:
    from ledger.subject import Subject


class Scope(Reading, total=False):
    """`paths` and `seed` stand in for the model's. `out` is an .html, .xlsx or .csv."""

    as_of: Day | None
    known_at: Moment | None
    paths: int | None
    seed: int | None
    out: str | os.PathLike[str] | None


def analyse(
    kind: str,
    figures: Callable[["Subject"], Document],
    database: Database,
    events: Sequence[Source],
    /,
    *,
    as_of: Day | None = None,
    known_at: Moment | None = None,
    paths: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    **reading: Unpack[Reading],
) -> Document:
    """`kind` names the module of `reports` that lays out the figures."""
    from ledger.subject import subject_of
    from reports import analysis, media

    if out is not None:
        media.format_of(Path(out))
    refuse_to_overwrite(events, out)
    day, moment = day_of(as_of, "--as-of"), moment_of(known_at)
    given = read_sources(events, **reading)
    with subject_of(database, given, as_of=day, known_at=moment, paths=paths, seed=seed) as subject:
        document = analysis.document(kind, subject, figures(subject), day)
    if out is None:
        return document
    media.write(analysis.standalone(document), Path(out))
    return document | {"path": os.fspath(out)}


def refuse_to_overwrite(sources: Sequence[Source], out: str | os.PathLike[str] | None) -> None:
    """Reports and tables of input are both .csv or .xlsx, so one slip would lose the input."""
    for source in sources:
        with suppress(OSError, ValueError):  # One of the two is no file, and so not the other.
            if out and isinstance(source, str | os.PathLike) and Path(out).samefile(source):
                cause = f"{os.fspath(out)} is read as input, and the report would replace it."
                raise Refusal(Problem(source="--out", cause=cause, remedy="Name another file."))
