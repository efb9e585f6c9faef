"""Compare the learners by twin error and by time, and print the tables of docs/learners.md."""

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from api.files import read_sources
from benchmarks.books import DEALER, Book, Shape
from benchmarks.timing import Rows, print_table
from engine.learning.choice import with_learner
from engine.portfolio import Portfolio
from engine.validation.fitted import Fitted
from engine.validation.twin import twin_errors
from engine.validation.twin_estimator import TwinError
from engine.valuation import value_portfolio
from ledger.subject import subject_of

BOOKS = {"dealer": DEALER, "options": Shape(200, 3, 4, options=200)}
LEARNERS = "regression", "neural"
FIGURES = {"reserve": "CVA", "fva": "FVA", "kva": "KVA", "ec": "EC"}


def portfolio_of(shape: Shape) -> Portfolio:
    with tempfile.TemporaryDirectory() as folder:
        files = Book(shape, Path(folder) / "book").files
        with subject_of(None, read_sources(files)) as subject:
            return subject.portfolio


def over_dates(found: Sequence[TwinError]) -> str:
    """The root of the mean squared error. The dates' states are independent."""
    pooled = replace(
        found[0],
        square=statistics.fmean(each.square for each in found),
        square_error=math.hypot(*(each.square_error for each in found)) / len(found),
    )
    return f"{100 * pooled.error:.1f} ± {pooled.standard_error():.1%}"


def compared(name: str, rounds: int) -> Rows:
    errors = (f"Error of {figure}" for figure in FIGURES.values())
    yield ["Book", "Learner", "CPU time", *errors, "FVA today", "KVA today"]
    for learner in LEARNERS:
        # A tiny book loads the kernels and PyTorch. The real one is read anew, with nothing kept.
        value_portfolio(with_learner(portfolio_of(Shape(1, 2, 4, paths=64)), learner))
        portfolio = with_learner(portfolio_of(BOOKS[name]), learner)
        began = time.process_time()
        fitted = Fitted(portfolio)
        seconds, today = time.process_time() - began, fitted.valuation
        dates = [twin_errors(fitted, node, rounds).figures for node in fitted.nodes]
        errors = (over_dates([date[key] for date in dates]) for key in FIGURES)
        amounts = (
            f"{getattr(today, key):,.0f} ± {today.standard_errors[key]:,.0f}"
            for key in ("fva", "kva")
        )
        yield [name, learner, f"{seconds:.3g} s", *errors, *amounts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--book", choices=BOOKS, help="only this one")
    parser.add_argument("--rounds", type=int, default=2, help="of 256 states at each date")
    given = parser.parse_args()
    for name in [given.book] if given.book else BOOKS:
        print_table(compared(name, given.rounds))


if __name__ == "__main__":
    main()
