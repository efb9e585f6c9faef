"""ORE's input files, each recognised by its content."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from api.files.limits import MEBIBYTE, refusal
from api.files.reader import file_content
from api.files.text import is_encoding, read_lines, read_text
from api.ore import spellings
from api.ore.elements import Element, parse
from engine.errors import Problem, Refusal, refuse_any

_MEMBERS = {"Portfolio": "Trade", "NettingSetDefinitions": "NettingSet"}
_SETTINGS = {"Conventions": "conventions", "CurveConfiguration": "curve configuration"}
_ROOTS = (*_MEMBERS, *_SETTINGS)
_ROOT = re.compile(rf"<(\w+:)?({'|'.join(_ROOTS)})\b")
_SEPARATORS = re.compile(r"[,;\s]+")
# A date of any spelling, then a quote's key or an index. A bad line is then reported, not missed.
_DATUM = re.compile(r'"?\d[\w/. -]{4,17}"?[,;\s]+"?([A-Z_]+/[A-Z_]+/|[A-Z]{2,4}-\w)', re.ASCII)
_FIRST_LINES = 50
_MOST_PROBLEMS = 100
_DECLARED = re.compile(r"""<\?xml[^>]*encoding=["']([\w.-]{1,40})["']""")


class Datum(NamedTuple):
    """One line of a market or fixings file."""

    date: dt.date
    key: str
    value: float
    source: str
    line: int


@dataclass
class Inputs:
    trades: list[tuple[str, Element]] = field(default_factory=list)
    """Each with the name of its file."""
    netting_sets: list[tuple[str, Element]] = field(default_factory=list)
    settings: list[tuple[str, Element]] = field(default_factory=list)
    quotes: list[Datum] = field(default_factory=list)
    fixings: list[Datum] = field(default_factory=list)
    kinds: dict[str, str | None] = field(default_factory=dict)
    """What each file was taken for; None if it was not read."""
    notices: list[str] = field(default_factory=list)


def read_inputs(paths: Sequence[Path], encoding: str | None) -> Inputs:
    inputs, problems = Inputs(), list[Problem]()
    for path in dict.fromkeys(_files(paths)):
        try:
            inputs.kinds[str(path)] = _read(path, encoding, inputs)
            if not inputs.kinds[str(path)] and path in paths:
                cause = "This is not a portfolio, netting, market or fixings file of ORE's."
                raise Refusal(Problem(cause=cause, remedy="Leave it out."))
        except Refusal as refused:
            problems += [replace(p, source=str(path)) for p in refused.problems]
    refuse_any(problems)
    inputs.quotes, inputs.fixings = _distinct(inputs.quotes), _distinct(inputs.fixings)
    return inputs


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        try:
            for folder in filter(Path.is_dir, (path, path / "Input")):
                yield from sorted(f for f in folder.iterdir() if f.is_file() and f.name[0] != ".")
        except OSError as error:
            cause = f"The folder cannot be read: {error.strerror}."
            raise Refusal(Problem(source=str(path), cause=cause, remedy="Check it.")) from None


def _read(path: Path, encoding: str | None, inputs: Inputs) -> str | None:
    name, notices, head = str(path), list[str](), _head(path)
    if head.startswith("<") and _ROOT.search(head):
        if (declared := _DECLARED.match(head)) and is_encoding(declared[1]):
            encoding = encoding or declared[1]
        root = parse(read_text(file_content(path), name, encoding, notices), _ROOTS)
        kind = _take_members(root, name, inputs) if root else None
    elif any(_DATUM.match(line) for _, line in _data_lines(head.splitlines())[:_FIRST_LINES]):
        kind = _take_data(read_lines(file_content(path), name, encoding, notices), name, inputs)
    else:
        return None
    inputs.notices += [f"{name}: {notice}" for notice in notices if kind]
    return kind


def _head(path: Path) -> str:
    """Enough to tell a file's kind in any encoding, so that a large or binary one stops nothing."""
    try:
        with path.open("rb") as stream:
            start = stream.read(MEBIBYTE)
    except OSError as error:
        raise refusal(f"The file cannot be read: {error.strerror}.", "Check its path.") from None
    return start.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()


def _take_members(root: Element, name: str, inputs: Inputs) -> str:
    if root.tag in _SETTINGS:
        inputs.settings.append((name, root))
        return f"{_SETTINGS[root.tag]}, for zero rates only"
    member = _MEMBERS[root.tag]
    cause, remedy = f"{root.tag} may hold only {member} elements.", "Correct or remove this one."
    strays = (child for child in root.children if child.tag != member)
    refuse_any(
        Problem(line=stray.line, field=stray.tag, cause=cause, remedy=remedy) for stray in strays
    )
    members = inputs.trades if member == "Trade" else inputs.netting_sets
    members += [(name, child) for child in root.children]
    return "portfolio" if member == "Trade" else "netting"


def _data_lines(lines: list[str]) -> list[tuple[int, str]]:
    stripped = ((number, line.strip().lstrip("\ufeff")) for number, line in enumerate(lines, 1))
    return [(n, line) for n, line in stripped if line.strip(",;\t ") and not line.startswith("#")]


def _take_data(lines: list[str], name: str, inputs: Inputs) -> str:
    data, problems = [], []
    for number, line in _data_lines(lines):
        try:
            data.append(_datum(line, name, number))
        except ValueError as error:
            remedy = "Correct it, or begin the line with # to leave it out."
            problems.append(Problem(line=number, cause=str(error), remedy=remedy))
    refuse_any(problems[:_MOST_PROBLEMS])
    quotes = [datum for datum in data if "/" in datum.key]
    inputs.quotes += quotes
    inputs.fixings += [datum for datum in data if "/" not in datum.key]
    return "market" if quotes else "fixings"


def _datum(line: str, name: str, number: int) -> Datum:
    parts = [part.strip('"') for part in _SEPARATORS.split(line) if part]
    if len(parts) != 3:
        raise ValueError(f"The line has {len(parts)} parts, not a date, a name and a number.")
    text = parts[0]
    try:
        day, text = spellings.date(text), parts[2]
        return Datum(day, parts[1], spellings.number(text), name, number)
    except ValueError as error:
        raise ValueError(f"{text[:60]!r} {error}.") from None


def _distinct(data: list[Datum]) -> list[Datum]:
    first: dict[tuple[dt.date, str], Datum] = {}
    problems = []
    for datum in data:
        if (twin := first.setdefault((datum.date, datum.key), datum)).value != datum.value:
            cause = f"{datum.key} of {datum.date} differs in {twin.source}, line {twin.line}."
            remedy = "Keep one, or name the files to read instead of their folder."
            problems.append(
                Problem(source=datum.source, line=datum.line, cause=cause, remedy=remedy)
            )
    refuse_any(problems[:_MOST_PROBLEMS])
    return list(first.values())
