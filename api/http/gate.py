"""What holds for every request: a known host, a bounded body, and headers that bind browsers."""

import ipaddress
import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.http.problems import Failure, problem_response

MOST_UPLOAD_BYTES = 128 * 2**20
MOST_BODY_BYTES = 32 * 2**20
_MOST_SIGN_IN_BYTES = 4096
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?", re.ASCII)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
"""A response may set its own."""


class Gate:
    def __init__(self, app: ASGIApp, url: str | None) -> None:
        self._app = app
        self._names = {"localhost", urlsplit(url or "").hostname}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        most = _most_bytes(scope["path"], headers)

        async def bounded() -> Message:
            nonlocal received
            length = headers.get("content-length", "")
            if not (length.isdecimal() and int(length) > most):
                message = await receive()
                received += len(message.get("body", b""))
                if received <= most:
                    return message
            raise Failure(413, f"The body is larger than {most:,} bytes.", "Send it in parts.")

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    own.setdefault(name, value)
            await send(message)

        if self._is_ours(headers.get("host", "")):
            return await self._app(scope, bounded, with_headers)
        cause = "This server does not go by the name in the Host header."
        failure = Failure(421, cause, "Use its address, or give the name to xva serve --url.")
        await problem_response(421, [failure.problem])(scope, receive, with_headers)

    def _is_ours(self, host: str) -> bool:
        """A stranger's page can point its own name at this server, but not an IP address."""
        parts = _HOST.fullmatch(host.lower())
        if not parts or int(parts[3] or 0) >= 2**16:
            return False
        try:
            ipaddress.ip_address(parts[1] or parts[2])
        except ValueError:
            return (parts[1] or parts[2]) in self._names
        return True


def _most_bytes(path: str, headers: Headers) -> int:
    if path == "/sign-in":
        return _MOST_SIGN_IN_BYTES
    upload = headers.get("content-type", "").startswith("multipart/")
    return MOST_UPLOAD_BYTES if upload else MOST_BODY_BYTES
