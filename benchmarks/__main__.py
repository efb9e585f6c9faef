"""Measure the figures of docs/performance.md, and print them as its tables."""

import argparse
import json
import os
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks import books, ccp, history, kernels, serving
from benchmarks.books import BANK, DEALER, MIXED, PEER, Shape
from benchmarks.race import run_ore
from benchmarks.timing import REPEATS, XVA, Process, Rows, print_table, spread, timed, timed_process
from engine.compute.backend import backend_named
from xva import Book


class Benchmarks:
    def __init__(self, folder: Path, ore_python: str | None, long_book: Path | None) -> None:
        self._ore_python, self._folder = ore_python, folder
        self._long_book = long_book or folder / "long.db"
        self._book = cache(lambda shape: books.Book(shape, folder / str(hash(shape))))
        self._value = cache(self._value_once)
        os.environ["XVA_CACHE_DIR"] = str(folder / "cache")
        # A small book compiles the kernels.
        Book(folder / "warm.db").post(
            *self._book(replace(DEALER, deals=20, paths=64, csa=True)).files
        )

    def _value_once(self, shape: Shape) -> tuple[Process, dict[str, Any]]:
        done = timed_process(sys.executable, "-m", "benchmarks.staged", *self._book(shape).files)
        return done, json.loads(done.output)

    def ore(self) -> Rows:
        yield ["Engine", "Paths", "Grid", "Whole process", "CVA"]
        book = self._book(PEER)
        ours = [timed_process(XVA, "value", *book.files, "--json") for _ in range(REPEATS)]
        result = json.loads(ours[0].output)
        cva = f"{result['cva']:,.0f} ± {result['standard_errors']['cva']:,.0f}"
        yield ["xva-ledger", "8,192", "6 months", spread([p.seconds for p in ours]), cva]
        for paths, grid, label in (8192, "61,6M", "6 months"), (2048, "366,1M", "1 month"):
            if self._ore_python:
                seconds, their_cva = run_ore(self._ore_python, book, paths, grid)
                yield ["ORE", f"{paths:,}", label, f"{seconds:.3g} s", f"{their_cva:,.0f}"]

    def books(self) -> Rows:
        large = replace(DEALER, paths=100_000)
        yield from self._whole_books(
            ("peer", PEER),
            ("dealer", DEALER),
            ("dealer", large),
            ("dealer with CSAs", replace(large, csa=True)),
            ("bank", BANK),
        )

    def options(self) -> Rows:
        self._value(replace(MIXED, deals=200, options=200, paths=64))  # It compiles their kernels.
        yield from self._whole_books(
            ("mixed", MIXED), ("mixed with CSAs", replace(MIXED, csa=True))
        )

    def _whole_books(self, *named: tuple[str, Shape]) -> Rows:
        stages = "reading", "cash flows", "clients", "capital"
        yield [
            "Book",
            "Paths",
            "Whole process",
            *map(str.capitalize, stages),
            "Peak memory",
            "KVA error",
        ]
        for name, shape in named:
            done, result = self._value(shape)
            times = [
                f"{seconds:.1f} s" for seconds in (done.seconds, *map(result["stages"].get, stages))
            ]
            yield [
                name,
                f"{shape.paths:,}",
                *times,
                f"{done.gigabytes:.1f} GB",
                f"{result['kva_error']:.2%}",
            ]

    def scaling(self) -> Rows:
        yield ["Ten times the", "From", "To", "Ratio of times"]
        for what, small, large in (
            ("deals", replace(DEALER, deals=1_000), DEALER),
            ("paths", DEALER, replace(DEALER, paths=81_920)),
            ("clients", DEALER, replace(DEALER, clients=100)),
        ):
            first, second = (self._value(shape)[0].seconds for shape in (small, large))
            ends = (
                f"{getattr(s, what):,}: {t:.1f} s" for s, t in ((small, first), (large, second))
            )
            yield [what, *ends, f"{second / first:.1f}"]

    def events(self) -> Rows:
        yield ["On the dealer book", "Time"]
        book = self._book(DEALER)
        db, file = book.folder / "book.db", book.folder / "new.jsonl"
        running = Book(db)
        yield [
            "Post its 10,000 deals, with their shares",
            f"{timed(running.post, *book.files):.3g} s",
        ]
        deals = [timed(running.post, book.new_deal(n)) for n in range(REPEATS)]
        yield ["One new deal, in a running process", spread(deals)]
        deals = []
        for number in range(REPEATS, 2 * REPEATS):
            books.write_events(file, [book.new_deal(number)])
            deals.append(timed_process(XVA, "post", file, "--db", db).seconds)
        yield ["One new deal, from the command line", spread(deals)]
        for command in ("balances", "--db", db), ("--help",):
            times = [timed_process(XVA, *command).seconds for _ in range(REPEATS)]
            yield [f"`xva {command[0]}`", spread(times)]
        dividend = {"type": "dividend_paid", "date": books.TODAY, "amount": 1, "override": "timed"}
        dividends = [timed(running.post, dividend | {"id": f"d{n}"}) for n in range(REPEATS)]
        yield ["A dividend, in a running process", spread(dividends)]

    def serving(self) -> Rows:
        yield from serving.report(self._book(PEER))

    def history(self) -> Rows:
        yield from history.report(self._long_book, self._folder)

    def ccp(self) -> Rows:
        yield from ccp.report(self._folder)

    def kernels(self) -> Rows:
        yield from kernels.report(self._book(replace(DEALER, paths=32_768)).files)


def main() -> None:
    parts = "ore", "books", "options", "scaling", "events", "serving", "history", "kernels", "ccp"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--ore-python", help="a Python that has open-source-risk-engine")
    parser.add_argument("--long-book", type=Path, help="where history keeps its book for next time")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"Back end: {backend_named('auto').name}\n")
    with tempfile.TemporaryDirectory() as folder:
        benchmarks = Benchmarks(Path(folder), options.ore_python, options.long_book)
        for part in options.parts or parts:
            print_table(getattr(benchmarks, part)())


if __name__ == "__main__":
    main()
