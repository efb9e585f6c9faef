"""Processes for the work that may take long, since a thread would hold the GIL against readers."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Concatenate, ParamSpec, TypeVar

from api.http.served_book import ServedBook
from api.http.settings import Settings
from api.terminal import tune_process
from engine.errors import Problem, Refusal

MOST_WAITING = 32
_NICENESS = 10
_P = ParamSpec("_P")
_T = TypeVar("_T")
_book: ServedBook
"""In a worker's process. It keeps the book's state and valuations from one job to the next."""


class Unavailable(Refusal):
    """The call is sound, but cannot be served now."""


class Worker:
    """Does one job at a time. Its process starts with the first, and again if it dies."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._own_book = None if settings.processes else ServedBook(settings)
        self._pool: ProcessPoolExecutor | None = None
        self._places = threading.Semaphore(MOST_WAITING)
        self._turn = threading.Lock()

    def run(
        self, job: Callable[Concatenate[ServedBook, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """`job(book, ...)`. The job, its arguments and its result must be fit to pickle."""
        # Each waiting call holds one of the server's threads, and readers need the rest.
        if not self._places.acquire(blocking=False):
            cause = f"{MOST_WAITING} calls are already waiting for a valuation."
            raise Unavailable(Problem(cause=cause, remedy="Try again shortly."))
        try:
            with self._turn:
                if self._own_book:
                    return job(self._own_book, *args, **kwargs)
                return self._in_process(job, args, kwargs)
        finally:
            self._places.release()

    def stop(self) -> None:
        """The job in hand is finished first."""
        if self._pool:
            self._pool.shutdown()
            self._pool = None

    def _in_process(self, job: Callable[..., _T], args: Any, kwargs: Any) -> _T:
        try:
            try:
                future = self._started().submit(_do, job, args, kwargs)
            except BrokenProcessPool:  # It died while idle, so nothing is in doubt.
                self.stop()
                future = self._started().submit(_do, job, args, kwargs)
            return future.result()
        except BrokenProcessPool:
            self.stop()
            cause = "The process doing this was ended, so all or none of it was recorded."
            remedy = "Repeat the call with the same key or ids. Check the server's memory."
            raise Unavailable(Problem(cause=cause, remedy=remedy)) from None

    def _started(self) -> ProcessPoolExecutor:
        # A fork would copy the locks that the server's threads hold.
        self._pool = self._pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _start, (self._settings,)
        )
        return self._pool


def _start(settings: Settings) -> None:
    global _book
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The server decides when its work is done.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threading.Thread(target=_end_with_server, daemon=True).start()
    _book = ServedBook(settings)


def _end_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)


def _do(job: Callable[..., _T], args: Any, kwargs: Any) -> _T:
    return job(_book, *args, **kwargs)
