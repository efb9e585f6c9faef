"""Why RC, RM and CET1 moved: the journal by driver, and a market event by kind of input."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from typing import TypeVar

from engine import results
from engine.checks import check_portfolio
from engine.curves.tenors import currency_of, is_index
from engine.errors import Refusal
from engine.market import Market
from engine.portfolio import Portfolio
from ledger import accounts
from ledger.events.base import Driver
from ledger.facts import Marks
from ledger.history import Record, driver_of
from ledger.pricing import Pricer
from ledger.standing import totals

EXPLAINED = ("rc", "rm", "cet1")
CLEARED_RESERVES = {"ccva": accounts.RC_CCVA, "cmva": accounts.RC_CMVA}
Moves = Counter[str]
"""By the names in those two, in minor units."""
_Quote = TypeVar("_Quote")


def moves_by_driver(record: Record) -> dict[Driver, Moves]:
    moves: dict[Driver, Moves] = defaultdict(Counter)
    for entry in record.entries:
        posted = totals(entry.postings)
        moved = {name: posted[name] for name in EXPLAINED} | cleared_reserves(entry.postings)
        moves[driver_of(entry.cause, record.events[0])].update(moved)
    return moves


def cleared_reserves(balances: Mapping[str, int]) -> dict[str, int]:
    return {name: -accounts.total(balances, family) for name, family in CLEARED_RESERVES.items()}


def split_market_move(record: Record, booked: Moves, pricer: Pricer) -> dict[str, Moves]:
    """Each kind of input is moved alone, on the same paths. What is left over is the residual."""
    if record.before is None:
        return {"residual": booked}
    portfolio, start = record.before
    changed = dict(_changes(portfolio, record.portfolio.market))
    if record.portfolio.services != portfolio.services:
        return {"members": booked}
    if len(changed) <= 1 or not any(terms.deals for terms in portfolio.netting_sets.values()):
        return {next(iter(changed), "residual"): booked}
    if start.method_version != results.METHOD_VERSION:
        start = pricer.value(portfolio)
    parts, residual = {}, booked.copy()
    for kind, market in changed.items():
        moved = replace(portfolio, market=market)
        try:
            check_portfolio(moved, as_posted=False)
        except Refusal:
            continue  # It cannot move alone, as when an asset takes a currency that is also new.
        parts[kind] = _remark(start, pricer.value(moved), portfolio)
        residual.subtract(parts[kind])
    return parts | {"residual": residual}


def _remark(before: Marks, after: Marks, portfolio: Portfolio) -> Moves:
    """The clean book is hedged and RM is part of CET1, so CET1 moves only against RC."""
    rc = after.rc - before.rc
    moves = Counter(rc=rc, rm=after.figures["kva"] - before.figures["kva"], cet1=-rc)
    cleared = [name for name, terms in portfolio.netting_sets.items() if terms.cleared_at]
    for figure in ("cva", "mva"):
        old, new = before.netting_sets[figure], after.netting_sets[figure]
        moves[f"c{figure}"] = sum(new.get(name, 0) - old.get(name, 0) for name in cleared)
    return moves


def _changes(portfolio: Portfolio, new: Market) -> Iterator[tuple[str, Market]]:
    """The old market with each kind of input moved alone, for the kinds that moved."""
    old = portfolio.market
    fixed = {name: days for name, days in new.fixings.items() if days != old.fixings.get(name)}
    levels = {name: fixed.pop(name) for name in new.assets if name in fixed}
    # An index's first curve moves its deals off the discount curve, and its reversal back.
    curves = {name: curve for name, curve in old.curves.items() if not is_index(name)}
    curves |= _requoted(curves, new.curves)
    curves |= {n: c for n, c in new.curves.items() if is_index(n) and currency_of(n) in curves}
    credit, own = _requoted(old.credit, new.credit), _own_names(portfolio, new)
    kinds = {
        "rates": replace(old, curves=curves).updated(Market(fixings=fixed)),
        "fx": old.updated(Market(fx=_requoted(old.fx, new.fx))),
        "assets": old.updated(Market(assets=_requoted(old.assets, new.assets), fixings=levels)),
        "client_credit": _with_credit(old, new, credit.keys() - own),
        "own_credit": _with_credit(old, new, credit.keys() & own),
    }
    return ((kind, market) for kind, market in kinds.items() if market != old)


def _own_names(portfolio: Portfolio, market: Market) -> set[str]:
    """The bank, and the source of its proxy unless a client or a member has that curve too."""
    proxies = market.proxies()
    source = proxies.pop(portfolio.bank, portfolio.bank)
    clients = {*proxies.values(), *(s.counterparty for s in portfolio.netting_sets.values())}
    clients.update(name for service in portfolio.services.values() for name in service.standing)
    return {portfolio.bank} | ({source} - clients)


def _with_credit(old: Market, new: Market, names: Set[str]) -> Market:
    """A name that moves on to a proxy brings its source, if that is new."""
    sources = {source for name in names if (source := new.credit[name].proxy)} - old.credit.keys()
    return old.updated(Market(credit={name: new.credit[name] for name in (*names, *sources)}))


def _requoted(old: Mapping[str, _Quote], new: Mapping[str, _Quote]) -> dict[str, _Quote]:
    """A first quote is left out, and so is one taken back: no deal could have needed it."""
    return {name: new[name] for name in old if name in new and new[name] != old[name]}
