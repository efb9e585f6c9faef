from typing import Annotated

from pydantic import Field

from engine.portfolio import NettingSet
from engine.terms import Count, Name
from ledger.events.base import Event
from ledger.state import BookState, refusal


class NettingSetOpened(Event):
    type = "netting_set_opened"

    netting_set: Name
    counterparty: Name
    margin_period_days: Annotated[Count, Field(ge=0, le=365)] = 14

    def apply(self, state: BookState) -> None:
        name, client = self.netting_set, self.counterparty
        if name in state.agreements or name in state.closed_out:
            raise refusal("netting_set", f"The name {name} is taken.", "Choose another one.")
        if client == state.setting.bank:
            raise refusal("counterparty", f"{client} is the bank itself.", "Name the client.")
        if client in state.defaulted:
            raise refusal(
                "counterparty",
                f"{client} defaulted on {state.defaulted[client]}.",
                "Give a successor its own name.",
            )
        state.put_netting_set(NettingSet(name, client, self.margin_period_days))
