"""One option's quoted volatility a row. They are fitted, never posted."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

from api.files.conventions import Conventions
from api.files.forms import CurrencyForm, Filled, NumberForm
from api.files.tables.base import Columns, TableKind, columns_of
from engine.calibration.quotes import Quote


class StrikeForm(NumberForm):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        return "ATM" if str(cell).upper() == "ATM" else super().read(cell, conventions)

    def __str__(self) -> str:
        return "A swap's fixed rate, or a price. Empty or ATM is the forward"


class Volatilities(TableKind):
    name = "volatilities"
    event = None
    holding = "quote"
    required = ("date", "kind", "name", "expiry", "volatility")
    aliases: ClassVar = {"vol": "volatility", "implied_volatility": "volatility"}
    selector = "kind"
    notes: ClassVar = {
        "name": "The swaption's currency, the currency or pair of an FX option, or the asset",
        "tenor": "A swaption's: the length of its swap, or the maturity",
        "volatility_type": "By default normal for a swaption",
        "shift": "Of a swaption's lognormal volatility",
        "index": "A swaption's, as in EUR-3M, if not that of the usual swap",
    }
    examples = tuple(
        {"date": "2026-01-05", "kind": kind, "name": name, "expiry": "5Y", **terms}
        for kind, name, terms in (
            ("swaption", "EUR", {"tenor": "10Y", "volatility": "72bp"}),
            ("fx_option", "USD", {"volatility": "9.5%"}),
            ("equity_option", "IDX", {"strike": "100", "volatility": "21%"}),
        )
    )

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        return {"swaption": {"name": CurrencyForm()}}

    def own_columns(self) -> Columns:
        return columns_of(Quote) | {"strike": StrikeForm("rate")}
