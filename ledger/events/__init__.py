"""Event types. A new one is a file here and a member of `EVENT_TYPES`."""

from ledger.events import (
    accounts_adjusted,
    bank_defaulted,
    book_opened,
    capital,
    ccp_loss_allocated,
    ccp_membership,
    closed_out,
    counterparty_defaulted,
    day_closed,
    deals,
    default_fund_moved,
    event_reversed,
    margin_moved,
    market_observed,
    model_set,
    netting_sets,
    option_exercised,
    policy_changed,
)
from ledger.events.base import Event
from ledger.formats import current_fields, payload
from ledger.records import StoredEvent

EVENT_TYPES: dict[str, type[Event]] = {
    kind.type: kind
    for kind in (
        book_opened.BookOpened,
        market_observed.MarketObserved,
        model_set.ModelSet,
        policy_changed.PolicyChanged,
        netting_sets.NettingSetOpened,
        netting_sets.NettingSetAmended,
        deals.DealBooked,
        deals.DealAmended,
        deals.DealTerminated,
        option_exercised.OptionExercised,
        margin_moved.MarginMoved,
        counterparty_defaulted.CounterpartyDefaulted,
        closed_out.ClosedOut,
        ccp_membership.CcpJoined,
        ccp_membership.CcpRulesChanged,
        ccp_membership.CcpMembersObserved,
        default_fund_moved.DefaultFundMoved,
        ccp_loss_allocated.CcpLossAllocated,
        capital.DividendPaid,
        capital.CapitalRaised,
        accounts_adjusted.AccountsAdjusted,
        event_reversed.EventReversed,
        day_closed.DayClosed,
        bank_defaulted.BankDefaulted,
    )
}


def content_of(event: Event) -> str:
    """Defaults are spelled out, so that a later change of default cannot change history."""
    return payload(event.model_dump(mode="json", exclude_none=True))


def read_event(stored: StoredEvent) -> Event:
    return EVENT_TYPES[stored.type].model_validate(current_fields(stored))
