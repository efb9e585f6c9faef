"""From a balance to its entries, to the event, its valuation and its inputs."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import groupby
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Query, Request, Response

from api.http.identity import Served
from api.http.served_book import ServedBook
from api.http.service import Service
from api.http.settings import Settings
from api.moments import day_of
from api.pages.frame import OPENED, go_to, link, page, refused_page
from api.pages.paging import PAGE_SIZE, Paged, Pager
from api.pages.point import Chosen
from engine.caching.cache import Cache
from engine.errors import Refusal
from engine.options import Options
from ledger.history import History
from ledger.restating.view import Restated
from ledger.store.browsing import listed
from reports import record
from reports.corrections import remark
from reports.documents import CLEARED, Document
from reports.proof import verified_lines
from reports.statement import statement
from reports.tables import FIGURES
from reports.waterfalls import LAYERS

router = APIRouter(prefix="/audit", dependencies=[OPENED])

_VALUATIONS = {
    "method": "Valuation on the new method",
    "time": "Valuation at the new date, on the old market",
    "event": "Valuation after the event",
}
_Text = Annotated[str, Query(pattern=r"^[^\x00]*$")]


class _Line(NamedTuple):
    account: str
    amount: Decimal
    family: bool = False
    """Whether it sums the lines below it, which are its members."""
    member: bool = False


@router.get("")
def balances(request: Request, service: Served, point: Chosen, pager: Paged) -> Response:
    try:
        pinned = point.pinned()
        if point.restated:
            book = point.kept(("balances",), lambda: service.balances(**pinned))
        else:
            book = service.balances(**pinned)
    except Refusal as refusal:
        return refused_page(request, "balances", refusal, point=point)
    pager.keep(**pinned)
    held = book["accounts"]
    debits, credits = (sum(abs(a) for a in held.values() if a * side >= 0) for side in (1, -1))
    shown = {"lines": pager.of(list(_lines(held))), "debits": debits, "credits": credits}
    return page(request, "balances", book=book, point=point, pinned=pinned, page=pager, **shown)


@router.get("/entries")
def entries(
    request: Request, service: Served, account: _Text, point: Chosen, pager: Paged
) -> Response:
    pinned, chosen = point.pinned(), (account, pager.skip, PAGE_SIZE)
    if point.restated:
        found = point.kept(
            ("statement", *chosen),
            lambda: service.checking.run(_statement, service.settings, *chosen, **pinned),
        )
    else:
        found = _statement(service.book, service.settings, *chosen, **pinned)
    pager.keep(**pinned)
    pager.more = found["more"]
    return page(request, "statement", statement=found, point=point, pinned=pinned, page=pager)


@router.get("/event")
def find_event(service: Served, id: _Text, whole: bool = False, restated: bool = False) -> Response:
    """What a block posts as a whole is filed under its first event, but comes from them all."""
    with service.database.existing() as log:
        sequence = record.sequence_of(log, id.strip())
    event = None if whole else id.strip()
    return go_to(link(f"/audit/records/{sequence}", event=event, restated=restated))


@router.get("/records")
def records(request: Request, service: Served, point: Chosen, pager: Paged) -> Response:
    last = point.pinned()["known_at"]
    pager.keep(known_at=last)
    pager.count(last)
    with service.database.existing() as log:
        shown = listed(log, last - pager.skip - PAGE_SIZE, last - pager.skip)
    return page(request, "records", records=shown, page=pager)


@router.get("/records/{sequence}")
def one_record(
    request: Request,
    service: Served,
    sequence: int,
    pager: Paged,
    event: str = "",
    restated: bool = False,
) -> Response:
    return page(request, "record", restated=restated, **_record(service, sequence, event, pager))


@router.post("/records/{sequence}")
def recompute(
    request: Request, service: Served, sequence: int, pager: Paged, event: str = ""
) -> Response:
    """Never kept: each press does the work again."""
    shown = _record(service, sequence, event, pager)
    try:
        proof = service.verify(recompute=True, event=shown["record"]["events"][0]["id"])
    except Refusal as refusal:
        return refused_page(request, "record", refusal, **shown)
    return page(request, "record", proof=[*verified_lines(proof), *proof["notices"]], **shown)


@router.get("/records/{sequence}/inputs")
def inputs(
    request: Request,
    service: Served,
    sequence: int,
    pager: Paged,
    cause: str = "event",
    netting_set: str | None = None,
) -> Response:
    given = service.reporting.run(_inputs, sequence, cause, netting_set)
    agreement = dict(given["netting_sets"].get(netting_set, {}))
    deals = pager.of(sorted(agreement.pop("deals", {}).items()))
    shown = {"chosen": netting_set, "agreement": agreement, "deals": deals, "page": pager}
    return page(request, "inputs", inputs=given, valuation_names=_VALUATIONS, **shown)


def _statement(
    book: ServedBook,
    settings: Settings,
    account: str,
    skip: int,
    most: int,
    *,
    as_of: str | None,
    known_at: int,
    restated: bool,
) -> Document:
    day = day_of(as_of, "--as-of")
    with book.database.existing() as log:
        if restated:
            options = Options(
                backend=settings.backend, cluster=settings.cluster, cache=Cache.of_user()
            )
            history: History = Restated(log, options, as_of=day, known_at=known_at)
        else:
            history = History(log, as_of=day, known_at=known_at)
        return statement(log, history, account, skip, most)


def _inputs(book: ServedBook, sequence: int, cause: str, netting_set: str | None) -> Document:
    with book.database.existing() as log:
        return record.inputs(log, sequence, cause, netting_set)


def _record(service: Service, sequence: int, event: str, pager: Pager) -> dict[str, Any]:
    """A block is shown a page at a time, or narrowed to one of its events."""
    whole = service.book.record(sequence)
    events = pager.of([own for own in whole["events"] if own["id"] == event] or whole["events"])
    ids, deals = {own["id"] for own in events}, {own["content"].get("deal") for own in events}
    figures = {key: label for section in FIGURES for key, label in section.items()}
    moved = (own[kind] for own in whole["valuations"] for kind in ("figures", "changes"))
    clears = any(amounts.get(key) for amounts in moved for key in CLEARED)
    return {
        "record": whole,
        "event": event,
        "events": events,
        "deals": {name: price for name, price in whole["deals"].items() if name in deals},
        "entries": [e for e in whole["entries"] if e["event"] in ids or e["kind"] != "deal"],
        "remarks": [remark(correction, sequence) for correction in whole["corrections"]],
        "figures": {key: label for key, label in figures.items() if clears or key not in CLEARED},
        "layers": LAYERS,
        "valuation_names": _VALUATIONS,
        "page": pager,
    }


def _lines(held: Mapping[str, Decimal]) -> Iterator[_Line]:
    def family_of(account: str) -> str:
        return ":".join(account.split(":")[:2])

    for family, group in groupby(sorted(held, key=lambda name: name.split(":")), family_of):
        members = list(group)
        if len(members) > 1:
            yield _Line(family, sum((held[name] for name in members), Decimal()), family=True)
        yield from (_Line(name, held[name], member=len(members) > 1) for name in members)
