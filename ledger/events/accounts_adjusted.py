from typing import Annotated

from pydantic import AfterValidator

from engine.errors import refusal
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event, PositiveAmount, Reason
from ledger.events.undoing import Undoing
from ledger.money import exact_units
from ledger.state import BookState

ADJUSTABLE = (
    accounts.CASH,
    accounts.ADJUSTMENTS,
    accounts.DAY_ONE,
    accounts.RC_REMARK,
    accounts.RM_RELEASE,
    accounts.FUNDING,
    accounts.INTEREST,
)
"""No balance condition fixes these, so no re-mark takes an adjustment back."""

_ELSEWHERE = {
    (accounts.PAID_IN,): "moves only with capital_raised",
    (accounts.DIVIDENDS,): "moves only with dividend_paid, which is held to the limit",
    (accounts.DEFAULT_FUND,): "moves only with default_fund_moved and ccp_loss_allocated",
    (accounts.WATERFALL, accounts.CCP_LOSS): "moves only with ccp_loss_allocated",
    (accounts.VM, accounts.IM_POSTED, "memo:"): "moves only with margin_moved",
    (accounts.CLEAN, accounts.HEDGE): "mirrors the clean desks' hedge",
    (accounts.UNPAID, accounts.CREDITORS): "moves only with bank_defaulted",
    (
        *(accounts.DERIVATIVES, accounts.CLOSEOUT, accounts.CONTRA_LIABILITIES, "interdesk:"),
        *(accounts.RC, accounts.RM, accounts.BORROWING, accounts.OWN_CREDIT),
    ): "is marked to the valuation after every event, which would undo the adjustment",
}


def _adjustable(account: str) -> str:
    if account not in ADJUSTABLE:
        reasons = (why for families, why in _ELSEWHERE.items() if account.startswith(families))
        why = next(reasons, "is not an account")
        raise ValueError(f"{account!r} {why}; use one of {', '.join(ADJUSTABLE)}")
    return account


Adjustable = Annotated[Name, AfterValidator(_adjustable)]


class AccountsAdjusted(Event):
    """A manual entry, for what no other event records: a fee, or interest as it was charged."""

    type = "accounts_adjusted"
    driver = "adjustments"
    stands_alone = True

    debit: Adjustable
    credit: Adjustable
    amount: PositiveAmount
    reason: Reason

    def apply(self, state: BookState) -> None:
        if self.debit == self.credit:
            raise refusal("credit", "It is also the account to debit.", "Name two accounts.")
        exact_units(self.amount, state.setting.currency, "amount")

    def post(self, books: Books, state: BookState) -> None:
        units = exact_units(self.amount, books.currency, "amount")
        books.transfer("adjustment", units, debit=self.debit, credit=self.credit)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        """It left the state alone."""

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        undoing.negate(books, "adjustment")
