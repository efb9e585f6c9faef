"""The application: routes and pages on one service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from anyio import to_thread
from fastapi import FastAPI

from api.http import routes, sign_in
from api.http.gate import Gate
from api.http.problems import handle_errors
from api.http.service import Service
from api.http.settings import Settings
from api.http.workers import MOST_WAITING
from api.pages import add_pages

_READING_THREADS = 40
_CONNECTION_SECONDS = 5


def create_app(settings: Settings) -> FastAPI:
    """If there is no book, this creates an empty one, to hold the tokens."""
    service = Service(settings)
    with service.database.writing():
        pass

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        threads = to_thread.current_default_thread_limiter()
        threads.total_tokens = 3 * MOST_WAITING + _READING_THREADS
        service.database.keep_readers(_CONNECTION_SECONDS)
        yield
        service.database.keep_readers(0)
        await to_thread.run_sync(service.close)

    app = FastAPI(lifespan=lifespan, openapi_url=None, redirect_slashes=False)
    app.state.service = service
    app.add_middleware(Gate, url=settings.url)
    handle_errors(app)
    app.include_router(routes.router)
    app.include_router(sign_in.router)
    add_pages(app)
    return app
