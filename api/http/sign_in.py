"""A browser's way in and out."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from api.http.identity import Reader, Served, cookie_name, require_same_origin
from api.http.problems import Failure
from api.http.service import Service
from ledger.store.tokens import LIFETIMES

router = APIRouter(include_in_schema=False)


@router.get("/sign-in")
def follow_link(request: Request, service: Served, code: str = "") -> Response:
    """The code works once, so the browser's history keeps nothing of use."""
    return _signed_in(request, service, code)


@router.post("/sign-in")
def give_token(request: Request, service: Served, token: Annotated[str, Form()] = "") -> Response:
    require_same_origin(request)
    return _signed_in(request, service, token.strip())


@router.post("/sign-out")
def sign_out(request: Request, service: Served, _: Reader) -> Response:
    service.tokens.sign_out(request.cookies.get(cookie_name(request), ""))
    response = RedirectResponse("/", 303)
    response.delete_cookie(cookie_name(request))
    return response


def _signed_in(request: Request, service: Service, secret: str) -> Response:
    session = service.tokens.sign_in(secret, by_link=request.method == "GET")
    if session is None:
        cause = "This link or token is not in force. A link works once, within an hour."
        raise Failure(401, cause, "Get a new link with xva token link NAME.")
    response = RedirectResponse("/", 303)
    response.set_cookie(
        cookie_name(request),
        session,
        max_age=int(LIFETIMES["session"].total_seconds()),
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https" or (service.settings.url or "").startswith("https:"),
    )
    return response
