from typing import Any

from pydantic import model_validator

from engine.checks import check_portfolio
from engine.market import check_pillars
from engine.model import Model
from ledger.events.base import Event, in_key_order
from ledger.state import BookState


class ModelSet(Event, Model):
    """It replaces the whole model."""

    type = "model_set"
    driver = "model_and_policy"

    @model_validator(mode="before")
    @classmethod
    def _ordered(cls, given: Any) -> Any:
        return in_key_order(given)

    def apply(self, state: BookState) -> None:
        terms = {name: getattr(self, name) for name in Model.model_fields}
        state.change(model=Model.model_construct(**terms))

    def check(self, state: BookState) -> None:
        from engine.memory import check_fits

        for shock in self.common_shocks:
            check_pillars(shock.hazard_rates, self.date)
        portfolio = state.portfolio()
        check_portfolio(portfolio)
        check_fits(portfolio)
