"""Products. A new one is a file here and a member of `Product`."""

from typing import Annotated

from pydantic import Field

from engine.products.basis_swap import BasisSwap
from engine.products.cap_floor import Cap, Floor
from engine.products.cds import Cds
from engine.products.cross_currency_swap import CrossCurrencySwap
from engine.products.equity_forward import EquityForward
from engine.products.equity_option import EquityOption
from engine.products.fra import Fra
from engine.products.fx_forward import FxForward
from engine.products.fx_option import FxOption
from engine.products.fx_swap import FxSwap
from engine.products.index_swap import IndexSwap
from engine.products.overnight_swap import OvernightSwap
from engine.products.swap import Swap
from engine.products.swaption import Swaption

Product = Annotated[
    Swap
    | FxForward
    | IndexSwap
    | OvernightSwap
    | BasisSwap
    | Fra
    | CrossCurrencySwap
    | FxSwap
    | Cds
    | Cap
    | Floor
    | Swaption
    | FxOption
    | EquityForward
    | EquityOption,
    Field(discriminator="kind"),
]
