"""What reading, posting and verifying cost on a book of 100,000 events."""

import os
import random
import shutil
import sqlite3
import statistics
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.books import write_events
from benchmarks.long_book import Life, build, stand_in
from benchmarks.timing import REPEATS, XVA, Rows, timed_process
from engine.options import PLAIN
from ledger.history import marks_at, state_at
from ledger.snapshots import saved_states
from ledger.store.database import Database
from ledger.submission import Submission
from ledger.writer import Writer
from xva import Book

DAYS, SHORT_DAYS = 250, 50
_DATES, _POSTS = 50, 20
_WIDE_CLIENTS = 2_000
Work = Callable[[], object]


def report(long_book: Path, folder: Path) -> Rows:
    """The long book is built if it is not there. Events are timed on a copy of it."""
    books = {SHORT_DAYS: folder / "short.db", DAYS: long_book}
    for days, path in books.items():
        if not path.exists():
            build(path, days)
        elif not _has_snapshots(path):
            Book(path).verify(rebuild=True)  # Another version of the program built it.
    columns = [dict(_figures(path, days, folder / "copy.db")) for days, path in books.items()]
    yield ["Median and worst; CPU time in brackets", *(f"After {days} days" for days in books)]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]
    yield [f"Bytes per valuation, {_WIDE_CLIENTS:,} clients", _wide(folder / "wide.db"), ""]


def _has_snapshots(path: Path) -> bool:
    with Database(path).existing() as log:
        return any(saved_states(log, 0, log.header_at(None, None).sequence))


def _figures(path: Path, days: int, copy: Path) -> Iterable[tuple[str, str]]:
    for table in ("events", "records", "postings"):
        yield table.capitalize(), f"{_sql(path, f'SELECT count(*) FROM {table}')[0][0]:,}"
    points = random.Random(1).choices(_sql(path, "SELECT sequence, date FROM records"), k=_DATES)
    yield (
        "Open the book and read balances on a date",
        _timed(partial(_balances, path, day) for _, day in points),
    )
    for name, read in ("the valuation", marks_at), ("the deals and the market", state_at):
        yield f"Read {name} at a record", _timed(partial(_read, path, read, n) for n, _ in points)
    yield "`xva verify`", _timed([partial(timed_process, XVA, "verify", "--db", path)])

    life = Life()
    life.opening()
    for _ in range(days):
        life.day()
    shutil.copy(path, copy)
    running = Writer(Database(copy))
    with stand_in():
        _post(running, *life.day()[:-1])
        for name, event in ("dividend", life.dividend), ("deal", life.deal):
            posts = (partial(_post, running, event()) for _ in range(_POSTS))
            yield f"One {name}, by a running writer", _timed(posts)
            posts = (partial(_post, Writer(Database(copy)), event()) for _ in range(_POSTS))
            yield f"One {name}, by a new writer", _timed(posts)
    files = [copy.with_name(f"dividend-{number}.jsonl") for number in range(REPEATS)]
    for file in files:
        write_events(file, [dict(life.dividend().fields)])
    commands = (partial(timed_process, XVA, "post", file, "--db", copy) for file in files)
    yield "One dividend, from the command line", _timed(commands)
    copy.unlink()

    yield "Bytes per valuation", _valuation_bytes(path, 0)
    [(count, size)] = _sql(path, "SELECT count(*), sum(length(content)) FROM snapshots")
    yield "Snapshots", f"{count}, {size / 1e6:.1f} MB"
    yield "File", f"{path.stat().st_size / 1e6:.0f} MB"


def _wide(path: Path) -> str:
    """Single deals, on a book in which nearly every client already has some."""
    life, writer = Life(_WIDE_CLIENTS), Writer(Database(path))
    with stand_in():
        _post(writer, *life.opening())
        _post(writer, *(life.deal()._replace(table=1) for _ in range(5 * _WIDE_CLIENTS)))
        [(start,)] = _sql(path, "SELECT max(sequence) FROM records")
        _post(writer, *(life.deal() for _ in range(500)))
    return _valuation_bytes(path, start)


def _valuation_bytes(path: Path, after: int) -> str:
    query = f"SELECT length(content) FROM facts WHERE name LIKE '%valuation' AND sequence > {after}"
    sizes = [size for (size,) in _sql(path, query)]
    return f"{statistics.mean(sizes):,.0f} on average; {max(sizes):,} whole"


def _balances(path: Path, day: str) -> None:
    Book(path).balances(as_of=day)


def _read(path: Path, read: Callable[..., object], sequence: int) -> None:
    with Database(path).existing() as log:
        read(log, sequence)


def _post(writer: Writer, *events: Submission) -> None:
    writer.post(events, posted_by="benchmark", options=PLAIN)


def _timed(works: Iterable[Work]) -> str:
    """CPU time stands beside the clock's, since other programs may share the machine."""
    wall, cpu = [], []
    for work in works:
        began = time.perf_counter(), _cpu_seconds()
        work()
        wall.append(time.perf_counter() - began[0])
        cpu.append(_cpu_seconds() - began[1])
    chosen: list[Callable[[list[float]], float]] = [statistics.median, max][: len(wall)]
    return "; ".join(f"{_written(of(wall))} ({_written(of(cpu))})" for of in chosen)


def _cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _written(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.0f} ms"


def _sql(path: Path, query: str) -> list[Any]:
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()
