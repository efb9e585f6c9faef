"""Fold events in memory and value the final book once. Nothing is recorded."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from engine.errors import Refusal
from engine.model import Model
from engine.options import Options
from engine.portfolio import Portfolio
from engine.results import Valuation
from ledger.events.model_set import ModelSet
from ledger.intake import Intake, located
from ledger.needs import quotes_left_out
from ledger.state import BookState
from ledger.submission import Submission
from ledger.validation import validated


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
    intake = Intake.of(submissions)
    with overriding(intake, paths=paths, seed=seed):
        return _value(intake, options)


@contextmanager
def overriding(intake: Intake, **options: int | None) -> Iterator[dict[str, int]]:
    """Lay options over each model that is submitted, and blame them for faults of their own."""
    overrides = {name: given for name, given in options.items() if given is not None}
    unreadable = set(intake.problems)
    try:
        validated(Model, overrides)
        intake.events = [
            p._replace(event=p.event.model_copy(update=overrides))
            if isinstance(p.event, ModelSet)
            else p
            for p in intake.events
        ]
        yield overrides
    except Refusal as refused:
        raise Refusal(
            *(
                replace(p, source=f"--{p.field}", line=None, field=None)
                if p.field in overrides and p not in unreadable
                else p
                for p in refused.problems
            )
        ) from None


def _value(intake: Intake, options: Options) -> Valued:
    from engine.valuation import value_portfolio

    models = [p for p in intake.events if isinstance(p.event, ModelSet)]
    state = BookState()
    intake.fold(state, intake.unseen({}))
    portfolio = state.portfolio()
    try:
        valuation = value_portfolio(portfolio, options)
    except Refusal as refused:
        # Each event has been checked, so what is not a deal's fault is the model's.
        of_deals = any(problem.deal for problem in refused.problems)
        raise located(refused, intake.events if of_deals else models or intake.events) from None
    intake.notices += quotes_left_out(portfolio)
    if state.sealed:
        intake.notices.append("The bank has defaulted. These are the figures just before it did.")
    return Valued(portfolio, valuation, state.quote_ages(), intake.notices)
