"""Styles and scripts. They hold nothing of the book, so the sign-in page may load them."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from reports.media.page import CHART_SCRIPT, PLOTLY_SCRIPT, STYLESHEET

router = APIRouter()
_OWN = (Path(__file__).parent / "static").iterdir()
_FILES = {path.name: path for path in (*_OWN, STYLESHEET, CHART_SCRIPT, PLOTLY_SCRIPT)}
# Named here, since the system's own table of types may be wrong, and browsers may not guess.
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@router.get("/static/{name}")
def asset(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    path, kept = _FILES[name], {"Cache-Control": "no-cache"}
    response = FileResponse(path, 200, kept, _TYPES[path.suffix], stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(None, 304, kept | {"ETag": response.headers["etag"]})
    return response
