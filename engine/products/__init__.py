"""Products. A new one is a file here and a member of `Product`."""

from typing import Annotated

from pydantic import Field

from engine.products.fx_forward import FxForward
from engine.products.index_swap import IndexSwap
from engine.products.swap import Swap

Product = Annotated[Swap | FxForward | IndexSwap, Field(discriminator="kind")]
