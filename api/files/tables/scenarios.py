"""One shock a row, under the name of its scenario. They are tried, never posted."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

from api.files.conventions import Conventions
from api.files.forms import CurrencyForm, Filled, Form, NumberForm
from api.files.tables.base import Columns, TableKind, columns_of
from api.files.tables.market import CurveForm, TenorForm
from ledger.stress.scenarios import Shock

_SIGN_OF_TIMES = re.compile(r"^[x×] ?| ?[x×]$", re.IGNORECASE)


class _TimesForm(NumberForm):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        bare = _SIGN_OF_TIMES.sub("", cell, count=1) if isinstance(cell, str) else cell
        return super().read(bare or cell, conventions)

    def __str__(self) -> str:
        return "A factor, such as 8 or 0.5x"


class Scenarios(TableKind):
    name = "scenarios"
    event = None
    holding = "shock"
    required = ("scenario", "shock")
    aliases: ClassVar = {"kind": "shock", "pillar": "tenor", "move": "by", "change": "by"}
    selector = "shock"
    notes: ClassVar = {
        "scenario": "The rows that share it happen together",
        "name": "The currency, index, asset or client, or * for every one",
        "tenor": "Only the quotes at this one. Empty for all",
        "by": "Added to a rate, spread or volatility; a share of an FX rate or an asset's price",
        "times": "Instead of by",
        "recovery": "A default is closed out at once with it. If empty, it awaits close-out",
    }
    examples = (
        {"scenario": "Squeeze", "shock": "own_spread", "times": "8"},
        {"scenario": "Squeeze", "shock": "rate", "name": "EUR", "by": "100bp"},
        {"scenario": "Weak dollar", "shock": "fx", "name": "USD", "by": "-20%"},
        {"scenario": "Weak dollar", "shock": "default", "name": "A", "recovery": "25%"},
    )

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        currencies: dict[str, Form] = dict.fromkeys(
            ("fx", "fx_volatility", "rate_volatility"), CurrencyForm()
        )
        return {kind: {"name": form} for kind, form in (currencies | {"rate": CurveForm()}).items()}

    def own_columns(self) -> Columns:
        sizes = {"by": NumberForm("rate"), "times": _TimesForm("count")}
        return columns_of(Shock) | {"tenor": TenorForm(), **sizes}
