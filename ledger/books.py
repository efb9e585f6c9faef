"""The accounts, and the only way in which they change: a balanced entry."""

import copy
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

from ledger import accounts
from ledger.facts import Marks, Settlement
from ledger.money import LARGEST, within_range
from ledger.records import Cause, Entry
from ledger.standing import Standing, totals

_SUMMED = (
    *(accounts.DERIVATIVES, accounts.IM_POSTED, accounts.CONTRA_LIABILITIES),
    *(accounts.RC, accounts.VM, accounts.CET1, accounts.DEFAULT_FUND),
)
_BY_SET = (
    *(accounts.DERIVATIVES, accounts.CLOSEOUT, accounts.RC_CVA, accounts.RC_MVA),
    *(accounts.RC_CCVA, accounts.RC_CMVA, accounts.VM, accounts.IM_POSTED, accounts.IM_RECEIVED),
)


@lru_cache(maxsize=1 << 16)
def _place(account: str) -> tuple[str | None, str | None]:
    """The family in whose total it counts, and the netting set that it belongs to."""
    family = next(filter(account.startswith, _SUMMED), None)
    stem = next(filter(account.startswith, _BY_SET), None)
    return family, stem and account.removeprefix(stem)


class Basis(NamedTuple):
    """What the accounts of netting sets are marked to, beside the valuation."""

    in_default: frozenset[str]
    fx: Mapping[str, float]
    margin: Mapping[str, Mapping[tuple[str, str], int]]


class Books:
    """It keeps totals and notes what has moved, so a record costs only what it changes."""

    def __init__(
        self,
        balances: Mapping[str, int] | None = None,
        standing: Standing | None = None,
        marks: Marks | None = None,
    ) -> None:
        self.balances: dict[str, int] = {}
        self.cause: Cause = "event"
        self.entries: list[Entry] = []
        """Those of the record in hand."""
        self.settled: Sequence[Settlement] = ()
        """The flows that fell due in it."""
        self.unmarked: set[str] = set()
        """The netting sets posted to or valued otherwise since the last re-mark."""
        self.basis = Basis(frozenset(), {}, {})
        """That of the last re-mark."""
        self._totals = dict.fromkeys(_SUMMED, 0)
        self._noted = dict(vars(standing or Standing()))
        self._standing: Standing | None = None
        self._marks: Marks | None = None
        self.marks = marks
        self._add(balances or {})

    def copy(self) -> Self:
        twin = copy.copy(self)
        vars(twin).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, dict | set)})
        twin.entries = []
        return twin

    @property
    def marks(self) -> Marks | None:
        """The latest valuation."""
        return self._marks

    @marks.setter
    def marks(self, marks: Marks | None) -> None:
        if marks and marks is not self._marks:
            self.unmarked.update(*marks.changes_since(self._marks).values())
        self._marks = marks

    def __getitem__(self, account: str) -> int:
        return self.balances.get(account, 0)

    @property
    def currency(self) -> str:
        return str(self._noted["currency"])

    def total(self, family: str) -> int:
        return self._totals[family]

    def standing(self) -> Standing:
        if self._standing is None:
            self._noted |= totals(self.balances, self._totals.__getitem__)
            self._standing = Standing.of(self._noted)
        return self._standing

    def touched(self) -> dict[str, int]:
        """The balance of each account that the record in hand has posted to."""
        return {a: self.balances[a] for entry in self.entries for a in entry.postings}

    def note(self, **figures: Any) -> None:
        """Set fields of the standing that no account holds."""
        self._noted |= figures
        self._standing = None

    def post(self, kind: str, postings: Mapping[str, int], event: int = 0) -> None:
        """Debits are positive. Zeros are left out."""
        if excess := sum(postings.values()):
            raise ArithmeticError(f"The {kind} entry is out of balance by {excess} minor units.")
        if lines := {account: units for account, units in postings.items() if units}:
            self._add(lines)
            self.entries.append(Entry(self.cause, kind, event, lines))

    def transfer(self, kind: str, units: int, *, debit: str, credit: str) -> None:
        if units:
            self.post(kind, {debit: units, credit: -units})

    def mark(self, kind: str, targets: Mapping[str, int], *, against: str) -> int:
        """Bring accounts to their targets, and return the net debit that this took."""
        moves, net = {}, 0
        for account, target in targets.items():
            if move := target - self.balances.get(account, 0):
                moves[account] = move
                net += move
        if moves:
            self.post(kind, moves | {against: -net})
        return net

    def _add(self, amounts: Mapping[str, int]) -> None:
        self._standing, balances = None, self.balances
        for account, units in amounts.items():
            balances[account] = balance = balances.get(account, 0) + units
            if not -LARGEST <= units <= LARGEST or not -LARGEST <= balance <= LARGEST:
                within_range(max(abs(units), abs(balance)))
            if units:
                family, netting_set = _place(account)
                if family:
                    self._totals[family] += units
                if netting_set:
                    self.unmarked.add(netting_set)
