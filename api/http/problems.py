"""Every error as problem+json (RFC 9457), with nothing in it of the server's files or database."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from api.http.served_book import as_json
from api.http.workers import Unavailable
from engine.errors import Problem, Refusal
from ledger.access import Conflict, Forbidden, Moved, Unknown

MEDIA_TYPE = "application/problem+json"
_STATUSES = {Forbidden: 403, Unknown: 404, Conflict: 409, Moved: 409, Unavailable: 503}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}
_USUAL = {
    404: Problem(cause="There is nothing at this address.", remedy="See /v1/openapi.json."),
    405: Problem(cause="This address does not take that method.", remedy="See the Allow header."),
}
_SEE_LOG = "Whoever runs the server will find the reason in its log."
_OPTION = re.compile(r"--([a-z]+(?:-[a-z]+)*)")
_NAMED_OPTION = re.compile(r"--(date-order|decimal-mark|encoding|sheet) (\w+)")
_log = logging.getLogger("xva.http")


class Failure(HTTPException):
    """A fault of the request as HTTP, rather than of its events."""

    def __init__(self, status: int, cause: str, remedy: str) -> None:
        super().__init__(status, cause)
        self.problem = Problem(cause=cause, remedy=remedy)


def handle_errors(app: FastAPI) -> None:
    for kind in (Refusal, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, answer)


def answer(request: Request, error: Exception) -> Response:
    """Outside /v1 a browser gets `app.state.error_page(request, status, problems)`, if set."""
    status, problems = explained(request, error)
    page = getattr(request.app.state, "error_page", None)
    in_api = request.scope["path"].startswith("/v1/")
    if page and not in_api and "text/html" in request.headers.get("accept", ""):
        response: Response = page(request, status, problems)
    else:
        response = problem_response(status, map(_by_parameter, problems))
    own: Mapping[str, str] = getattr(error, "headers", None) or {}
    response.headers.update({**_HEADERS.get(status, {}), **own})
    return response


def explained(request: Request, error: Exception) -> tuple[int, list[Problem]]:
    """The status, and problems that are fit to be shown."""
    match error:
        case Failure():
            return error.status_code, [error.problem]
        case HTTPException():
            other = Problem(cause=f"{error.detail.rstrip('.')}.", remedy="Correct the request.")
            return error.status_code, [_USUAL.get(error.status_code, other)]
        case RequestValidationError():
            return 422, [
                Problem(field=str(e["loc"][-1]), cause=f"{e['msg']}.", remedy="Correct it.")
                for e in error.errors()
            ]
        case Refusal():
            database = request.app.state.service.database.name
            if any(p.source == database and p.line is None for p in error.problems):
                _log.error("%s", error)
                cause = "The book's database cannot be used. All or none of a post was recorded."
                remedy = f"Repeat the call later, with the same key or ids. {_SEE_LOG}"
                return 503, [Problem(cause=cause, remedy=remedy)]
            return _STATUSES.get(type(error), 422), list(error.problems)
    return 500, [Problem(cause="The server failed.", remedy=_SEE_LOG)]


def problem_response(status: int, problems: Iterable[Problem]) -> Response:
    first, *others = listed = list(problems)
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": f"{first}{f' ({len(others):,} more in problems.)' if others else ''}",
        "problems": [asdict(problem) for problem in listed],
    }
    return Response(as_json(document), status, media_type=MEDIA_TYPE)


def _by_parameter(problem: Problem) -> Problem:
    """What the command line calls --as-of is as_of here."""
    remedy = _NAMED_OPTION.sub(lambda m: f"{m[1].replace('-', '_')}={m[2]}", problem.remedy)
    problem = replace(problem, remedy=remedy)
    if option := _OPTION.fullmatch(problem.source or ""):
        return replace(problem, source=None, field=option[1].replace("-", "_"))
    return problem
