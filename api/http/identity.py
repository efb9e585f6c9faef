"""Who is calling, by bearer token or session cookie, and whether they may."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from api.http.problems import Failure
from api.http.service import Service
from ledger.access import Act, Person

_BEARER = HTTPBearer(auto_error=False, scheme_name="token", description="From xva token create.")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]


def cookie_name(request: Request) -> str:
    """Browsers share a host's cookies among its ports, where other books may be served."""
    return f"xva_session_{request.url.port}" if request.url.port else "xva_session"


def require_same_origin(request: Request) -> None:
    """Browsers set these headers, and no page can. A request with neither is not trusted."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin", "")
    if site:
        own = site == "same-origin"
    else:
        url = request.app.state.service.settings.url
        secure = url and urlsplit(url).scheme == "https"
        own = origin in (url, f"{'https' if secure else request.url.scheme}://{request.url.netloc}")
    if not own:
        cause = "This request did not come from one of this server's pages."
        raise Failure(403, cause, "Use the page itself or, from a program, a bearer token.")


@dataclass(frozen=True)
class Permit:
    """A dependency that gives the caller, if their roles allow the act."""

    act: Act

    async def __call__(
        self,
        request: Request,
        bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
    ) -> Person:
        service: Service = request.app.state.service
        return await service.briefly(partial(self._caller, request, bearer))

    def _caller(self, request: Request, bearer: HTTPAuthorizationCredentials | None) -> Person:
        tokens, token = request.app.state.service.tokens, None
        if "authorization" in request.headers:
            token = tokens.bearer(bearer.credentials) if bearer else None
        elif session := request.cookies.get(cookie_name(request)):
            if request.method not in ("GET", "HEAD"):
                require_same_origin(request)
            token = tokens.session(session)
        if token is None:
            raise Failure(
                401,
                "This needs a token or a session that is in force.",
                "Send Authorization: Bearer TOKEN, or open a link from xva token link.",
            )
        person: Person = token.person
        request.state.person = person
        person.require(self.act)
        return person


Reader = Annotated[Person, Depends(Permit(Act.READ))]
Poster = Annotated[Person, Depends(Permit(Act.POST))]
Approver = Annotated[Person, Depends(Permit(Act.APPROVE))]
Rejecter = Annotated[Person, Depends(Permit(Act.REJECT))]
