"""Each source to its submissions: which format it is in, and the ids that it does not give."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, cast, get_args
from uuid import uuid4

from api.files.cells import quoted
from api.files.delimited import read_delimited
from api.files.header import known_headings
from api.files.json_lines import read_json_lines
from api.files.limits import MEBIBYTE, MOST_BYTES, check_count, refusal
from api.files.source import DateOrder, DecimalMark, Holding, Reading, Source, Upload
from api.files.table import read_table
from api.files.text import is_encoding, read_lines
from engine.errors import Problem, Refusal, refuse_any
from ledger.submission import Submission

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
_TABLE_SUFFIXES = (".csv", ".tsv")
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CHOICES = {"date_order": get_args(DateOrder), "decimal_mark": get_args(DecimalMark)}
_DERIVED_ID = re.compile(r"[0-9a-f]{16}-[0-9]+")
_CANONICAL = json.JSONEncoder(sort_keys=True, default=str, check_circular=False).encode


def read(
    sources: Sequence[Source], each: bool, reading: Reading, holding: Holding = "event"
) -> list[Submission]:
    refuse_any(_bad_options(reading))
    submissions = []
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Mapping):
            place = f"{holding} {number}" if len(sources) > 1 else None
            named = {"id": uuid4().hex} if holding == "event" else {}
            submissions.append(Submission({**named, **source}, place))
            continue
        given = source.name if isinstance(source, Upload) else os.fspath(source)
        # A name that is not valid Unicode, or holds a zero, could be neither stored nor shown.
        name = given.replace("\0", r"\0").encode(errors="backslashreplace").decode()
        try:
            data = source.content if isinstance(source, Upload) else file_content(Path(source))
            submissions += _read_file(data, name, None if each else number, reading, holding)
        except Refusal as refused:
            submissions += [
                Submission({}, name, p.line, fault=p) for p in refused.at(name, None).problems
            ]
    return submissions


def _bad_options(reading: Reading) -> Iterator[Problem]:
    for name, given in reading.items():
        if name not in Reading.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        flag = f"--{name.replace('_', '-')}"
        if given is not None and given not in _CHOICES.get(name, [given]):
            remedy = f"Use one of: {', '.join(_CHOICES[name])}."
            yield Problem(source=flag, cause=f"{quoted(given)} is not a choice.", remedy=remedy)
    if (encoding := reading.get("encoding")) is not None and not is_encoding(encoding):
        cause = f"{quoted(encoding)} is not an encoding."
        yield Problem(source="--encoding", cause=cause, remedy="Name one such as cp1252.")


def file_content(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            _check_size(os.fstat(stream.fileno()).st_size)
            return stream.read(MOST_BYTES + 1)  # A pipe tells no size.
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise refusal(f"The file cannot be read: {reason}.", "Check its path.") from None


def _check_size(size: int) -> None:
    check_count(-(-size // MEBIBYTE), MOST_BYTES // MEBIBYTE, "MiB")


def _read_file(
    data: bytes, name: str, table: int | None, reading: Reading, holding: Holding
) -> list[Submission]:
    _check_size(len(data))
    notices: list[str] = []
    if data.startswith(_OLD_OFFICE):
        cause = "This is an old xls workbook, or one with a password."
        raise refusal(cause, "Save it as xlsx or CSV, with no password.")
    if data.startswith(_ZIP):
        from api.files.sheets import chosen_sheet

        grid = chosen_sheet(data, reading.get("sheet"), notices)
        rows, digest = read_table(grid, name, table, reading, notices, holding)
    elif _is_json(name, lines := read_lines(data, name, reading.get("encoding"), notices)):
        rows = list(read_json_lines(lines, name, holding))
        digest = hashlib.sha256(_CANONICAL([row.fields for row in rows]).encode()).hexdigest()
    else:
        grid = read_delimited(lines, name, known_headings)
        rows, digest = read_table(grid, name, table, reading, notices, holding)
    if not rows:
        raise refusal(f"The file holds no {holding}.", "Check that it was filled in and saved.")
    # Ids come from what was read, not from the bytes, so saving in another way keeps them.
    stem = digest[:16]
    for number, row in enumerate(rows if holding == "event" else (), start=1):
        cast(dict[str, Any], row.fields).setdefault("id", f"{stem}-{number}")
    rows[0] = rows[0]._replace(notices=[f"{name}: {notice}" for notice in notices])
    return rows


def is_derived(event_id: str) -> bool:
    """Whether it has the form of those that `_read_file` gives."""
    return bool(_DERIVED_ID.fullmatch(event_id))


def _is_json(name: str, lines: list[str]) -> bool:
    suffix = Path(name).suffix.lower()
    # The second line tells of a file whose first is a comment, which is then reported as such.
    first, second, *_ = *islice(filter(None, map(str.lstrip, lines)), 2), "", ""
    if suffix in _JSON_SUFFIXES or first.startswith("{") or second.startswith('{"'):
        return True
    return first.startswith("[") and suffix not in _TABLE_SUFFIXES
