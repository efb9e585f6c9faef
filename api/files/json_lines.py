"""JSON Lines: one event a line, with numbers read exactly."""

import json
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from api.files.limits import MOST_LEVELS
from api.files.source import Holding
from engine.errors import Problem, Refusal
from ledger.submission import Submission

_EXAMPLES = {
    "event": '{"type": "day_closed", "date": "2026-01-05"}',
    "quote": '{"date": "2026-01-05", "kind": "fx_option", "name": "USD", ...}',
    "shock": '{"scenario": "Squeeze", "shock": "own_spread", "times": 8}',
}


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise Refusal(Problem(field=key, cause="It is given twice.", remedy="Keep one."))
    return fields


_DECODER = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=without_repeats)


def read_json_lines(lines: list[str], name: str, holding: Holding) -> Iterator[Submission]:
    for number, text in enumerate(lines, start=1):
        # Files that were joined end to end leave their byte-order marks between them.
        if (line := text.lstrip("\ufeff")).strip():
            try:
                yield Submission(_fields(line, holding), name, number)
            except Refusal as refused:
                yield Submission({}, name, number, fault=refused.problems[0])
                if line.strip() in ("[", "{"):
                    return  # JSON spread over many lines would fail on every one.


def _fields(line: str, holding: Holding) -> dict[str, Any]:
    try:
        fields = _DECODER.decode(line)
    except json.JSONDecodeError as error:
        cause = f"This is not JSON ({error.msg.removesuffix(' at')} at column {error.colno})."
    except (ValueError, ArithmeticError, RecursionError):
        cause = "This line holds a number too long, or brackets too deep, to read."
    else:
        if not isinstance(fields, dict):
            cause = f"This line is not one {holding}."
        elif too_deep(fields, MOST_LEVELS):
            cause = f"This line has more than the limit of {MOST_LEVELS} levels of brackets."
        else:
            return fields
    remedy = f"Write each {holding} on one line, as in {_EXAMPLES[holding]}."
    raise Refusal(Problem(cause=cause, remedy=remedy))


def too_deep(group: dict[str, Any] | list[Any], levels: int) -> bool:
    items = group.values() if isinstance(group, dict) else group
    inner = (item for item in items if isinstance(item, dict | list))
    return not levels or any(too_deep(item, levels - 1) for item in inner)
