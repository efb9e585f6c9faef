"""The processor time of `xva risk` and the truth of its errors, as the tables of docs/risk.md."""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any

from api.demo import run_demo
from benchmarks import books
from benchmarks.timing import Rows, print_table
from xva import Book

PATHS, SEEDS = 1024, 20
_FACTORS = "rate:EUR-6M", "volatility:fx:USD", "credit:UTILITY", "credit:SAMPLE-BANK"
_FIGURES = "cva", "fva", "mva", "kva", "cet1"


def _row(label: str, db: Path, *files: Path, **options: Any) -> list[str]:
    starts: list[float] = []

    def note(stage: str, done: int, total: int) -> None:
        if stage == "moves":
            starts.append(time.process_time())

    began = time.process_time()
    Book(db, progress=note).risk(*files, **{"paths": PATHS} | options)
    ended = time.process_time()
    first, *later = (end - start for start, end in pairwise([*starts, ended]))
    seconds = f"{first:.2f} s", f"{median(later):.2f} s", f"{ended - began:.0f} s"
    return [label, str(len(starts)), *seconds]


def times(demo: Path, folder: Path) -> Rows:
    yield ["Book", "Valuations", "The first", "Each later one (median)", "In all"]
    none = folder / "none.db"
    yield _row("Demo", demo)
    yield _row("Demo, by tenor", demo, by_tenor=True)
    many = books.Book(replace(books.DEALER, deals=2_000, clients=200), folder / "many")
    factors = [f"{kind}:{name}" for name in many.clients[::20] for kind in ("credit", "default")]
    label = "2,000 swaps with 200 clients: the spreads and defaults of ten"
    yield _row(label, none, *many.files, factor=factors)
    dealer = books.Book(books.DEALER, folder / "dealer").files
    yield _row("Dealer", none, *dealer)
    yield _row("Dealer at 8,192 paths: one curve", none, *dealer, factor="rate:EUR", paths=8192)


def errors(demo: Path, folder: Path) -> Rows:
    yield ["Spread over seeds / standard error", *map(str.upper, _FIGURES)]
    book, wanted = Book(demo), [*_FACTORS, "default:UTILITY"]
    runs = [book.risk(factor=wanted, seed=seed) for seed in range(1, SEEDS + 1)]
    for factor in wanted:
        found = [r["sensitivities"].get(factor) or r["jumps_to_default"]["UTILITY"] for r in runs]
        row = [f"`{factor}`"]
        for key in _FIGURES:
            stated = fmean(own["standard_errors"][key] ** 2 for own in found) ** 0.5
            row.append(f"{stdev(own[key] for own in found) / stated:.1f}" if stated else "")
        yield row


def main() -> None:
    parts = {"times": times, "errors": errors}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.risk", description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    os.environ["XVA_CACHE_MB"] = "0"
    with tempfile.TemporaryDirectory() as scratch:
        print_table(part(Path(run_demo(Path(scratch, "demo"), None)["db"]), Path(scratch)))


if __name__ == "__main__":
    main()
