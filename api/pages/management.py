"""Any report as a page or a file. Management's own is the first."""

from fastapi import APIRouter, Request, Response

from api.pages.frame import OPENED, download, page, refused_page
from api.pages.point import Chosen, Point
from engine.errors import Problem, Refusal
from ledger.access import Unknown
from reports import REPORTS
from reports.kinds import standalone
from reports.layout import Chart
from reports.media import MEDIA_TYPES, render_report
from reports.media.page import fragment

router = APIRouter(dependencies=[OPENED])


@router.get("/management")
def overview(request: Request, point: Chosen) -> Response:
    return report_page(request, point, "management", REPORTS)


@router.get("/management/{kind}")
def other_report(request: Request, kind: str, point: Chosen) -> Response:
    return report_page(request, point, _known(kind), REPORTS)


@router.get("/downloads/{kind}.{format}")
def report_file(kind: str, format: str, point: Chosen) -> Response:
    if format not in MEDIA_TYPES:
        raise Unknown(Problem(cause="There is no such format.", remedy="Choose html, xlsx or csv."))
    document = point.report(_known(kind), patient=True)
    name = f"{kind}-{document['date']}{'-restated' * document['restated']}.{format}"
    return download(name, *render_report(document, format))


def report_page(request: Request, point: Point, kind: str, others: dict[str, str]) -> Response:
    shown = {"kind": kind, "point": point, "others": others}
    try:
        document = point.report(kind)
    except Refusal as refusal:
        return refused_page(request, "report", refusal, period=bool(point.since), **shown)
    parts = standalone(document)
    charts = any(isinstance(part, Chart) for part in parts)
    shown |= {
        "period": "opening_date" in document,
        "pinned": point.pinned() | {"since": point.since},
    }
    return page(request, "report", charts=charts, body=fragment(parts), **shown)


def _known(kind: str) -> str:
    if kind not in REPORTS:
        raise Unknown(Problem(cause="There is no such report.", remedy="Check the link."))
    return kind
