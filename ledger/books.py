"""The accounts, and the only way in which they change: a balanced entry."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from ledger.facts import Marks, Settlement
from ledger.money import within_range
from ledger.records import Cause, Entry
from ledger.standing import Standing, totals


class Books:
    def __init__(
        self,
        balances: Mapping[str, int] | None = None,
        standing: Standing | None = None,
        marks: Marks | None = None,
    ) -> None:
        self.balances = dict(balances or {})
        self.marks = marks
        """The latest valuation."""
        self.cause: Cause = "event"
        self.entries: list[Entry] = []
        """Those of the record in hand."""
        self.settled: Sequence[Settlement] = ()
        """The flows that fell due in it."""
        self._noted = standing or Standing()

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.balances, twin.entries = dict(self.balances), []
        return twin

    def __getitem__(self, account: str) -> int:
        return self.balances.get(account, 0)

    @property
    def currency(self) -> str:
        return self._noted.currency

    def standing(self) -> Standing:
        self.note(**totals(self.balances))
        return self._noted

    def touched(self) -> dict[str, int]:
        """The balance of each account that the record in hand has posted to."""
        return {account: self[account] for entry in self.entries for account in entry.postings}

    def note(self, **figures: Any) -> None:
        """Set fields of the standing that no account holds."""
        self._noted = replace(self._noted, **figures)

    def post(self, kind: str, postings: Mapping[str, int], event: int = 0) -> None:
        """Debits are positive. Zeros are left out."""
        if excess := sum(postings.values()):
            raise ArithmeticError(f"The {kind} entry is out of balance by {excess} minor units.")
        lines = {account: within_range(units) for account, units in postings.items() if units}
        for account, units in lines.items():
            self.balances[account] = within_range(self[account] + units)
        if lines:
            self.entries.append(Entry(self.cause, kind, event, lines))

    def transfer(self, kind: str, units: int, *, debit: str, credit: str) -> None:
        self.post(kind, {debit: units, credit: -units})

    def mark(self, kind: str, targets: Mapping[str, int], *, against: str) -> int:
        """Bring accounts to their targets, and return the net debit that this took."""
        moves = {account: target - self[account] for account, target in targets.items()}
        net = sum(moves.values())
        self.post(kind, moves | {against: -net})
        return net
