"""Where the bank stands under each scenario, and what it could go on to pay."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from engine.errors import Problem, Refusal, refuse_any
from engine.margin_calls import margin_due
from engine.options import Options
from engine.portfolio import Portfolio
from engine.results import Valuation
from engine.runoff import RunOff, project_run_off
from engine.valuation import value_portfolio
from ledger.books import Books
from ledger.events.base import Event
from ledger.money import as_decimal
from ledger.needs import live_members
from ledger.state import BookState
from ledger.stress.posting import Plan
from ledger.stress.scenarios import Scenario
from ledger.stress.waterfalls import Covers
from ledger.subject import Kept, Subject


class Outcome(NamedTuple):
    books: Books
    valuation: Valuation
    run_off: RunOff
    variation_calls: float
    """Still to be called from the live clients and the CCPs, less what they may call."""
    state: BookState


class Stressed(NamedTuple):
    plan: Plan
    events: list[Event]
    outcome: Outcome


def going_concern(subject: Subject, options: Options) -> Kept:
    if subject.state.sealed:
        cause = "The bank has defaulted, so there is nothing left to stress."
        raise Refusal(Problem(cause=cause, remedy="Leave out bank_defaulted."))
    return subject.posted(options)


def stress(
    subject: Subject, scenarios: Sequence[Scenario], options: Options
) -> tuple[Outcome, list[Stressed]]:
    """The base, and each scenario on its paths. All are checked before any is valued."""
    base, plans = going_concern(subject, options), []
    problems: list[Problem] = []
    covers = Covers(portfolio := base.state.portfolio(), options.backend)
    clears = bool(live_members(portfolio))
    for scenario in (s for s in scenarios if s.is_asked_for or clears or not s.needs_a_service):
        try:
            plans.append(Plan(scenario, base, covers))
        except Refusal as refused:
            problems += refused.problems
    refuse_any(problems)
    unstressed, stressed = _outcome(base, options), []
    for done, plan in enumerate(plans):
        options.report("scenarios", done, len(plans))
        kept, events = plan.posted(options)
        stressed.append(Stressed(plan, events, _outcome(kept, options) if events else unstressed))
    return unstressed, stressed


def _outcome(kept: Kept, options: Options) -> Outcome:
    portfolio, standing = kept.state.portfolio(), kept.books.standing()
    cet1, paid_in = (
        float(as_decimal(units, standing.currency)) for units in (standing.cet1, standing.paid_in)
    )
    return Outcome(
        kept.books,
        valuation := value_portfolio(portfolio, options),
        project_run_off(portfolio, options, cet1=cet1, paid_in=paid_in),
        _variation_calls(portfolio, valuation),
        kept.state,
    )


def _variation_calls(portfolio: Portfolio, valuation: Valuation) -> float:
    # Initial margin would take a simulation for each netting set.
    no_initial = {"posted_im_level": None, "received_im_level": None}
    sets = (
        replace(netting_set, csa=netting_set.csa.model_copy(update=no_initial))
        for netting_set in portfolio.netting_sets.values()
        if netting_set.csa and not netting_set.faces_ccp
    )
    calls = [margin_due(netting_set, portfolio).variation_call for netting_set in sets]
    calls += (
        valuation.netting_sets[name].mtm - portfolio.worth(account.margin.variation)
        for name, account in portfolio.netting_sets.items()
        if account.faces_ccp
    )
    return sum(calls, 0.0)
