"""What each valuation of a period was given: the first in full, and then what changed."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from engine.portfolio import Deal, NettingSet, Portfolio
from ledger.facts import ROLL, VALUATIONS, Roll
from ledger.history import folded
from ledger.past import recalled
from ledger.posting import fold_record, fold_roll
from ledger.records import Body, Cause, canonical
from ledger.source import Source
from ledger.state import BookState
from reports.evidence.views import Period

_SETTING = ("date", "bank", "currency", "hurdle_rate", "es_level", "market", "model", "services")
_AGREEMENT = ("counterparty", "margin_period_days", "csa", "margin", "defaulted_on", "cleared_at")


def input_lines(period: Period) -> Iterator[bytes]:
    last = None
    for sequence, cause, now in _valued(period):
        line = {"sequence": sequence, "cause": cause, **_changed(last, now, _SETTING)}
        line["netting_sets"] = _netting_sets(last, now)
        yield f"{canonical(line)}\n".encode()
        last = now


def _valued(period: Period) -> Iterator[tuple[int, Cause, Portfolio]]:
    state = folded(period.log, BookState(), 0, period.after)
    for header, body in period.records():
        for cause, portfolio in valued_in(period.log, state, header.sequence, body):
            yield header.sequence, cause, portfolio


def valued_in(
    log: Source, state: BookState, sequence: int, body: Body
) -> Iterator[tuple[Cause, Portfolio]]:
    """Move the state past a record, and give what each of its valuations saw."""
    events, facts = recalled(log, sequence, body.events), body.facts
    if VALUATIONS["method"] in facts:
        yield "method", state.portfolio()
    fold_roll(state, events[0], Roll.read(facts[ROLL]) if ROLL in facts else None)
    if VALUATIONS["time"] in facts:
        yield "time", state.portfolio()
    fold_record(state, events, None)
    if VALUATIONS["event"] in facts:
        yield "event", state.portfolio()


def spelled_out(portfolio: Portfolio) -> dict[str, Any]:
    """As on the first line."""
    return _changed(None, portfolio, _SETTING) | {"netting_sets": _netting_sets(None, portfolio)}


def _netting_sets(last: Portfolio | None, now: Portfolio) -> dict[str, Any]:
    old: Mapping[str, NettingSet] = last.netting_sets if last else {}
    changes: dict[str, Any] = dict.fromkeys(old.keys() - now.netting_sets.keys())
    for name, new in now.netting_sets.items():
        if new is not (was := old.get(name)):
            deals = _deals(was.deals if was else {}, new.deals)
            if change := _changed(was, new, _AGREEMENT) | ({"deals": deals} if deals else {}):
                changes[name] = change
    return changes


def _deals(old: Mapping[str, Deal], new: Mapping[str, Deal]) -> dict[str, Any]:
    changes: dict[str, Any] = dict.fromkeys(old.keys() - new.keys())
    for name, deal in new.items():
        if deal != old.get(name):
            fixings = [[*reset, rate] for reset, rate in sorted(deal.implied_fixings.items())]
            changes[name] = _plain({"product": deal.product, "implied_fixings": fixings})
            if deal.exercise:
                changes[name]["exercise"] = _plain(deal.exercise._asdict())
    return changes


def _changed(old: object, new: object, names: tuple[str, ...]) -> dict[str, Any]:
    changed = (n for n in names if old is None or getattr(old, n) != getattr(new, n))
    return {name: _plain(getattr(new, name)) for name in changed}


def _plain(value: object) -> Any:
    return to_jsonable_python(value, exclude_none=True)
