"""What moves of the market, and each default, would do to the books. Nothing is recorded."""

import datetime as dt
import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from engine.errors import Problem, refuse_any
from engine.options import Options
from engine.portfolio import Portfolio
from engine.results import Valuation
from engine.risk.bumps import Bump
from engine.risk.factors import factors_of
from engine.risk.revaluing import Change, Revaluer
from engine.risk.sensitivities import Sensitivity, sensitivity
from ledger.events.counterparty_defaulted import CounterpartyDefaulted
from ledger.needs import factors_in_use, live_members, references
from ledger.rolling import last_flow
from ledger.state import BookState

_DEFAULT = "default:"
_KINDS = ("rate", "fx", "asset", "credit", "volatility", "default")
_KINDS_OF_VOLATILITY = tuple(f"volatility:{kind}" for kind in _KINDS[:4])


@dataclass(frozen=True)
class Risk:
    base: Valuation
    sensitivities: dict[str, Sensitivity]
    jumps: dict[str, Change]
    """By the name that defaults."""
    unused: list[str]
    """Factors of the kinds asked for, which no live deal or margin depends on."""
    members: dict[str, list[str]]
    """By service that the bank has joined: the others that live."""


def risk_of(state: BookState, wanted: Sequence[str], by_tenor: bool, options: Options) -> Risk:
    """`wanted` holds factors, such as rate:EUR or default:NAME, and kinds of them. None is all."""
    portfolio = state.portfolio()
    chosen, unused = _chosen(portfolio, wanted or _KINDS)
    names = [f.removeprefix(_DEFAULT) for f in chosen if f.startswith(_DEFAULT)]
    bumps = [Bump.of(portfolio, f) for f in chosen if not f.startswith(_DEFAULT)]
    horizon = _horizon(portfolio) if by_tenor else None
    ladders = [bump.ladder(horizon) if horizon else [] for bump in bumps]
    done, total = count(1), 1 + len(names) + sum(2 * max(len(own), 1) for own in ladders)

    options.report("moves", 0, total)
    revaluer = Revaluer(portfolio, options)

    def change_to(other: Portfolio) -> Change:
        options.report("moves", next(done), total)
        return revaluer.change_to(other)

    found = {
        b.factor: sensitivity(b, own, change_to) for b, own in zip(bumps, ladders, strict=True)
    }
    jumps = {name: change_to(_after_default(state, name)) for name in names}
    services = sorted(portfolio.services.items())
    members = {name: [n for n in s.standing if n not in s.in_default] for name, s in services}
    return Risk(revaluer.base, found, jumps, unused, members)


def _after_default(state: BookState, name: str) -> Portfolio:
    """By the event itself. Default swaps on the name settle at its quoted recovery."""
    after, setting = state.copy(), state.setting
    is_covered = name in references(state.portfolio())
    recovery = setting.market.credit[name].recovery if is_covered else None
    event = CounterpartyDefaulted(id="jtd", date=setting.date, counterparty=name, recovery=recovery)
    event.apply(after)
    return after.portfolio()


def _horizon(portfolio: Portfolio) -> dt.date:
    deals = (deal for own in portfolio.netting_sets.values() for deal in own.deals.values())
    return max(map(last_flow, deals), default=portfolio.date)


def _chosen(portfolio: Portfolio, wanted: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those to find, and those passed over. One that is named in full is always found."""
    defaults = [_DEFAULT + name for name in _mortal(portfolio)]
    known, kinds = [*factors_of(portfolio), *defaults], (*_KINDS, *_KINDS_OF_VOLATILITY)
    refuse_any(_unknown(name, [*known, *kinds]) for name in wanted if name not in (*known, *kinds))
    starts = tuple(f"{name}:" for name in wanted if name in kinds)
    asked = [factor for factor in known if factor in wanted or factor.startswith(starts)]
    found = {*wanted, *defaults, *factors_in_use(portfolio)}
    return [f for f in asked if f in found], [f for f in asked if f not in found]


def _mortal(portfolio: Portfolio) -> list[str]:
    """The live clients with deals or margin, members, and names that default swaps are on."""
    sets = (own for own in portfolio.netting_sets.values() if not own.faces_ccp)
    names = {own.counterparty for own in sets if own.deals or own.margin.currencies()}
    names |= references(portfolio) | live_members(portfolio)
    return sorted((names & portfolio.market.credit.keys()) - portfolio.defaults.keys())


def _unknown(name: str, known: Sequence[str]) -> Problem:
    spelt = {factor.casefold(): factor for factor in known}
    alike = [own for folded, own in spelt.items() if f":{folded}".endswith(f":{name.casefold()}")]
    near = alike or [spelt[n] for n in difflib.get_close_matches(name.casefold(), spelt)]
    remedy = f"Name one such as rate:CCY or default:NAME, or a kind: {', '.join(_KINDS)}."
    cause = f"The book has no factor {name!r}."
    if name.startswith(_DEFAULT):
        cause += (
            " Only a live client with deals or margin, a swap's reference"
            " or a clearing member can default."
        )
    asking = f"Did you mean {' or '.join(near)}? " if near else ""
    return Problem(source="--factor", cause=cause, remedy=asking + remedy)
