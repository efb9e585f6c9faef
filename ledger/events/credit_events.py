"""The default swaps that a name's default settles, as history knows them."""

import datetime as dt
from collections.abc import Iterable

from engine.products.cds import Cds
from ledger.events.base import Event
from ledger.events.deals import DealEvent, DealTerms
from ledger.events.undoing import Undoing
from ledger.state import BookState


def written_on(event: Event, name: str) -> bool:
    """Whether it gives a deal terms that pay on a name's default."""
    return isinstance(event, DealTerms) and name in event.product.references().values()


def swaps_covering(name: str, day: dt.date, undoing: Undoing) -> list[str]:
    """The deals on a name that had not matured before a day, and have not been terminated."""
    deals = {event.deal for _, event in undoing.others(DealTerms, name) if written_on(event, name)}
    last: dict[str, DealEvent] = {}
    for _, event in undoing.others(DealEvent) if deals else ():
        if event.deal in deals:
            last.setdefault(event.deal, event)
            if len(last) == len(deals):
                break
    products = {deal: e.product for deal, e in last.items() if isinstance(e, DealTerms)}
    return sorted(
        deal
        for deal, product in products.items()
        if isinstance(product, Cds) and product.reference == name and product.maturity >= day
    )


def departed(deals: Iterable[str], state: BookState) -> list[str]:
    """Those that have left a netting set which is still in the book."""
    homes = ((deal, state.booked[deal]) for deal in deals)
    return [
        deal
        for deal, home in homes
        if home not in state.closed_out and deal not in state.netting_set(home).deals
    ]
