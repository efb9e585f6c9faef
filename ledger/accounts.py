"""The chart of accounts. Debits are positive.

A name that ends in a colon is a family: most have one account for each netting set.
"""

from collections.abc import Mapping

CASH = "assets:cash"
DERIVATIVES = "assets:derivatives:"
IM_POSTED = "assets:im_posted:"
DEFAULT_FUND = "assets:default_fund:"
CLOSEOUT = "assets:closeout:"
CONTRA_LIABILITIES = "assets:contra_liabilities:"

CM_POSTED = "interdesk:cm_posted"
CM_RECEIVED = "interdesk:cm_received"

RC = "liabilities:rc:"
RC_CVA = "liabilities:rc:cva:"
RC_MVA = "liabilities:rc:mva:"
RC_CCVA = "liabilities:rc:ccva:"
RC_CMVA = "liabilities:rc:cmva:"
RC_FVA = "liabilities:rc:fva"
VM = "liabilities:vm:"
BORROWING = "liabilities:borrowing"
UNPAID = "liabilities:unpaid:"

CET1 = "equity:cet1:"
RM = "equity:cet1:rm"
PAID_IN = "equity:cet1:paid_in"
RETAINED = "equity:cet1:retained:"
DAY_ONE = "equity:cet1:retained:day_one"
CLEAN = "equity:cet1:retained:clean"
HEDGE = "equity:cet1:retained:hedge"
RC_REMARK = "equity:cet1:retained:rc_remark"
RM_RELEASE = "equity:cet1:retained:rm_release"
FUNDING = "equity:cet1:retained:funding"
INTEREST = "equity:cet1:retained:interest"
ADJUSTMENTS = "equity:cet1:retained:adjustments"
DIVIDENDS = "equity:cet1:retained:dividends"
OWN_CREDIT = "equity:own_credit"
CREDITORS = "equity:creditors"

IM_RECEIVED = "memo:im_received:"
IM_RETURNABLE = "memo:im_returnable"
WATERFALL = "memo:waterfall:"
CCP_LOSS = "memo:ccp_loss:"


def reserves_of(netting_set: str, *, cleared: bool) -> tuple[str, str]:
    """The accounts that hold a netting set's CVA and its MVA."""
    cva, mva = (RC_CCVA, RC_CMVA) if cleared else (RC_CVA, RC_MVA)
    return cva + netting_set, mva + netting_set


def under(balances: Mapping[str, int], prefix: str) -> dict[str, int]:
    return {account: units for account, units in balances.items() if account.startswith(prefix)}


def total(balances: Mapping[str, int], prefix: str) -> int:
    return sum(units for account, units in balances.items() if account.startswith(prefix))
