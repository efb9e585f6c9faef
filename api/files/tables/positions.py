"""The positions of a CCP's other members: one ccp_members_observed for each service and date."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

from api.files.forms import ChoiceForm, DateForm, Form, NumberForm
from api.files.tables.base import Columns, Record, TableKind
from api.files.tables.deals import Deals, nested
from api.files.tables.observations import missing
from engine.clearing.terms import CLEARABLE
from engine.errors import Problem
from ledger.events.ccp_membership import CcpMembersObserved
from ledger.submission import Submission

_STAMP = ("date", "service", "effective_date", "id")
_HOLDING = ("member", "contract", "units", "other_side")
_ROW = {"date": "2026-01-05", "service": "CCP", "contract": "EUR-5Y"}


class Positions(TableKind):
    name = "positions"
    event = CcpMembersObserved
    required = ("date", "service", "member", "contract", "units", "kind")
    aliases: ClassVar = {
        "ccp": "service",
        "position": "units",
        **{heading: Deals.aliases[heading] for heading in ("ccy", "product")},
        **{f"{name}_date": name for name in ("start", "maturity")},
    }
    selector = "kind"
    notes: ClassVar = {
        "service": "As it was named in ccp_joined",
        "member": "Any but the bank. Empty on a row that only gives a contract's terms",
        "contract": "Your name for it. Empty for a member that holds nothing",
        "units": "How many the member holds; negative for the other side. They sum to zero",
        "kind": "With the contract's other terms. They are needed on one of its rows",
        "other_side": "The member's weight in the opposite of the bank's deals. By default, equal",
    }
    examples = (
        _ROW
        | {"member": "A", "units": "250", "kind": "swap", "currency": "EUR"}
        | {"notional": "1000000", "direction": "pay_fixed", "fixed_rate": "2.5%"}
        | {"start": "2026-01-08", "maturity": "2031-01-08"},
        _ROW | {"member": "B", "units": "-250"},
    )

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        products = Deals().variants
        return {kind: products[kind] for kind in CLEARABLE}

    def own_columns(self) -> Columns:
        names = dict.fromkeys(("service", "member", "contract"), Form())
        numbers = {"units": NumberForm("amount"), "other_side": NumberForm("rate")}
        return {"date": DateForm(), **names, **numbers, "kind": ChoiceForm(CLEARABLE)}

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        lists: dict[tuple[str, ...], _List] = {}
        faulty: list[Submission] = []
        for record in records:
            if not (faults := record.faults or _gaps(record.values)):
                key = tuple(record.values.get(name, "") for name in _STAMP)
                faults = list(lists.setdefault(key, _List(record)).add(record))
            faulty += self.faulty(record._replace(faults=faults), source)
        if not faulty:
            gaps = (record for own in lists.values() for record in own.without_terms())
            faulty = [fault for record in gaps for fault in self.faulty(record, source)]
        # Without a bad row the others would not sum to zero, and be blamed for it.
        yield from faulty or (
            Submission(own.fields(), source, own.first.line, lines=own.lines)
            for _, own in sorted(lists.items(), key=lambda item: item[0][0])
        )


def _terms(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in (*_STAMP, *_HOLDING)}


def _gaps(values: Mapping[str, Any]) -> list[Problem]:
    """A row gives a position, a contract's terms, a member, or several of these."""
    needed = ["date", "service"]
    if "units" in values or {"member", "contract"} <= values.keys():
        needed += "member", "contract", "units"
    if _terms(values):
        needed += "contract", "kind"
    if "other_side" in values or not _terms(values):
        needed.append("member")
    return missing(values, *dict.fromkeys(needed))


class _List:
    """The rows of one service and date."""

    def __init__(self, first: Record) -> None:
        self.first = first
        self.lines: dict[str, int] = {}
        self._terms: dict[str, dict[str, Any]] = {}
        self._units: dict[str, dict[str, str]] = {}
        self._weights: dict[str, str] = {}
        self._first_held: dict[str, Record] = {}

    def add(self, record: Record) -> Iterator[Problem]:
        member, contract, units, weight = map(record.values.get, _HOLDING)
        if member:
            self._units.setdefault(member, {})
        if member and contract and units:
            self._first_held.setdefault(contract, record)
            first = self.lines.setdefault(f"positions.{member}.{contract}", record.line)
            self._units[member][contract] = units
            if first != record.line:
                cause = f"Line {first} also gives the position of {member} in {contract}."
                yield Problem(field="units", cause=cause, remedy="Give its net units on one row.")
        if contract and (terms := _terms(record.values)):
            first = self.lines.setdefault(f"contracts.{contract}", record.line)
            if self._terms.setdefault(contract, terms) != terms:
                cause = f"Line {first} gives the contract {contract} other terms."
                remedy = "Give them once, or give this contract another name."
                yield Problem(field="contract", cause=cause, remedy=remedy)
        if member and weight:
            first = self.lines.setdefault(f"other_side.{member}", record.line)
            if float(self._weights.setdefault(member, weight)) != float(weight):
                cause = f"Line {first} gives {member} another weight."
                yield Problem(field="other_side", cause=cause, remedy="Keep one of them.")

    def without_terms(self) -> Iterator[Record]:
        for contract, record in self._first_held.items():
            if contract not in self._terms:
                cause = f"No row gives the terms of the contract {contract}."
                remedy = "Correct its name, or give its kind and terms on one of its rows."
                yield record._replace(faults=[Problem(field="kind", cause=cause, remedy=remedy)])

    def fields(self) -> dict[str, Any]:
        return {
            "type": CcpMembersObserved.type,
            **{name: self.first.values[name] for name in _STAMP if name in self.first.values},
            "contracts": {name: nested(terms) for name, terms in self._terms.items()},
            "positions": self._units,
            **({"other_side": self._weights} if self._weights else {}),
        }
