"""Calls that wait for a second person: their exact content, their effect, and the decision."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from api.http.identity import Approver, Reader, Rejecter, Served
from api.http.problems import explained
from api.http.service import Service
from api.pages.frame import Fields, go_to, page, refused_page
from api.pages.paging import PAGE_SIZE, Paged, Pager
from engine.errors import Refusal
from ledger.access import Act, Person
from ledger.money import LARGEST

router = APIRouter(prefix="/treasury/approvals")
_Number = Annotated[int, Path(ge=1, le=LARGEST)]


@router.get("")
def listing(
    request: Request,
    _: Reader,
    service: Served,
    before: Annotated[int | None, Query(ge=1, le=LARGEST)] = None,
) -> Response:
    waiting = [] if before else service.approvals("pending", limit=LARGEST)
    newest = service.approvals(before=before, limit=PAGE_SIZE + 1)
    decided = [own for own in newest[:PAGE_SIZE] if own["status"] != "pending"]
    older = newest[PAGE_SIZE - 1]["number"] if len(newest) > PAGE_SIZE else None
    return page(request, "approvals", waiting=waiting, decided=decided, older=older)


@router.get("/{number}")
def one(
    request: Request, number: _Number, person: Reader, service: Served, pager: Paged
) -> Response:
    shown = _described(service, person, number, pager)
    if shown["approval"]["status"] == "pending":
        with service.database.reader() as reader:
            key = "approval", number, reader.head()
        try:
            effect = request.app.state.background.result(
                key, lambda: service.preview_approval(number)
            )
            shown["effect"] = effect
        except Refusal as refusal:
            shown["obstacles"] = explained(request, refusal)[1]
    return page(request, "approval", **shown)


@router.post("/{number}/approve")
def approve(
    request: Request, number: _Number, person: Approver, service: Served, form: Fields
) -> Response:
    try:
        service.approve(person, number, form.get("digest", ""))
    except Refusal as refusal:
        return _refused(request, service, person, number, refusal)
    return go_to(f"{router.prefix}/{number}")


@router.post("/{number}/reject")
def reject(
    request: Request, number: _Number, person: Rejecter, service: Served, form: Fields
) -> Response:
    try:
        service.reject(person, number, form.get("reason", "").strip())
    except Refusal as refusal:
        return _refused(request, service, person, number, refusal)
    return go_to(f"{router.prefix}/{number}")


def _refused(
    request: Request, service: Service, person: Person, number: int, refusal: Refusal
) -> Response:
    return refused_page(request, "approval", refusal, **_described(service, person, number, None))


def _described(
    service: Service, person: Person, number: int, pager: Pager | None
) -> dict[str, Any]:
    approval = service.approval(number)
    own = person.is_named(approval["sent_by"])
    return {
        "approval": approval,
        "page": pager,
        "own": own,
        "may_approve": person.may(Act.APPROVE) and (service.settings.one_person or not own),
        "may_reject": person.may(Act.REJECT if own else Act.APPROVE),
    }
