"""The posting rules that all events share: the passing of time, and the balance conditions."""

from collections.abc import Iterable
from fractions import Fraction

from ledger import accounts
from ledger.books import Basis, Books
from ledger.facts import CONTRA_LIABILITIES, Marks, Roll
from ledger.money import converted_units
from ledger.state import BookState

_DAYS_PER_YEAR = 365


def accrue(books: Books, state: BookState, roll: Roll) -> None:
    """Interest, funding and the hurdle on the standing balances; then the flows that fell due."""
    standing, rate = books.standing(), Fraction(roll.interest)
    interest = round(rate * (standing.rc + standing.cet1))
    books.transfer("interest", interest, debit=accounts.CASH, credit=accounts.INTEREST)
    funding = round(Fraction(roll.funding) * _bearing_the_spread(books, state))
    books.transfer("funding", funding, debit=accounts.FUNDING, credit=accounts.CASH)
    hurdle = Fraction(repr(state.setting.hurdle_rate)) * standing.scr * roll.days / _DAYS_PER_YEAR
    books.note(
        own_interest=standing.own_interest + round(rate * (standing.cet1 - standing.rm)),
        hurdle=standing.hurdle + round(hurdle),
    )
    books.settled = roll.settlements
    settle(books, sum(settlement.units for settlement in roll.settlements))


def settle(books: Books, received: int) -> None:
    books.transfer("settlement", received, debit=accounts.CASH, credit=accounts.CLEAN)
    _hedge(books, received)


def _bearing_the_spread(books: Books, state: BookState) -> int:
    """The borrowing, less the initial margin on which a specialist lender does not charge."""
    funded = books.marks.netting_sets["funded_margin"] if books.marks else {}
    spared = (
        max(books[accounts.IM_POSTED + name] - funded.get(name, 0), 0)
        for name in state.margin
        if (csa := state.agreements[name].csa) and csa.im_funding == "specialist_lender"
    )
    return -books[accounts.BORROWING] - sum(spared)


def restore_conditions(books: Books, state: BookState, marks: Marks) -> None:
    """Bring CM to MtM, RC to CA, RM to KVA, and the borrowing to what is then needed."""
    _note_new_basis(books, state)
    in_default, mtm = state.in_default, marks.netting_sets["mtm"]
    values = {}
    for name in sorted(books.unmarked):
        values[accounts.DERIVATIVES + name] = 0
        family = accounts.CLOSEOUT if name in in_default else accounts.DERIVATIVES
        values[family + name] = mtm.get(name, 0)
    mark_clean(books, values)
    cm = books.total(accounts.DERIVATIVES)
    books.mark("clean_margin", {accounts.CM_POSTED: cm}, against=accounts.CM_RECEIVED)
    if margined := [name for name in books.unmarked if name in state.margin]:
        mark_margin(books, state, sorted(margined), "margin_fx")

    books.mark("rc_remark", reserve_targets(books, state, marks), against=accounts.RC_REMARK)
    books.mark("rm_release", {accounts.RM: -marks.figures["kva"]}, against=accounts.RM_RELEASE)
    contra = {accounts.CONTRA_LIABILITIES + n: marks.figures[n] for n in CONTRA_LIABILITIES}
    books.mark("own_credit", contra, against=accounts.OWN_CREDIT)
    books.note(ec=marks.figures["ec"], kva_shareholders=marks.figures["kva_shareholders"])

    # A set in default has left CM, so its frozen variation margin funds nothing.
    held = sum(books[accounts.VM + name] for name in in_default) - books.total(accounts.VM)
    standing = books.standing()
    need = max(cm - held - standing.rc - standing.capital_at_risk, 0)
    need += books.total(accounts.IM_POSTED) + books.total(accounts.DEFAULT_FUND)
    books.mark("borrowing", {accounts.BORROWING: -need}, against=accounts.CASH)
    books.unmarked.clear()


def _note_new_basis(books: Books, state: BookState) -> None:
    """Only a netting set for which something has changed can be off its targets."""
    old, new = books.basis, Basis(state.in_default, state.setting.market.fx, state.margin)
    if new != old:
        marked = old.margin if new.fx == old.fx else {}
        books.unmarked |= {n for n, held in new.margin.items() if marked.get(n) is not held}
        books.unmarked |= new.in_default ^ old.in_default
        books.basis = new._replace(margin=dict(new.margin))


def reserve_targets(books: Books, state: BookState, marks: Marks) -> dict[str, int]:
    """For FVA, and for the netting sets that may be off theirs."""
    targets = {accounts.RC_FVA: -marks.figures["fva"]}
    for name in sorted(books.unmarked):
        cva, mva = accounts.reserves_of(name, cleared=name in state.cleared)
        targets[cva] = -marks.netting_sets["cva"].get(name, 0)
        targets[mva] = -marks.netting_sets["mva"].get(name, 0)
    return targets


def mark_clean(books: Books, values: dict[str, int]) -> None:
    _hedge(books, books.mark("clean", values, against=accounts.CLEAN))


def _hedge(books: Books, gain: int) -> None:
    books.transfer("hedge", gain, debit=accounts.HEDGE, credit=accounts.CASH)


def mark_margin(books: Books, state: BookState, netting_sets: Iterable[str], kind: str) -> None:
    """Margin at today's FX rates. Its cash moved in the same currency, so there is no profit."""
    cash_margin, segregated = {}, {}
    for name in netting_sets:
        worth = dict.fromkeys(("variation", "initial_posted", "initial_received"), 0)
        for (margin_kind, currency), units in state.margin[name].items():
            if currency != books.currency:
                rate = state.setting.fx_rate(currency)
                units = converted_units(units, currency, rate, books.currency)
            worth[margin_kind] += units
        cash_margin[accounts.VM + name] = -worth["variation"]
        cash_margin[accounts.IM_POSTED + name] = worth["initial_posted"]
        segregated[accounts.IM_RECEIVED + name] = worth["initial_received"]
    books.mark(kind, cash_margin, against=accounts.CASH)
    books.mark(kind, segregated, against=accounts.IM_RETURNABLE)
