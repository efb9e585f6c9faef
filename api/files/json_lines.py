"""JSON Lines: one event a line, with numbers read exactly."""

import json
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from engine.errors import Problem, Refusal
from ledger.submission import Submission

_ONE_A_LINE = 'Write each event on one line, as in {"type": "day_closed", "date": "2026-01-05"}.'
_MOST_LEVELS = 20


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise Refusal(Problem(field=key, cause="It is given twice.", remedy="Keep one."))
    return fields


_DECODER = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=_without_repeats)


def read_json_lines(text: str, name: str) -> Iterator[Submission]:
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            try:
                yield Submission(_fields(line), name, number)
            except Refusal as refused:
                yield Submission({}, name, number, fault=refused.problems[0])
                if line.strip() in ("[", "{"):
                    return  # JSON spread over many lines would fail on every one.


def _fields(line: str) -> dict[str, Any]:
    try:
        fields = _DECODER.decode(line)
    except json.JSONDecodeError as error:
        cause = f"This is not JSON ({error.msg.removesuffix(' at')} at column {error.colno})."
    except (ValueError, ArithmeticError, RecursionError):
        cause = "This line holds a number too long, or brackets too deep, to read."
    else:
        if isinstance(fields, dict) and not _too_deep(fields, _MOST_LEVELS):
            return fields
        cause = "This line is not one event."
    raise Refusal(Problem(cause=cause, remedy=_ONE_A_LINE))


def _too_deep(group: dict[str, Any] | list[Any], levels: int) -> bool:
    items = group.values() if isinstance(group, dict) else group
    inner = (item for item in items if isinstance(item, dict | list))
    return not levels or any(_too_deep(item, levels - 1) for item in inner)
