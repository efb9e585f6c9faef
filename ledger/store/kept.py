"""Connections kept from one read to the next, since opening one costs more than a short read."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ledger.store.driver import Driver
from ledger.store.reader import Query


class KeptConnections:
    def __init__(self, driver: Driver, seconds: float) -> None:
        """None is used again once it is `seconds` old."""
        self._driver, self._seconds = driver, seconds
        self._idle: deque[tuple[float, Any]] = deque()

    @contextmanager
    def reading(self) -> Iterator[Query]:
        """A transaction of its own, so it sees all that has been committed."""
        until, connection, query = self._begun()
        try:
            yield query
            connection.rollback()
        except BaseException:
            connection.close()
            raise
        if time.monotonic() < until:
            self._idle.append((until, connection))
        else:
            connection.close()

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop()[1].close()

    def _begun(self) -> tuple[float, Any, Query]:
        with suppress(IndexError):
            while True:
                until, connection = self._idle.popleft()
                with suppress(self._driver.error):  # The server may have restarted.
                    if time.monotonic() < until:
                        return until, connection, self._driver.begin(connection, lock=False)
                connection.close()
        until, connection = time.monotonic() + self._seconds, self._driver.connect()
        try:
            return until, connection, self._driver.begin(connection, lock=False)
        except BaseException:
            connection.close()
            raise
