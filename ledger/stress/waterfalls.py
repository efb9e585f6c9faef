"""Members that default in a shocked market, before they have met the call that it brings."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from engine.portfolio import Portfolio
from engine.risk.members import Cover, members_values
from ledger.events.ccp_loss_allocated import Defaulter
from ledger.money import as_decimal, rounded_units

COVERED = 2
"""The defaults that a fund is sized to meet."""


class Covers:
    """By service, in the unshocked book. Each takes a simulation, so scenarios share them."""

    def __init__(self, portfolio: Portfolio, backend: str) -> None:
        self.portfolio, self._backend = portfolio, backend
        self._found: dict[str, Cover | None] = {}

    def at(self, service: str) -> Cover | None:
        if service not in self._found:
            self._found[service] = Cover.of(service, self.portfolio, self._backend)
        return self._found[service]


class ShockedService(NamedTuple):
    name: str
    currency: str
    cover: Cover
    accounts: dict[str, Defaulter]
    """Each standing member's, were it closed out now."""

    @classmethod
    def of(cls, name: str, covers: Covers, after: Portfolio) -> "ShockedService | None":
        if (cover := covers.at(name)) is None:
            return None
        before, currency = covers.portfolio, after.currency
        was, now = (members_values(name, before, market) for market in (before, after))
        accounts = {
            member: Defaulter(
                close_out_amount=_money(-now[member], currency),
                variation_margin=_money(-was[member], currency),
                initial_margin=_money(held.initial_margin, currency),
                contribution=_money(held.contribution, currency),
            )
            for member, held in cover.members.items()
        }
        return cls(name, currency, cover, accounts)

    def owed(self, member: str) -> Decimal:
        """Beyond its variation margin."""
        account = self.accounts[member]
        return Decimal(account.close_out_amount or 0) - Decimal(account.variation_margin or 0)

    def largest(self, members: Iterable[str]) -> list[str]:
        """By the loss beyond their initial margin, or else by that margin."""

        def stake(member: str) -> tuple[float, float]:
            margin = self.cover.members[member].initial_margin
            return max(float(self.owed(member)) - margin, 0.0), margin

        return sorted(members, key=stake, reverse=True)[:COVERED]

    def allocation(self, defaulters: Iterable[str]) -> dict[str, Any]:
        """The fields of `ccp_loss_allocated`."""
        gone = {member: self.accounts[member] for member in defaulters}
        others = sum(own.contribution for n, own in self.cover.members.items() if n not in gone)
        return {
            "service": self.name,
            "defaulters": gone,
            "other_contributions": _money(others, self.currency),
            "equity": _money(self.cover.equity, self.currency),
        }


def _money(amount: float, currency: str) -> Decimal:
    return as_decimal(rounded_units(amount, currency), currency)
