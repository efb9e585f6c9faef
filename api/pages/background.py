"""Views that value the book: each is worked out once, off the request, and then kept."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait

from reports.documents import Document

_MOST_KEPT = 32
_AT_ONCE = 2
_PATIENCE_SECONDS = 2.0


class StillWorking(Exception):
    """Ask again: the work goes on."""


class Background:
    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, Future[Document]] = OrderedDict()
        self._lock = threading.Lock()
        self._turns = threading.Semaphore(_AT_ONCE)

    def result(
        self, key: Hashable, work: Callable[[], Document], *, patient: bool = False
    ) -> Document:
        """The key must settle the answer. A failure is told once, and then tried afresh."""
        with self._lock:
            if key not in self._kept:
                future = self._kept[key] = Future[Document]()
                # A daemon, since a view that no one awaits must not keep the server from stopping.
                threading.Thread(target=self._run, args=(future, work), daemon=True).start()
            future = self._kept[key]
            self._kept.move_to_end(key)
            for old in [k for k, kept in self._kept.items() if kept.done()][:-_MOST_KEPT]:
                del self._kept[old]
        if not wait([future], None if patient else _PATIENCE_SECONDS).done:
            raise StillWorking
        if future.exception():
            with self._lock:
                self._kept.pop(key, None)
        return future.result()

    def _run(self, future: Future[Document], work: Callable[[], Document]) -> None:
        with self._turns:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
