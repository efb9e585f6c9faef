"""Balances over HTTP from a real server, while deals are being posted to it."""

import asyncio
import json
import re
import statistics
import subprocess
import time
from collections.abc import Callable
from itertools import count
from urllib.parse import urlsplit

from benchmarks import books
from benchmarks.timing import XVA, Rows
from ledger.access import Role
from ledger.store.database import Database
from ledger.store.tokens import Tokens
from xva import Book

READERS, SECONDS = 20, 15


class _Client:
    """One kept connection. A full HTTP client would cost more CPU than the server that it times."""

    def __init__(self, url: str, token: str) -> None:
        self._url, self._token = urlsplit(url), token

    async def __aenter__(self) -> "_Client":
        self._in, self._out = await asyncio.open_connection(self._url.hostname, self._url.port)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._out.close()

    async def call(self, request: str, body: str = "") -> float:
        """The seconds until the answer's last byte."""
        began = time.perf_counter()
        self._out.write(
            f"{request} HTTP/1.1\r\nHost: {self._url.netloc}\r\n"
            f"Authorization: Bearer {self._token}\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        head = await self._in.readuntil(b"\r\n\r\n")
        [length] = re.findall(rb"content-length: (\d+)", head)
        answer = await self._in.readexactly(int(length))
        if not head.startswith(b"HTTP/1.1 2"):
            raise SystemExit(f"Failed: {request}: {answer.decode()}")
        return time.perf_counter() - began


def report(book: books.Book) -> Rows:
    db = book.folder / "served.db"
    Book(db).post(*book.files)
    _, token = Tokens(Database(db)).create("benchmark", [Role.TREASURY], by="benchmark")
    deals = (json.dumps(book.new_deal(number)) for number in count())
    command = [XVA, "serve", "--port", "0", "--db", db]
    with (
        (book.folder / "serve.log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as server,
    ):
        try:
            url = server.stdout.readline().split()[-1] if server.stdout else ""
            reads, posts = asyncio.run(_load(lambda: _Client(url, token), lambda: next(deals)))
        finally:
            server.terminate()
    cuts = statistics.quantiles(reads, n=100)
    yield ["Reads", "Median", "95th percentile", "99th", "Worst", "Deals posted", "Median post"]
    yield [
        f"{len(reads):,}",
        *(f"{1000 * seconds:.0f} ms" for seconds in (cuts[49], cuts[94], cuts[98], max(reads))),
        f"{len(posts):,}",
        f"{statistics.median(posts):.2g} s",
    ]


async def _load(
    connect: Callable[[], _Client], deal: Callable[[], str]
) -> tuple[list[float], list[float]]:
    async with connect() as client:  # The first deal starts the worker's process.
        await client.call("POST /v1/events", deal())
    end = time.monotonic() + SECONDS

    async def repeat(request: str, body: Callable[[], str] = str) -> list[float]:
        times = []
        async with connect() as client:
            while time.monotonic() < end:
                times.append(await client.call(request, body()))
        return times

    readers = (repeat("GET /v1/balances") for _ in range(READERS))
    posts, *reads = await asyncio.gather(repeat("POST /v1/events", deal), *readers)
    return [seconds for own in reads for seconds in own], posts
