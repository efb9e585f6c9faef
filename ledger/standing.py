"""Where the bank stands after a record: capital, the dividend limit and who owns what."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from ledger import accounts

HEADLINE = (
    "cm",
    "rc",
    "rm",
    "cet1",
    "ec",
    "scr",
    "uc",
    "cl",
    "retained",
    "distributable",
    "shareholder_wealth",
    "creditor_wealth",
)


@dataclass(frozen=True, kw_only=True)
class Standing:
    """Amounts are minor units, each in its natural sign."""

    bank: str = ""
    currency: str = ""
    cm: int = 0
    rc: int = 0
    rm: int = 0
    cet1: int = 0
    cl: int = 0
    paid_in: int = 0
    dividends: int = 0
    creditors_received: int = 0
    ec: int = 0
    kva_shareholders: int = 0
    own_interest: int = 0
    """Risk-free interest earned so far on CET1 - RM, the shareholders' own money."""
    hurdle: int = 0
    """The sum so far of h x SCR x time."""
    overridden: int = 0
    """Dividends paid above the limit."""
    sealed: bool = False
    oldest_quote: str | None = None
    oldest_quote_days: int = 0
    moved: Mapping[str, list[int]] = field(default_factory=dict)
    """By cause, the wealth that this record moved to shareholders and to creditors."""

    @classmethod
    def of(cls, figures: Mapping[str, Any]) -> Self:
        """As the constructor. A replay makes several for each record, and this is far quicker."""
        if figures.keys() != cls.__dataclass_fields__.keys():
            return cls(**figures)
        standing = object.__new__(cls)
        vars(standing).update(figures)
        return standing

    @property
    def capital_at_risk(self) -> int:
        return max(self.ec, self.rm)

    @property
    def scr(self) -> int:
        return self.capital_at_risk - self.rm

    @property
    def uc(self) -> int:
        return self.cet1 - self.capital_at_risk

    @property
    def retained(self) -> int:
        return self.cet1 - self.rm - self.paid_in

    @property
    def distributable(self) -> int:
        return 0 if self.sealed else max(0, min(self.retained, self.uc))

    @property
    def binding_limit(self) -> str:
        """The lower of the two limits on a dividend."""
        return "retained" if self.retained <= self.uc else "uc"

    @property
    def earned(self) -> int:
        """What shareholders have made over the risk-free rate, paid out or not."""
        return self.retained + self.dividends - self.own_interest

    @property
    def shareholder_wealth(self) -> int:
        return self.earned + self.kva_shareholders

    @property
    def creditor_wealth(self) -> int:
        return self.cl + self.rm - self.kva_shareholders + self.creditors_received


def totals(
    balances: Mapping[str, int], total: Callable[[str], int] | None = None
) -> dict[str, int]:
    """The fields of `Standing` that are sums of accounts. `total` is a quicker sum of a family."""
    total = total or partial(accounts.total, balances)
    return {
        "cm": balances.get(accounts.CM_POSTED, 0),
        "rc": -total(accounts.RC),
        "rm": -balances.get(accounts.RM, 0),
        "cet1": -total(accounts.CET1),
        "cl": total(accounts.CONTRA_LIABILITIES),
        "paid_in": -balances.get(accounts.PAID_IN, 0),
        "dividends": balances.get(accounts.DIVIDENDS, 0),
        "creditors_received": -balances.get(accounts.CREDITORS, 0),
    }
