"""The one place where users' files become submissions."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from uuid import uuid4

from api.files.deal_table import read_deal_table
from api.files.json_lines import read_json_lines
from api.files.source import Reading, Source, Upload
from api.files.text import read_text
from engine.errors import Problem, Refusal
from ledger.submission import Submission

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")


def read(sources: Sequence[Source], each: bool, reading: Reading) -> list[Submission]:
    """`each` keeps the rows of a table apart, to be valued one by one."""
    submissions = []
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Mapping):
            place = f"event {number}" if len(sources) > 1 else None
            submissions.append(Submission({"id": uuid4().hex, **source}, place))
            continue
        # A name that is not valid Unicode could be neither stored nor shown.
        given = source.name if isinstance(source, Upload) else os.fspath(source)
        name = given.encode(errors="backslashreplace").decode()
        try:
            submissions += _read_file(
                source if isinstance(source, Upload) else Path(source),
                name,
                None if each else number,
            )
        except Refusal as refused:
            submissions += [
                Submission({}, name, p.line, fault=p) for p in refused.at(name, None).problems
            ]
    return submissions


def _read_file(path: Path | Upload, name: str, table: int | None) -> list[Submission]:
    text = read_text(path, name)
    rows: Iterator[Submission]
    if Path(name).suffix.lower() in _JSON_SUFFIXES or text.lstrip()[:1] in ("{", "["):
        rows, table = read_json_lines(text, name), None
    else:
        rows = read_deal_table(text, name)
    stem = hashlib.sha256(text.encode()).hexdigest()[:16]
    submissions = [
        row._replace(fields={"id": f"{stem}-{row.line}", **row.fields}, table=table) for row in rows
    ]
    if not submissions:
        raise Refusal(Problem(cause="The file holds no event.", remedy="Check that it was saved."))
    return submissions
