"""From submitted fields to an event, or to a refusal in plain words."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from engine.errors import Problem, Refusal, refusal
from ledger.events import EVENT_TYPES
from ledger.events.base import Event

_Terms = TypeVar("_Terms", bound=BaseModel)
_PRODUCT_DEPTHS = {"product": 1, "contracts": 2}
"""By field: the length of the path to a product in it."""
_NUMBER_REMEDY = "Write digits with a decimal point and no separators or units."
_REMEDIES = {
    "float_parsing": _NUMBER_REMEDY,
    "int_parsing": _NUMBER_REMEDY,
    "finite_number": "Give a finite number.",
    "string_type": "Put it in double quotes.",
}


def event_type(fields: Mapping[str, Any]) -> type[Event] | None:
    name = fields.get("type")
    return EVENT_TYPES.get(name) if isinstance(name, str) else None


def parse_event(fields: Mapping[str, Any]) -> Event:
    kind = event_type(fields)
    if kind is None:
        name = fields.get("type")
        cause = "It is missing." if name is None else f"{_quoted(name)} is not a type of event."
        raise refusal("type", cause, suggestion(str(name), EVENT_TYPES))
    return validated(kind, {key: value for key, value in fields.items() if key != "type"})


def validated(kind: type[_Terms], fields: dict[str, Any]) -> _Terms:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise Refusal(*(_problem(kind, detail) for detail in error.errors())) from None


def _problem(kind: type[BaseModel], error: ErrorDetails) -> Problem:
    path = [str(part) for part in error["loc"] if part != "[key]"]
    at = _PRODUCT_DEPTHS.get(path[0], 0) if path else 0
    if 0 < at < len(path):
        owner = [m for m in models_in(kind) if _tag(m) == path[at]]
        del path[at]  # The product's kind, which pydantic puts in the path.
        if len(path) > at + 1:  # A field of one of its groups, such as pay.
            groups = (m.model_fields[path[at]] for m in owner if path[at] in m.model_fields)
            owner = [inner for group in groups for inner in models_in(group.annotation)]
    elif len(path) > 1 and path[0] in kind.model_fields:
        owner = models_in(kind.model_fields[path[0]].annotation)
    else:
        owner = [kind]
    given, remedy = _quoted(error["input"]), _REMEDIES.get(error["type"], "Correct it.")
    match error["type"]:
        case "missing":
            cause, remedy = "It is missing.", "Add it."
        case "extra_forbidden":
            names = dict.fromkeys(name for model in owner for name in model.model_fields)
            cause, remedy = "There is no such field.", suggestion(path[-1], names)
        case "union_tag_invalid" | "union_tag_not_found":
            path.append("kind")
            tag = error.get("ctx", {}).get("tag")
            cause = "It is missing." if tag is None else f"{_quoted(tag)} is not a kind of product."
            remedy = suggestion(str(tag), filter(None, map(_tag, models_in(kind))))
        case "value_error":
            fault, _, advice = error["msg"].removeprefix("Value error, ").rpartition("; ")
            cause, remedy = (
                (_sentence(fault), _sentence(advice)) if fault else (_sentence(advice), remedy)
            )
        case "too_short" if error.get("ctx", {}).get("min_length") == 1:
            cause, remedy = "It is empty.", "Give at least one."
        case "too_short":
            least = error.get("ctx", {}).get("min_length")
            cause, remedy = f"{given} has too few items.", f"Give at least {least}."
        case "model_type" | "model_attributes_type" | "dict_type":
            cause, remedy = f"{given} is not a group of fields.", "Write it as {...}."
        case _:
            cause = f"{error['msg'].replace('Input', 'It', 1)}, but is {given}."
    return Problem(field=".".join(path) or None, cause=cause, remedy=remedy)


def models_in(annotation: Any) -> list[type[BaseModel]]:
    """The terms that a type holds, at any depth."""
    inner = get_args(annotation)
    if not inner and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        parts = (field.annotation for field in annotation.model_fields.values())
        return [annotation, *(model for part in parts for model in models_in(part))]
    return [model for part in inner for model in models_in(part)]


def _tag(model: type[BaseModel]) -> str | None:
    default = model.model_fields["kind"].default if "kind" in model.model_fields else None
    return default if isinstance(default, str) else None


def suggestion(given: str, known: Iterable[str]) -> str:
    names = list(known)
    if close := difflib.get_close_matches(given.lower()[:100], names, n=1, cutoff=0.75):
        return f"Did you mean {close[0]}?"
    return f"Use one of: {', '.join(names)}."


def _quoted(value: object) -> str:
    text = repr(value) if isinstance(value, str) else "null" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _sentence(text: str) -> str:
    first = text.split(" ", 1)[0]
    return f"{text[0].upper()}{text[1:]}." if first.isalpha() else f"{text}."
