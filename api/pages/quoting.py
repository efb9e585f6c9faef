"""The price of one deal, typed into a form that follows its product's fields."""

from typing import Any

from fastapi import APIRouter, Request, Response

from api.files.forms import DateForm, NumberForm
from api.http.identity import Poster, Served
from api.http.service import Service
from api.pages.forms import Control, controls, filled, products
from api.pages.frame import OPENED, Fields, page, refused_page
from api.pages.posting import open_day, preview_event
from engine.errors import Problem, Refusal
from ledger.access import Unknown
from reports import quote
from reports.layout import Flag
from reports.media.page import fragment
from reports.record import live_netting_sets

router = APIRouter(prefix="/treasury", dependencies=[OPENED])
_UNNAMED = "New deal"


@router.get("/quote")
def quote_form(request: Request, _: Poster, service: Served, kind: str = "swap") -> Response:
    return page(request, "quote", values={"date": open_day(service)}, **_form(service, kind))


@router.post("/quote")
def quoted(
    request: Request, person: Poster, service: Served, form: Fields, kind: str = "swap"
) -> Response:
    shown: dict[str, Any] = _form(service, kind) | {"values": form}
    try:
        event = {"type": "deal_booked", **filled(shown["controls"], form)}
        event["product"] = {"kind": kind, **event.get("product", {})}
        if "book" in form:
            return preview_event(request, service, person, event)
        price = service.quote(person, {"deal": _UNNAMED} | event)
    except Refusal as refusal:
        return refused_page(request, "quote", refusal, **shown)
    parts = [*quote.layout(price), *map(Flag, price["notices"])]
    return page(request, "quote", price=fragment(parts, price["currency"]), **shown)


def _form(service: Service, kind: str) -> dict[str, Any]:
    if kind not in (known := products()):
        raise Unknown(Problem(cause="There is no such product.", remedy="Choose one on the form."))
    with service.database.existing() as log:
        sets = tuple(live_netting_sets(log))
    deal = [
        Control("netting_set", "Netting set", names=sets),
        Control("date", "Trade date", DateForm()),
        Control("deal", "Deal name", hint="Needed only to book it"),
        Control(
            "upfront", "Upfront to the bank", NumberForm("amount"), "If empty: the model price"
        ),
    ]
    return {"kind": kind, "kinds": known, "controls": [*deal, *controls(known[kind], "product")]}
