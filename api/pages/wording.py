"""How the templates spell amounts, times, names and nested terms."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import groupby
from typing import Any

from api.pages.forms import words
from reports.corrections import restated_label
from reports.documents import Document

_CONTROLS = {
    "--as-of": "As of",
    "--known-at": "Known at",
    "--since": "From",
    "--account": "Account",
    "--date-order": "Date order",
    "--decimal-mark": "Decimal mark",
    "--encoding": "Encoding",
    "--sheet": "Sheet",
    "--each": "Value row by row",
}
_OPTION = re.compile(rf"(?<!\S)({'|'.join(_CONTROLS)})(?: (dmy|mdy|ymd|point|comma))?\b")
_CHOICES = {
    "true": "Yes",
    "false": "No",
    "dmy": "Day first",
    "mdy": "Month first",
    "ymd": "Year first",
}
_ENTRIES = {
    "clean": "Clean value",
    "rc_remark": "Reserves re-marked",
    "rm_release": "Risk margin re-marked",
    "margin_fx": "Margin revalued",
    "ccp_loss": "Share of the CCP's loss",
}
_CAUSES = {"time": ", as time passed", "method": ", on a new method"}
_Piece = tuple[Document, str, Any]


def _money(amount: Decimal | str | None) -> str:
    return "" if amount is None else f"{Decimal(amount):z,f}"


def _moment(text: str) -> str:
    return f"{dt.datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}"


def _choice(value: str) -> str:
    return _CHOICES.get(value) or (words(value) if value.islower() else value)


def _by_control(text: str) -> str:
    """A refusal names the command line's options. Here they are controls."""

    def control(option: re.Match[str]) -> str:
        return f"“{_CONTROLS[option[1]]}{f': {_choice(option[2])}' if option[2] else ''}”"

    return _CONTROLS.get(text) or _OPTION.sub(control, text)


def _pieces(records: Sequence[Document]) -> list[_Piece]:
    """All that a preview lists, in pieces that can be paged: one block may be a whole book."""
    pieces: list[_Piece] = []
    for record in records:
        own: list[_Piece] = [(record, "deals", deal) for deal in record["deals"].items()]
        own += [(record, "entries", entry) for entry in record["entries"]]
        pieces += own or [(record, "", None)]
    return pieces


def _by_record(pieces: Sequence[_Piece]) -> Iterator[tuple[Document, Document]]:
    for _, group in groupby(pieces, lambda piece: piece[0]["sequence"]):
        own = list(group)
        yield own[0][0], {k: [item for _, of, item in own if of == k] for k in ("deals", "entries")}


def _entry_name(entry: Document) -> str:
    return (_ENTRIES.get(entry["kind"]) or words(entry["kind"])) + _CAUSES.get(entry["cause"], "")


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Every value with its path, so that what is shown is all that there is."""
    if isinstance(value, Mapping) and value:
        for key, inner in value.items():
            yield from _flat(inner, f"{path}.{key}" if path else str(key))
    elif isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        for number, inner in enumerate(value, start=1):
            yield from _flat(inner, f"{path}.{number}")
    elif value in (None, {}, []):
        yield path, "none"
    elif isinstance(value, str | Decimal):
        yield path, str(value)
    else:
        yield path, json.dumps(value, ensure_ascii=False, default=str)


FILTERS: dict[str, Callable[..., Any]] = {
    "money": _money,
    "moment": _moment,
    "words": words,
    "choice": _choice,
    "entry_name": _entry_name,
    "flat": _flat,
    "by_control": _by_control,
    "names_an_option": lambda problems: any(_OPTION.search(str(own)) for own in problems),
    "pieces": _pieces,
    "by_record": _by_record,
    "counted": lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}",
    "remarks": lambda document: [*restated_label(document), *document["notices"]],
}
