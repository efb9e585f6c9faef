"""The processor time of `xva risk`, as the table of docs/risk.md."""

import os
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

from api.demo import run_demo
from benchmarks import books
from benchmarks.timing import Rows, print_table
from xva import Book

PATHS = 1024


def _row(label: str, db: Path, *files: Path, **options: Any) -> list[str]:
    starts: list[float] = []

    def note(stage: str, done: int, total: int) -> None:
        if stage == "moves":
            starts.append(time.process_time())

    began = time.process_time()
    Book(db, progress=note).risk(*files, paths=PATHS, **options)
    ended = time.process_time()
    first, *later = (end - start for start, end in pairwise([*starts, ended]))
    seconds = f"{first:.2f} s", f"{median(later):.2f} s", f"{ended - began:.0f} s"
    return [label, str(len(starts)), *seconds]


def report(folder: Path) -> Rows:
    yield ["Book", "Valuations", "The first", "Each later one", "In all"]
    demo, none = Path(run_demo(folder / "demo", None)["db"]), folder / "none.db"
    yield _row("Demo", demo)
    yield _row("Demo, by tenor", demo, by_tenor=True)
    many = books.Book(replace(books.DEALER, deals=2_000, clients=200), folder / "many")
    factors = [f"{kind}:{name}" for name in many.clients[::20] for kind in ("credit", "default")]
    label = "2,000 swaps with 200 clients: the spreads and defaults of ten"
    yield _row(label, none, *many.files, factor=factors)
    yield _row("Dealer", none, *books.Book(books.DEALER, folder / "dealer").files)


if __name__ == "__main__":
    os.environ["XVA_CACHE_MB"] = "0"
    with tempfile.TemporaryDirectory() as scratch:
        print_table(report(Path(scratch)))
