from fractions import Fraction

from engine.clearing.terms import client_account
from engine.market import Recovery
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event
from ledger.facts import CONTRA_LIABILITIES
from ledger.state import BookState


class BankDefaulted(Event):
    """The reserves, and the share of its debts that the bank does not pay, go to its creditors."""

    type = "bank_defaulted"
    driver = "defaults"
    may_be_late = False

    recovery: Recovery

    def apply(self, state: BookState) -> None:
        state.sealed = True

    def post(self, books: Books, state: BookState) -> None:
        reserves = [*accounts.under(books.balances, accounts.RC), accounts.RM]
        books.mark("reserves_to_creditors", dict.fromkeys(reserves, 0), against=accounts.CREDITORS)

        families = (accounts.DERIVATIVES, accounts.CLOSEOUT, accounts.VM, accounts.IM_POSTED)
        debts = {accounts.BORROWING: -books[accounts.BORROWING]}
        for name in state.agreements:
            debts[accounts.UNPAID + name] = max(-sum(books[f + name] for f in families), 0)
        for service in state.setting.services:  # The CCP first takes the bank's contribution.
            fund = books[accounts.DEFAULT_FUND + service]
            for account in (accounts.UNPAID + name for name in (service, client_account(service))):
                taken = min(fund, debts[account])
                fund, debts[account] = fund - taken, debts[account] - taken
        share = 1 - Fraction(repr(self.recovery))
        unpaid = {account: round(share * debt) for account, debt in debts.items()}
        books.post("debts_unpaid", unpaid | {accounts.CREDITORS: -sum(unpaid.values())})

        contra = {accounts.CONTRA_LIABILITIES + name: 0 for name in CONTRA_LIABILITIES}
        books.mark("own_credit", contra, against=accounts.OWN_CREDIT)
        books.note(ec=0, kva_shareholders=0, sealed=True)
