"""Listening, and a log that holds no secret."""

import logging
import re
import socket
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI

from ledger.store.reader import refused

_SECRET = re.compile(r"(?<=[?&]code=)[^\s&\"]+|xva(?:_|%5f)[0-9a-f]{12}[\w%-]+", re.IGNORECASE)
_BACKLOG = 1024


class _Discreet(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _SECRET.sub("[hidden]", super().format(record))


def origin_of(url: str) -> str:
    """As a browser writes it in Origin."""
    try:
        parts = urlsplit(url.lower())
        usual_port = {"http": 80, "https": 443}[parts.scheme]
        extras = parts.path.strip("/"), parts.query, parts.fragment, "@" in parts.netloc
        if parts.hostname and parts.port != 0 and not any(extras):
            return f"{parts.scheme}://{parts.netloc.removesuffix(f':{usual_port}')}"
    except (KeyError, ValueError):
        pass
    remedy = "Give a scheme and a host, with no path, as in https://xva.example.com."
    raise refused("--url", "This is not a server's address.", remedy)


def listen(host: str, port: int) -> socket.socket:
    """Done first, so that a port in use leaves no book behind, and a printed link works at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        cause = f"The server cannot listen on {host}, port {port}: {reason}."
        raise refused(None, cause, "Choose another --port or --host.") from None
    # Connections inherit this. Without it each answer's body waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def start_log() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Discreet("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger().addHandler(handler)
    for name in ("xva", "uvicorn.access"):
        logging.getLogger(name).setLevel(logging.INFO)


def run(app: FastAPI, listener: socket.socket) -> None:
    """Until SIGINT or SIGTERM. Calls in hand are finished first."""
    config = uvicorn.Config(app, log_config=None, server_header=False, ws="none")
    uvicorn.Server(config).run([listener])
