"""Request bodies, read exactly, and only once the caller is known."""

import json
from collections.abc import Mapping
from decimal import Decimal
from pathlib import PureWindowsPath
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from api.files import Source, Upload
from api.files.json_lines import too_deep, without_repeats
from api.files.limits import MOST_LEVELS
from api.http.problems import Failure

JSON, JSON_LINES, FORM = "application/json", "application/x-ndjson", "multipart/form-data"
MOST_FILES = 100
_LONGEST_NAME = 200


async def _fields(request: Request) -> dict[str, Any]:
    _media_type(request, JSON)
    fields = await to_thread.run_sync(_exact, await request.body())
    if not isinstance(fields, dict):
        raise Failure(422, "The body is not a group of fields.", "Write it as {...}.")
    return fields


async def _events(request: Request) -> list[Source]:
    if _media_type(request, JSON, JSON_LINES) == JSON_LINES:
        return [Upload("request.jsonl", await request.body())]
    given = await to_thread.run_sync(_exact, await request.body())
    events = given if isinstance(given, list) else [given]
    if not events or not all(isinstance(event, Mapping) for event in events):
        cause = "The body is neither an event nor a list of events."
        raise Failure(422, cause, 'Write each as {"type": ..., "date": ...}.')
    return list(events)


async def _files(request: Request) -> list[Source]:
    _media_type(request, FORM)
    async with request.form(max_files=MOST_FILES, max_fields=MOST_FILES) as form:
        parts = form.multi_items()
        files = [part for name, part in parts if name == "file" and isinstance(part, UploadFile)]
        if not files or len(files) < len(parts):
            remedy = "Send each file in a part named file, and put options in the query."
            raise Failure(422, "The form does not consist of files.", remedy)
        return [Upload(_shown_name(file.filename), await file.read()) for file in files]


async def _events_or_files(request: Request) -> list[Source]:
    is_form = _media_type(request, JSON, JSON_LINES, FORM) == FORM
    return await (_files if is_form else _events)(request)


Fields = Annotated[dict[str, Any], Depends(_fields)]
Events = Annotated[list[Source], Depends(_events)]
Files = Annotated[list[Source], Depends(_files)]
EventsOrFiles = Annotated[list[Source], Depends(_events_or_files)]


def _media_type(request: Request, *taken: str) -> str:
    given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if given not in taken:
        remedy = f"Send Content-Type: {' or '.join(taken)}."
        raise Failure(415, "The body is not of a type that this address takes.", remedy)
    return given


def _exact(body: bytes) -> Any:
    try:
        given = json.loads(body, parse_float=Decimal, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        cause = f"The body is not JSON ({error.msg}: line {error.lineno}, column {error.colno})."
    except UnicodeDecodeError:
        cause = "The body is not UTF-8 text."
    except (ValueError, ArithmeticError, RecursionError):
        cause = "The body holds a number too long, or brackets too deep, to read."
    else:
        if not (isinstance(given, dict | list) and too_deep(given, MOST_LEVELS)):
            return given
        cause = f"The body is nested more than {MOST_LEVELS} levels deep."
    raise Failure(400, cause, "Send one JSON document, as /v1/openapi.json describes it.")


def _shown_name(given: str | None) -> str:
    """The log keeps it for good, so it has no folder and no control character."""
    name = PureWindowsPath(given or "").name[-_LONGEST_NAME:]
    return "".join(c if c.isprintable() else "?" for c in name) or "upload"
