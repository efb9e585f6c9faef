"""The pages of management, treasury and audit, served beside the HTTP API."""

from fastapi import FastAPI

from api.pages import approvals, assets, audit, frame, management, posting, quoting, treasury
from api.pages.background import Background, StillWorking
from api.pages.staging import Stage


def add_pages(app: FastAPI) -> None:
    app.state.background, app.state.stage = Background(), Stage()
    app.state.error_page = frame.error_page
    app.add_exception_handler(frame.EmptyBook, lambda request, _: frame.page(request, "empty"))
    app.add_exception_handler(StillWorking, lambda request, _: frame.page(request, "working", 202))
    for module in (frame, assets, management, treasury, posting, quoting, approvals, audit):
        app.include_router(module.router, include_in_schema=False)
