"""Where the day stands, and the margin that is due."""

from fastapi import APIRouter, Request, Response

from api.http.identity import Served
from api.pages.frame import OPENED, page
from api.pages.management import report_page
from api.pages.point import Chosen

router = APIRouter(prefix="/treasury", dependencies=[OPENED])


@router.get("")
def today(request: Request, service: Served) -> Response:
    close, book = service.close_status(), service.balances()
    return page(request, "today", close=close, book=book, waiting=service.approvals("pending"))


@router.get("/margin")
def margin(request: Request, point: Chosen) -> Response:
    return report_page(request, point, "margin", {})
