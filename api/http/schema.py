"""The OpenAPI description. Routes read their own bodies, so those are described here."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from api.http.bodies import FORM, JSON, JSON_LINES
from api.http.problems import MEDIA_TYPE
from api.http.service import Consent, Rejection
from ledger.access import Role
from ledger.events import EVENT_TYPES
from ledger.standing import HEADLINE

Schema = dict[str, Any]
_HOME = "#/components/schemas/"
_TEXT, _INTEGER, _FLAG, _GROUP = ({"type": t} for t in ("string", "integer", "boolean", "object"))
_AMOUNT = _TEXT | {"pattern": r"^-?\d+(\.\d+)?$"}


def _ref(name: str) -> Schema:
    return {"$ref": _HOME + name}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _with(**keys: Schema) -> Schema:
    return _GROUP | {"properties": keys, "required": list(keys)}


_AMOUNTS = _GROUP | {"additionalProperties": _AMOUNT}
_FIGURES = dict.fromkeys(HEADLINE, _AMOUNT)
_PLACE = {"sequence": _INTEGER, "date": _TEXT, "posted_by": _TEXT}
_ANSWER = {"currency": _TEXT, "notices": _list(_TEXT)}
_ENTRY = _with(event=_TEXT, type=_TEXT, cause=_TEXT, kind=_TEXT, postings=_AMOUNTS)
_RECORDED = _with(
    **_PLACE,
    hash=_or_null(_TEXT),
    repeated=_FLAG,
    events=_list(_with(id=_TEXT, type=_TEXT)),
    deals=_GROUP | {"additionalProperties": _AMOUNTS},
    **_FIGURES,
)
_ANSWERS = {
    "Document": _GROUP | {"description": "As the command of the same name prints with --json."},
    "Health": _with(status=_TEXT),
    "Person": _with(name=_TEXT, roles=_list({"enum": list(Role)})),
    "Receipt": _with(**_ANSWER, dry_run=_FLAG, records=_list(_RECORDED)),
    "Balances": _with(**_ANSWER, **_PLACE, hash=_TEXT, **_FIGURES, accounts=_AMOUNTS),
    "Journal": _with(
        **_ANSWER,
        records=_list(_with(**_PLACE, approved_by=_or_null(_TEXT), entries=_list(_ENTRY))),
        next_cursor=_or_null(_TEXT),
    ),
    "Approval": _with(
        number=_INTEGER,
        digest=_TEXT,
        status={"enum": ["pending", "approved", "rejected"]},
        sent_by=_TEXT,
        sent_at=_TEXT,
        **dict.fromkeys(("decided_by", "decided_at", "reason"), _or_null(_TEXT)),
        events=_list(_GROUP),
        guarded=_list(_TEXT),
        receipt=_or_null(_ref("Receipt")),
    ),
    "Approvals": _with(approvals=_list(_ref("Approval")), next_cursor=_or_null(_TEXT)),
    "Problem": _with(
        type=_TEXT,
        title=_TEXT,
        status=_INTEGER,
        detail=_TEXT,
        problems=_list(
            _with(
                cause=_TEXT,
                remedy=_TEXT,
                line=_or_null(_INTEGER),
                **dict.fromkeys(("field", "source", "deal"), _or_null(_TEXT)),
            )
        ),
    ),
}
EVENTS: dict[str, Schema] = {
    JSON: {"oneOf": [_ref("Event"), _list(_ref("Event")) | {"minItems": 1}]},
    JSON_LINES: _TEXT,
}
FILES = {FORM: _with(file=_list(_TEXT | {"format": "binary"}) | {"minItems": 1})}
CONSENT, REJECTION = ({JSON: _ref(model.__name__)} for model in (Consent, Rejection))
_MEANINGS = {200: "Done", 201: "Recorded", 202: "Held for approval"}


def described(answers: str | dict[int, str], body: dict[str, Schema] | None = None) -> Schema:
    """A route's keywords, from the names of its answers by status, and its body by media type."""
    by_status = {200: answers} if isinstance(answers, str) else answers
    responses: dict[int | str, Schema] = {
        status: {"description": _MEANINGS[status], "content": {JSON: {"schema": _ref(name)}}}
        for status, name in by_status.items()
    }
    responses["default"] = {
        "description": "Refused, or failed",
        "content": {MEDIA_TYPE: {"schema": _ref("Problem")}},
    }
    content = {media: {"schema": schema} for media, schema in (body or {}).items()}
    extra = {"requestBody": {"required": True, "content": content}} if body else None
    return {"responses": responses, "openapi_extra": extra}


def openapi(app: FastAPI) -> Schema:
    if app.openapi_schema is None:
        document = get_openapi(title="xva-ledger", version=version("xva-ledger"), routes=app.routes)
        document["components"].setdefault("schemas", {}).update(_bodies() | _ANSWERS)
        app.openapi_schema = document
    return app.openapi_schema


def _bodies() -> dict[str, Schema]:
    models: list[type[BaseModel]] = [*EVENT_TYPES.values(), Consent, Rejection]
    _, found = models_json_schema(
        [(model, "validation") for model in models], ref_template=_HOME + "{model}"
    )
    schemas: dict[str, Schema] = found["$defs"]
    for name, kind in EVENT_TYPES.items():
        own = schemas[kind.__name__]
        own["properties"] = {"type": _TEXT | {"const": name}} | own["properties"]
        own["required"] = ["type", *(field for field in own["required"] if field != "id")]
    homes = {name: _HOME + kind.__name__ for name, kind in EVENT_TYPES.items()}
    schemas["Event"] = {
        "oneOf": [{"$ref": home} for home in homes.values()],
        "discriminator": {"propertyName": "type", "mapping": homes},
    }
    return schemas
