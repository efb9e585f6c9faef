"""Files and forms take one way to the book: a preview, then its confirmation."""

from collections.abc import Sequence
from typing import Annotated, Any
from uuid import uuid4

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import UploadFile

from api.files import TABLE_KINDS, Source, Upload
from api.files.forms import DateForm, FlagForm, NumberForm, form_of
from api.files.source import DateOrder, DecimalMark
from api.files.templates import template
from api.http.identity import Poster, Reader, Served
from api.http.problems import explained
from api.http.service import Service
from api.pages.forms import Control, filled
from api.pages.frame import OPENED, Fields, download, go_to, page, refused_page
from api.pages.paging import Paged
from api.pages.staging import Stage, Staged
from engine.errors import Problem, Refusal
from ledger.access import Person, Unknown
from reports.documents import Document
from reports.media import MEDIA_TYPES

router = APIRouter(prefix="/treasury")

_READING = [
    Control("date_order", "Date order", form_of(DateOrder), "For dates such as 03/04/2026"),
    Control("decimal_mark", "Decimal mark", form_of(DecimalMark), "For 1.250 or 1,250"),
    Control("encoding", "Encoding", hint="For text that is not Unicode: cp1252"),
    Control("sheet", "Sheet", hint="One sheet of a workbook, by its name"),
    Control("each", "Value row by row", FlagForm(), "If empty: as one block"),
]
_DIVIDEND = [
    Control("date", "Date", DateForm()),
    Control("amount", "Amount", NumberForm("amount"), "As in 25,000.50"),
    Control("override", "Reason, if it is above the limit", hint="Every report will flag it"),
]


async def _uploads(request: Request) -> list[Upload]:
    chosen = (await request.form()).getlist("files")
    return [
        Upload(file.filename, await file.read())
        for file in chosen
        if isinstance(file, UploadFile) and file.filename
    ]


def _stage(request: Request) -> Stage:
    stage: Stage = request.app.state.stage
    return stage


@router.get("/upload")
def upload_form(request: Request, _: Poster) -> Response:
    return page(request, "upload", options=_READING, values={}, kinds=TABLE_KINDS)


@router.get("/templates/{kind}.{format}")
def template_file(kind: str, format: str, _: Reader) -> Response:
    if kind not in TABLE_KINDS or format not in ("csv", "xlsx"):
        raise Unknown(Problem(cause="There is no such template.", remedy="Check the link."))
    return download(f"{kind}.{format}", template(kind, format), MEDIA_TYPES[format])


@router.post("/upload")
def upload(
    request: Request,
    person: Poster,
    service: Served,
    uploads: Annotated[list[Upload], Depends(_uploads)],
    form: Fields,
) -> Response:
    """With a ticket, the files of that preview are read again under other options."""
    files = _stage(request).get(form["ticket"], person).files if "ticket" in form else uploads
    if not files:
        refusal = Refusal(Problem(cause="No file was chosen.", remedy="Choose one or more."))
        shown = {"options": _READING, "values": form, "kinds": TABLE_KINDS}
        return refused_page(request, "upload", refusal, **shown)
    reading = filled(_READING, form)
    return _shown(request, _previewed(request, service, person, files, reading))


@router.get("/dividend", dependencies=[OPENED])
def dividend_form(request: Request, _: Poster, service: Served) -> Response:
    values = {"date": open_day(service)}
    return page(request, "dividend", book=service.balances(), controls=_DIVIDEND, values=values)


@router.post("/dividend", dependencies=[OPENED])
def dividend(request: Request, person: Poster, service: Served, form: Fields) -> Response:
    try:
        event = {"type": "dividend_paid", **filled(_DIVIDEND, form)}
        return preview_event(request, service, person, event)
    except Refusal as refusal:
        shown = {"book": service.balances(), "controls": _DIVIDEND, "values": form}
        return refused_page(request, "dividend", refusal, **shown)


@router.post("/close", dependencies=[OPENED])
def close(request: Request, person: Poster, service: Served, form: Fields) -> Response:
    day = form.get("date", "")
    event = {"type": "day_closed", "id": f"close-{day}", "date": day}
    return preview_event(request, service, person, event)


@router.get("/preview/{ticket}")
def preview(request: Request, ticket: str, person: Poster, pager: Paged) -> Response:
    staged = _stage(request).get(ticket, person)
    if staged.outcome:
        return page(request, "posted", receipt=staged.outcome.document, page=pager)
    values = staged.reading | {"each": "true" if staged.reading.get("each") else ""}
    return page(request, "preview", staged=staged, options=_READING, values=values, page=pager)


@router.post("/preview/{ticket}")
def confirm(request: Request, ticket: str, person: Poster, service: Served) -> Response:
    """The ticket is the call's key, so it posts once however often it is sent."""
    staged = _stage(request).get(ticket, person)
    if staged.new_records and not staged.outcome:
        after = staged.new_records[0]["sequence"] - 1
        try:
            sent = service.send(person, *staged.sources, key=ticket, after=after, **staged.reading)
        except Refusal as refusal:
            if explained(request, refusal)[0] >= 500:  # It may have been recorded.
                raise
            again = _previewed(request, service, person, staged.sources, staged.reading)
            again.overtaken = True
            return _shown(request, again)
        if sent.held:
            return go_to(f"/treasury/approvals/{sent.document['number']}")
        staged.outcome = sent
    return go_to(f"/treasury/preview/{ticket}")


def preview_event(request: Request, service: Service, person: Person, event: Document) -> Response:
    """A refusal is left to the form, where it can be corrected."""
    named = {"id": f"{event['type'].split('_')[0]}-{uuid4().hex[:12]}", **event}
    return _shown(request, Staged(person, [named], {}, service.preview(person, named)))


def open_day(service: Service) -> str:
    """The first day that takes events."""
    close, day = service.close_status(), service.balances()["date"]
    return str((close["next_day"] or day) if close["closed_through"] == day else day)


def _previewed(
    request: Request,
    service: Service,
    person: Person,
    sources: Sequence[Source],
    reading: dict[str, Any],
) -> Staged:
    try:
        return Staged(person, sources, reading, service.preview(person, *sources, **reading))
    except Refusal as refusal:
        return Staged(person, sources, reading, problems=explained(request, refusal)[1])


def _shown(request: Request, staged: Staged) -> Response:
    _stage(request).put(staged)
    return go_to(f"/treasury/preview/{staged.ticket}")
