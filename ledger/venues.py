"""One new deal, priced where it is booked and in the bank's own account at each CCP."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from engine.errors import Problem, Refusal
from engine.margin_calls import margin_due
from engine.options import Options
from engine.portfolio import Portfolio
from ledger.events.deals import DealBooked
from ledger.history import Record
from ledger.intake import Intake
from ledger.money import rounded_units
from ledger.writer import Rehearsed


class Venue(NamedTuple):
    """Amounts are minor units."""

    netting_set: str
    service: str | None
    """None if the deal is bilateral."""
    record: Record | None = None
    """The booking there, unless it is refused."""
    initial_margin: int = 0
    """The change in what the bank must post."""
    default_fund: int = 0
    problems: tuple[Problem, ...] = ()


def venues(
    records: list[Record], intake: Intake, rehearse: Callable[[Intake], Rehearsed], options: Options
) -> list[Venue]:
    """The given one first. There are none for a package, or for a deal that is a client's own."""
    if len(records) != 1 or len(records[0].trades) != 1:
        return []
    (record,) = records
    event, home, _ = record.trades[0]
    others = sorted(record.portfolio.services.keys() - {home.name})
    if not (others and isinstance(event, DealBooked)) or (home.cleared_at and not home.faces_ccp):
        return []
    found = [_priced(record, options)]
    for service in others:
        moved = event.model_copy(update={"netting_set": service})
        events = [p._replace(event=moved) if p.event.id == event.id else p for p in intake.events]
        try:
            there = rehearse(replace(intake, events=events))
        except Refusal as refused:
            found.append(Venue(service, service, problems=tuple(refused.problems)))
        else:
            found += (_priced(own, options) for own in there.records if own.trades)
    return found


def _priced(record: Record, options: Options) -> Venue:
    home = record.trades[0].netting_set
    after = _collateral(home.name, record.portfolio, options)
    before = _collateral(home.name, record.before.portfolio, options) if record.before else (0, 0)
    return Venue(home.name, home.cleared_at, record, after[0] - before[0], after[1] - before[1])


def _collateral(name: str, portfolio: Portfolio, options: Options) -> tuple[int, int]:
    """The initial margin and the contribution to a default fund that are asked of the bank."""
    from engine.valuation import value_portfolio

    margin = margin_due(portfolio.netting_sets[name], portfolio, options).initial_posted_required
    fund = 0.0
    if name in portfolio.services:
        fund = value_portfolio(portfolio, options).services[name].contribution
    return rounded_units(margin or 0.0, portfolio.currency), rounded_units(fund, portfolio.currency)
