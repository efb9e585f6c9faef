"""From volatility quotes to a model_set event for review. Nothing is recorded."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from engine.calibration.bootstrap import calibrate
from engine.calibration.quotes import Fit, Quote
from engine.calibration.targets import Target, target_of
from engine.errors import Problem, Refusal, refusal, refuse_any
from engine.model import Model
from engine.portfolio import Portfolio
from engine.terms import digest_of
from engine.volatility import HullWhite
from ledger.closing.days import OpenDays
from ledger.events.book_opened import BookOpened
from ledger.events.market_observed import MarketObserved
from ledger.events.model_set import ModelSet
from ledger.intake import Intake
from ledger.state import BookState
from ledger.subject import opens_a_book
from ledger.submission import Submission
from ledger.validation import validated
from ledger.writer import Writer

MeanReversions = float | Mapping[str, float] | None
"""For every currency whose swaptions are quoted, or for some of them."""
_OPTION = "--mean-reversion"


class Calibrated(NamedTuple):
    portfolio: Portfolio
    """On the date of the quotes, with the new model."""
    event: dict[str, Any]
    fits: list[Fit]
    quote_ages: dict[str, int]
    notices: list[str]


def calibration(
    writer: Writer,
    rows: Sequence[Submission],
    events: Sequence[Submission],
    mean_reversion: MeanReversions,
) -> Calibrated:
    """The events follow those of the book, unless they open one of their own."""
    quotes, intake = _quotes(rows), Intake.of(events)
    state = _state(writer, intake, alone=opens_a_book(events))
    day = _day(quotes, state)
    # Once the quotes' day is closed, the event must wait for the next.
    posted_on = day if day != state.closed_through else OpenDays.of(state).first or day
    state.change(date=day)
    before = state.setting
    reversions = _mean_reversions(mean_reversion, quotes, before.model)
    model, fits = calibrate(_targets(quotes, before, reversions), before, reversions)
    # With the old model in the id, going back to an earlier fit is not taken for a repeat.
    name = f"calibration-{day}-{digest_of(before.model, model)[:8]}"
    event = {"id": name, "date": posted_on.isoformat(), "type": ModelSet.type}
    event |= model.model_dump(mode="json", exclude_none=True)
    notices = [*(notice for row in rows for notice in row.notices), *intake.notices]
    notices += _left_behind(before, {fit.factor for fit in fits})
    return Calibrated(replace(before, model=model), event, fits, state.quote_ages(), notices)


_Quotes = list[tuple[Submission, Quote]]


@contextmanager
def _collecting(problems: list[Problem], row: Submission) -> Iterator[None]:
    try:
        yield
    except Refusal as refused:
        problems += refused.at(row.source, row.line).problems


def _quotes(rows: Sequence[Submission]) -> _Quotes:
    if not rows:
        raise Refusal(Problem(cause="There is nothing to fit.", remedy="Give some quotes."))
    quotes, problems = [], list[Problem]()
    for row in rows:
        with _collecting(problems, row):
            refuse_any([row.fault] if row.fault else ())
            if "type" in row.fields:
                raise refusal("type", "This is an event, not a quote.", "Give it with --events.")
            quotes.append((row, validated(Quote, dict(row.fields))))
    refuse_any(problems)
    return quotes


def _state(writer: Writer, intake: Intake, *, alone: bool) -> BookState:
    if not alone:
        return writer.state_after(intake)
    if not any(isinstance(placed.event, ModelSet) for placed in intake.events):
        # Deals cannot be judged before there is a model, and the fit does not depend on them.
        intake.events = [
            p for p in intake.events if isinstance(p.event, BookOpened | MarketObserved)
        ]
    state = BookState()
    intake.fold(state, intake.unseen({}))
    return state


def _day(quotes: _Quotes, state: BookState) -> dt.date:
    (first, day), today = (quotes[0][0], quotes[0][1].date), state.setting.date
    problems: list[Problem] = []
    with _collecting(problems, first):
        if day < today:
            raise refusal(
                "date",
                f"The quotes are of {day}, but the book has reached {today}.",
                "Give that day's quotes, or the events up to their own day with --events.",
            )
    for row, quote in quotes:
        with _collecting(problems, row):
            if quote.date != day:
                cause = f"This quote is of {quote.date}, and the first is of {day}."
                raise refusal("date", cause, "Fit one day's quotes at a time.")
    refuse_any(problems)
    return day


def _mean_reversions(given: MeanReversions, quotes: _Quotes, model: Model) -> dict[str, float]:
    quoted = {quote.name for _, quote in quotes if quote.kind == "swaption"}
    chosen: Mapping[str, float] = {}
    if given is not None:
        chosen = (
            given
            if isinstance(given, Mapping)
            else dict.fromkeys(quoted or ["any currency"], given)
        )
    if unused := [str(currency) for currency in chosen if currency not in quoted]:
        cause = f"No swaption of {' or '.join(sorted(unused))} is quoted."
        raise Refusal(Problem(source=_OPTION, cause=cause, remedy="Leave it out, or quote some."))
    found = {currency: terms.mean_reversion for currency, terms in model.rates.items()}
    for currency, reversion in chosen.items():
        try:
            terms = validated(HullWhite, {"mean_reversion": reversion, "volatility": 0})
        except Refusal as refused:
            raise Refusal(
                *(replace(p, source=_OPTION, field=None) for p in refused.problems)
            ) from None
        found[currency] = terms.mean_reversion
    return found


def _targets(
    quotes: _Quotes, portfolio: Portfolio, reversions: Mapping[str, float]
) -> list[Target]:
    with_rates = {*reversions, *(quote.name for _, quote in quotes if quote.kind == "swaption")}
    targets: dict[Quote, Target] = {}
    problems: list[Problem] = []
    for row, quote in quotes:
        with _collecting(problems, row):
            target = target_of(quote, portfolio, with_rates)
            option = quote.model_copy(update={"volatility": 0})
            if targets.setdefault(option, target).quote != quote:
                cause = "An earlier quote gives the same option another volatility."
                raise refusal("volatility", cause, "Keep one of them.")
            if target.swaption and quote.name not in reversions:
                cause = f"The model has no mean reversion for {quote.name}."
                remedy = f"Give one, as in {_OPTION} {quote.name}=0.03."
                problems.append(Problem(source=_OPTION, cause=cause, remedy=remedy))
    refuse_any(problems)
    return list(targets.values())


def _left_behind(portfolio: Portfolio, fitted: set[str]) -> Iterator[str]:
    """Options on FX and assets feel the rates' volatility too."""
    model, assets = portfolio.model, portfolio.market.assets
    rates = {f"fx:{currency}": [currency, portfolio.currency] for currency in model.fx}
    rates |= {f"asset:{name}": [assets[name].currency] for name in model.assets if name in assets}
    moved = [
        f for f, used in rates.items() if f not in fitted and {f"rate:{c}" for c in used} & fitted
    ]
    if moved:
        yield (
            f"The volatility of {', '.join(moved)} is kept, but the new rates change what their "
            "options are worth. Quote those too to fit them."
        )
