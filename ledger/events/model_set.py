from collections.abc import Mapping
from typing import Any

from engine.checks import check_portfolio
from engine.market import check_pillars
from engine.model import Model
from ledger.events.base import Event, InKeyOrder, Subject
from ledger.events.undoing import Undoing
from ledger.state import BookState

_MODEL = Subject("the model")


class ModelSet(Event, InKeyOrder, Model):
    """It replaces the whole model."""

    type = "model_set"
    driver = "model_and_policy"

    def settings(self) -> Mapping[Subject, Any]:
        terms = {name: getattr(self, name) for name in Model.model_fields}
        return {_MODEL: Model.model_construct(self.model_fields_set & terms.keys(), **terms)}

    def apply(self, state: BookState) -> None:
        state.change(model=self.settings()[_MODEL])

    def check(self, state: BookState) -> None:
        from engine.memory import check_fits

        for shock in self.common_shocks:
            check_pillars(shock.hazard_rates, self.date)
        for terms in self.volatility_terms.values():
            check_pillars(terms.volatilities, self.date)
        portfolio = state.portfolio()
        check_portfolio(portfolio)
        check_fits(portfolio)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        setter = undoing.setters([_MODEL], ModelSet).get(_MODEL)
        state.change(model=setter.settings()[_MODEL] if setter else Model())
