"""The kinds of table. A new one is a file here, an item of `KINDS` and a name in `api.files`."""

from api.files.tables.base import TableKind
from api.files.tables.deals import Deals
from api.files.tables.fixings import Fixings
from api.files.tables.margin import Margin
from api.files.tables.market import Market
from api.files.tables.positions import Positions
from api.files.tables.scenarios import Scenarios
from api.files.tables.volatilities import Volatilities

KINDS: dict[str, TableKind] = {
    kind.name: kind
    for kind in (Deals(), Margin(), Market(), Fixings(), Positions(), Volatilities(), Scenarios())
}
