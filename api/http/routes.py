"""The routes under /v1. The caller comes first in each, so a stranger's body is never read."""

from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Path, Query, Request, Response

from api.files import Source
from api.http import parameters, schema
from api.http.bodies import JSON, Events, EventsOrFiles, Fields, Files
from api.http.identity import Approver, Poster, Reader, Rejecter, Served
from api.http.parameters import IdempotencyKey, Number
from api.http.problems import Failure
from api.http.schema import described
from api.http.served_book import ServedBook, as_json
from api.http.service import Consent, Rejection, Service
from ledger.access import Person
from ledger.validation import validated
from reports import REPORTS
from reports.documents import Document
from reports.media import MEDIA_TYPES

router = APIRouter(prefix="/v1", generate_unique_id_function=lambda route: route.name)
_SENT = {200: "Receipt", 201: "Receipt", 202: "Approval"}
_REPORT = described("Document")
_REPORT["responses"][200]["content"] |= {t.partition(";")[0]: {} for t in MEDIA_TYPES.values()}


def _answer(document: Document, status: int = 200) -> Response:
    """FastAPI's own encoder would turn amounts into floats."""
    return Response(as_json(document), status, media_type=JSON)


@router.get("/health", **described("Health"))
def health(service: Served) -> Response:
    """Whether the server answers and reaches its database. It needs no token."""
    service.is_open()
    return _answer({"status": "ok"})


@router.get("/openapi.json", include_in_schema=False)
def openapi(_: Reader, request: Request) -> Response:
    return _answer(schema.openapi(request.app))


@router.get("/me", **described("Person"))
def me(person: Reader) -> Response:
    """Whose token this is."""
    return _answer({"name": person.name, "roles": sorted(person.roles)})


@router.post("/events", **described(_SENT, schema.EVENTS))
def post_events(
    person: Poster,
    service: Served,
    events: Events,
    query: Annotated[parameters.Posting, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Record all of the events or none, or hold them all for approval. For treasury."""
    return _send(service, person, events, key, **query.given())


@router.post("/files", **described(_SENT, schema.FILES))
def post_files(
    person: Poster,
    service: Served,
    files: Files,
    query: Annotated[parameters.Uploading, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """The same for the events of some files: JSON Lines, CSV or xlsx. For treasury."""
    return _send(service, person, files, key, **query.given())


def _send(
    service: Service,
    person: Person,
    sources: list[Source],
    key: str | None,
    *,
    dry_run: bool,
    **reading: Any,
) -> Response:
    if dry_run:
        return _answer(service.preview(person, *sources, **reading))
    held, document, replayed = service.send(person, *sources, key=key, **reading)
    if held:
        response = _answer(document, 202)
        response.headers["Location"] = f"{router.prefix}/approvals/{document['number']}"
    else:
        response = _answer(
            document, 200 if all(r["repeated"] for r in document["records"]) else 201
        )
    if replayed:
        response.headers["Idempotent-Replayed"] = "true"
    return response


@router.post("/quotes", **described("Document", schema.EVENTS | schema.FILES))
def quote(
    person: Poster,
    service: Served,
    sources: EventsOrFiles,
    query: Annotated[parameters.Quoting, Query()],
) -> Response:
    """What the deals would be charged. Records nothing. For treasury."""
    return _answer(service.quote(person, *sources, **query.given()))


@router.get("/balances", **described("Balances"))
async def balances(
    _: Reader, service: Served, query: Annotated[parameters.Point, Query()]
) -> Response:
    """Capital, the distributable amount and every account, now or at a past point."""
    run = to_thread.run_sync if query.restated else service.briefly
    return await run(lambda: _answer(service.balances(**query.given())))


@router.get("/journal", **described("Journal"))
def journal(_: Reader, service: Served, query: Annotated[parameters.Journal, Query()]) -> Response:
    """Records with their entries, oldest first, a page at a time."""
    return _answer(service.journal(**query.given()))


@router.get("/records/{sequence}", **described("Document"))
def record(_: Reader, service: Served, sequence: Number) -> Response:
    """One record, with its events, valuations and entries."""
    return _answer(service.reporting.run(ServedBook.record, sequence))


@router.get("/reports/{kind}", **_REPORT)
def report(
    _: Reader,
    service: Served,
    kind: Annotated[str, Path(json_schema_extra={"enum": list(REPORTS)})],
    query: Annotated[parameters.Reporting, Query()],
) -> Response:
    """A report as its figures, or as a file."""
    if kind not in REPORTS:
        raise Failure(404, "There is no such report.", f"Use one of: {', '.join(REPORTS)}.")
    document = service.report(kind, **query.given("format"))
    if query.format == "json":
        return _answer(document)
    content, media_type = service.rendered(document, query.format)
    saved = f'attachment; filename="{kind}-{document["date"]}.{query.format}"'
    return Response(content, media_type=media_type, headers={"Content-Disposition": saved})


@router.get("/verify", **described("Document"))
def verify(_: Reader, service: Served, query: Annotated[parameters.Verifying, Query()]) -> Response:
    """Check the hash chain and replay every posting. A book that fails is refused, with why."""
    return _answer(service.verify(**query.given()))


@router.get("/close", **described("Document"))
def close(_: Reader, service: Served) -> Response:
    """Which days are closed or due, and what blocks the next."""
    return _answer(service.close_status())


@router.get("/approvals", **described("Approvals"))
def approvals(
    _: Reader, service: Served, query: Annotated[parameters.Listing, Query()]
) -> Response:
    """Calls that need or needed a second person, newest first."""
    found = service.approvals(query.status, before=query.cursor, limit=query.limit + 1)
    page = found[: query.limit]
    cursor = str(page[-1]["number"]) if len(found) > len(page) else None
    return _answer({"approvals": page, "next_cursor": cursor})


@router.get("/approvals/{number}", **described("Approval"))
def approval(_: Reader, service: Served, number: Number) -> Response:
    """One of them, with its events and their digest."""
    return _answer(service.approval(number))


@router.get("/approvals/{number}/preview", **described("Receipt"))
def preview_approval(_: Reader, service: Served, number: Number) -> Response:
    """The entries that approving it now would make."""
    return _answer(service.preview_approval(number))


@router.post("/approvals/{number}/approve", **described("Approval", schema.CONSENT))
def approve(person: Approver, service: Served, number: Number, fields: Fields) -> Response:
    """Post the content that has this digest. For an approver other than its sender."""
    return _answer(service.approve(person, number, validated(Consent, fields).digest))


@router.post("/approvals/{number}/reject", **described("Approval", schema.REJECTION))
def reject(person: Rejecter, service: Served, number: Number, fields: Fields) -> Response:
    """Turn it down, as an approver, or withdraw it, as its sender."""
    return _answer(service.reject(person, number, validated(Rejection, fields).reason))
