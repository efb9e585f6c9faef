"""Fold events in memory and value the final book once. Nothing is recorded."""

from collections.abc import Iterable
from typing import NamedTuple

from engine.options import Options
from engine.portfolio import Portfolio
from engine.results import Valuation
from ledger.subject import subject_of
from ledger.submission import Submission


class Valued(NamedTuple):
    portfolio: Portfolio
    valuation: Valuation
    quote_ages: dict[str, int]
    notices: list[str]


def value_events(
    submissions: Iterable[Submission],
    *,
    paths: int | None = None,
    seed: int | None = None,
    options: Options,
) -> Valued:
    """`paths` and `seed` stand in for those of the model."""
    from engine.valuation import value_portfolio

    with subject_of(None, submissions, paths=paths, seed=seed) as subject:
        valuation = value_portfolio(subject.portfolio, options)
    return Valued(subject.portfolio, valuation, subject.state.quote_ages(), subject.notices)
