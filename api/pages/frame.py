"""What all pages share: their templates, the menu, a policy for the browser, and error pages."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from api.http.identity import Reader, Served
from api.http.problems import explained
from api.pages.wording import FILTERS
from engine.errors import Problem, Refusal
from ledger.access import Act, Person, Role

router = APIRouter()

_SECTIONS = {
    "Management": [("/management", "Management", Act.READ)],
    "Treasury": [
        ("/treasury", "Today", Act.READ),
        ("/treasury/upload", "Upload", Act.POST),
        ("/treasury/margin", "Margin calls", Act.READ),
        ("/treasury/quote", "Quote", Act.POST),
        ("/treasury/dividend", "Dividend", Act.POST),
        ("/treasury/approvals", "Approvals", Act.READ),
    ],
    "Audit": [("/audit", "Balances", Act.READ), ("/audit/records", "Records", Act.READ)],
}
_HOMES = {
    Role.TREASURY: "/treasury",
    Role.APPROVER: "/treasury/approvals",
    Role.MANAGEMENT: "/management",
    Role.AUDIT: "/audit",
}
_HEADINGS = {403: "Not allowed", 404: "Not found", 500: "The server failed", 503: "Not available"}
_NO_PAGE = Problem(cause="There is no page at this address.", remedy="Check the link.")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'{inline}; img-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)


class EmptyBook(Exception):
    """The page needs a record, and the book has none."""


class Link(NamedTuple):
    path: str
    label: str
    current: bool
    pages: Sequence["Link"] = ()


def _opened(service: Served, _: Reader) -> None:
    if not service.is_open():
        raise EmptyBook


OPENED = Depends(_opened)


async def _fields(request: Request) -> dict[str, str]:
    async with request.form() as form:
        return {name: value for name, value in form.items() if isinstance(value, str)}


Fields = Annotated[dict[str, str], Depends(_fields)]
"""A form's text. Name it after the caller, so that a stranger's form is not read."""


def link(path: str, /, **query: object) -> str:
    given = {name: "true" if value is True else value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= FILTERS
_TEMPLATES.globals["link"] = link


@router.get("/")
def home(person: Reader) -> Response:
    return go_to(next(path for role, path in _HOMES.items() if role in person.roles))


def go_to(path: str) -> Response:
    return RedirectResponse(path, 303)


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    person: Person | None = getattr(request.state, "person", None)
    text = _TEMPLATES.get_template(f"{template}.html").render(
        path=request.url.path,
        user=person,
        may_post=person and person.may(Act.POST),
        menu=list(_menu(person, request.url.path)) if person else [],
        **values,
    )
    # Plotly writes styles of its own.
    policy = _POLICY.format(inline=" 'unsafe-inline'" if values.get("charts") else "")
    # A name in a file may hold half of a character, which UTF-8 cannot carry.
    content = text.encode(errors="backslashreplace")
    return HTMLResponse(content, status, {"Content-Security-Policy": policy})


def refused_page(request: Request, template: str, refusal: Refusal, /, **values: Any) -> Response:
    """The same page again, with what was wrong."""
    status, problems = explained(request, refusal)
    faults = {problem.field for problem in problems}
    return page(request, template, status, problems=problems, faults=faults, **values)


def download(name: str, content: bytes, media_type: str) -> Response:
    """The name is ours, never a user's."""
    saved = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=saved, media_type=media_type)


def error_page(request: Request, status: int, problems: Sequence[Problem]) -> Response:
    if status == 401:
        tried = request.method == "POST" or "code" in request.query_params
        return page(request, "sign_in", status, problems=problems if tried else ())
    if status in (404, 405) and not hasattr(request.state, "person"):
        problems = [_NO_PAGE]
    heading = _HEADINGS.get(status, "That cannot be done")
    return page(request, "refused", status, heading=heading, problems=problems)


def _menu(person: Person, path: str) -> Iterator[Link]:
    for section, listed in _SECTIONS.items():
        root, own = listed[0][0], [(at, label) for at, label, act in listed if person.may(act)]
        pages = [
            Link(at, label, path == at if at == root else path.startswith(at)) for at, label in own
        ]
        yield Link(root, section, path.startswith(root), pages if len(pages) > 1 else ())
